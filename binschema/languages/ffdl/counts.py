"""Lowers a block's count: `[4]`, `[*]`, a range, a set of choices, or a size in bytes."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.fold import constant, fold
from binschema.expr.functions import MAX
from binschema.expr.nodes import Expr
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.constraints import all_of
from binschema.languages.ffdl.expressions import ExpressionLowering
from binschema.model import types as t


class Count(NamedTuple):
    """How many elements a block has.

    That is `exact`, or as many as fill `size` bytes. With neither, the count is open: as many as match, within
    `least`, `most` and `choices`. A `scalar` block has a single value instead of a list.
    """

    span: Span | None
    scalar: bool = False
    exact: Expr | None = None
    size: Expr | None = None
    least: Expr | None = None
    most: Expr | None = None
    choices: Expr | None = None

    @property
    def is_open(self) -> bool:
        return self.exact is None and self.size is None

    def array(self, element: t.Type, requires: Expr | None = None, proceed: Expr | None = None) -> t.Type:
        array = t.Array(element, self.exact, proceed=proceed, requires=requires, span=self.span)
        if self.size:
            return t.Window(self.size, array, exact=True, span=self.span)
        return array.replace(count=self.most, lenient=True, stops=self.choices) if self.is_open else array

    def test(self, elements: Expr) -> Expr | None:
        """The test that an open count allows this number of elements, or None if it allows any."""
        found = e.CountOf(elements, span=self.span)
        if self.choices:
            return e.Binary("in", found, self.choices, span=self.span)
        least = self.least if constant(self.least) != 0 else None
        enough = least and e.Binary(">=", found, least, span=self.span)
        return all_of([enough, self.most and e.Binary("<=", found, self.most, span=self.span)], self.span)


def lower_count(expressions: ExpressionLowering, block: s.Block, element_size: int | None) -> Count:
    """Lower a block's count. `element_size` is in bytes, or None if it varies."""
    span = block.count.span

    def number(written: Expr) -> Expr:
        value = expressions.whole(written)
        if (constant(value) or 0) < 0:
            raise SchemaError("a count cannot be negative", Code.LENGTH, written.span)
        return value

    def bound(written: Expr, shift: int = 0) -> Expr:
        value = number(e.Binary("+", written, e.Const(shift), span=written.span) if shift else written)
        # The bounds are tested after the elements, whose statements may have changed the variables.
        return value if isinstance(value, e.Const) or not block.body else expressions.scope.temporary(value, "count")

    match block.count:
        case s.Exactly(value) if block.unit == "elements":
            return Count(span, s.fixed_count(block) == 1, number(value))
        case s.Exactly(value):
            size = number(value)
            if block.unit == "offset":
                size = expressions.scope.temporary(e.Binary("-", size, e.Position(span=span), span=span), "size")
            return _by_size(size, element_size, span)
        case s.Interval(low, high, without_low, without_high) if block.unit == "elements":
            least, most = low and bound(low, without_low), high and bound(high, -without_high)
            if None not in (constant(least), constant(most)) and (constant(least) or 0) > (constant(most) or 0):
                raise SchemaError("no count is within this range", Code.LENGTH, span)
            return Count(span, least=least, most=most)
        case s.OneOf(options) if block.unit == "elements":
            choices = tuple(bound(option.value) for option in options if isinstance(option, s.Exactly))
            if len(choices) != len(options):
                raise SchemaError("each choice of a count must be a number", Code.LENGTH, span)
            most = fold(e.Call(MAX, choices, span=span), expressions.limits)
            return Count(span, most=most, choices=e.Items(choices, "tuple", span=span))
    raise SchemaError("a count in bytes must be one number, not a range or a choice", Code.LENGTH, span)


def _by_size(size: Expr, element_size: int | None, span: Span | None) -> Count:
    number = constant(size)
    if element_size and number is not None:
        if number % element_size:
            message = f"{number} bytes are not a whole number of {element_size}-byte elements"
            raise SchemaError(message, Code.LENGTH, span)
        return Count(span, number == element_size, e.Const(number // element_size, span=span))
    return Count(span, exact=size) if element_size == 1 else Count(span, size=size)

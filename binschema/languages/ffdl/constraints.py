"""Lowers a block's assertions, such as `=5` or `[0]=(1, 9)`, and its constraining labels to tests on its value."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce

from binschema.base.node import rewrite, walk
from binschema.base.source import Span
from binschema.errors import Code, Fault, SchemaError
from binschema.expr import nodes as e
from binschema.expr.builtins import containers, regexes
from binschema.expr.builtins.python_functions import BUILTINS
from binschema.expr.fold import constant, fold
from binschema.expr.nodes import BinaryOp, Expr
from binschema.languages.ffdl import conversions, functions
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.calls import call
from binschema.languages.ffdl.expressions import ExpressionLowering, is_number, kind_of

_LONGEST_CHAIN = 8
_WIDEST_TEXT = 1 << 20


def all_of(tests: Iterable[Expr | None], span: Span | None) -> Expr | None:
    """Join the tests that are not None with `and`. None if there are none."""
    found = [test for test in tests if test]
    return _joined("and", found, span) if found else None


def _joined(op: BinaryOp, tests: list[Expr], span: Span | None) -> Expr:
    if len(tests) > _LONGEST_CHAIN:
        return e.Call(BUILTINS["all" if op == "and" else "any"], (e.Items(tuple(tests), span=span),), span=span)
    return reduce(lambda left, right: e.Binary(op, left, right, span=span), tests)


class ConstraintBuilder:
    """Builds the tests for one block. With `bytewise`, its elements are the bytes of a byte string."""

    def __init__(self, expressions: ExpressionLowering, block: s.Block, *, bytewise: bool) -> None:
        self.expressions = expressions
        self.block = block
        self.bytewise = bytewise
        self.form = s.TYPES[block.type].form if block.type else "record"

    def is_elementwise(self, assertion: s.BlockAssertion) -> bool:
        """Whether the assertion applies to each element separately, and so can end an open count."""
        return (
            isinstance(assertion.selector, e.This)
            and self._is_single(assertion.pattern)
            and not self._is_numeric(assertion)
        )

    def on_element(self, assertions: Iterable[s.BlockAssertion], element: Expr) -> Expr | None:
        """The test of one element, from elementwise `assertions` and a string's regular expression."""
        tests = [self._element(assertion.pattern, element).replace(span=assertion.span) for assertion in assertions]
        regex = self.regex(element) if self.form == "string" else None
        return self._unless_missing(all_of([*tests, regex], self.block.span), element)

    def on_block(self, assertion: s.BlockAssertion, elements: Expr) -> Expr:
        """The test of an assertion on the sequence of all `elements`."""
        span = assertion.span
        if self._is_numeric(assertion):
            return self._element(assertion.pattern, call(functions.NUMBER, elements)).replace(span=span)
        selector = self.select(assertion.selector, elements)
        if not isinstance(selector, e.Index) or isinstance(assertion.selector, e.This):
            return self._sequence(assertion.pattern, selector).replace(span=span)
        size = call(BUILTINS["len"], elements)
        reaches = e.Binary(
            "and", e.Binary("<", selector.index, size), e.Binary(">=", selector.index, e.Unary("-", size))
        )
        return e.Binary("and", reaches, self._checked(assertion.pattern, selector), span=span)

    def select(self, selector: Expr, elements: Expr) -> Expr:
        """Apply a selector such as `[0:4]` to `elements`."""
        lowered = self.expressions.value(selector)
        return rewrite(lowered, lambda node: elements if isinstance(node, e.This) else None)

    def regex(self, text: Expr) -> Expr | None:
        pattern = self.block.labels.regex
        if not isinstance(pattern, e.Const):
            return None
        try:
            regexes.compile_pattern(self.expressions.limits, str(pattern.value))
        except Fault as fault:
            raise SchemaError(fault.message, fault.code, pattern.span) from None
        return call(regexes.MATCHES, pattern, text)

    def order(self, elements: Expr) -> Expr | None:
        """The test for the `sorted` label, if the block has one."""
        labels = self.block.labels
        if labels.descending is None:
            return None
        keys = self.expressions.keys(labels.sort_key, elements) if labels.sort_key else elements
        return e.Call(containers.IN_ORDER, (keys, e.Const(labels.descending)), span=labels.span)

    def only_value(self, count: Expr | None) -> Expr | None:
        """The block's value, if its assertions allow only one. `count` is None for a single element."""
        match self.block.assertions, self.block.labels.missing:
            case (s.BlockAssertion(e.This(), pattern) as assertion,), None if not self._is_numeric(assertion):
                pass
            case _:
                return None
        if isinstance(pattern, s.Each):
            items = [self._literal(item) for item in pattern.items]
            if count is None or not all(items) or constant(count) != len(items):
                return items[0] if count is None and len(items) == 1 else None
            return self._sequence_of([item for item in items if item], assertion.span)
        if not isinstance(pattern, s.Exactly):
            return None
        wanted = self._wanted(pattern.value)
        if self.bytewise and count and isinstance(wanted, e.Const) and isinstance(wanted.value, str):
            return e.Const(self._encoded(wanted.value), span=assertion.span)
        if count is None:
            return (
                wanted if self.form == "integer" and kind_of(wanted) in (e.INTEGER, e.ANY) else self._literal(pattern)
            )
        item = self._literal(pattern)
        storable = item and self._sequence_of([item], assertion.span)
        return e.Repeated(item, count, span=assertion.span) if item and storable else None

    def _literal(self, pattern: s.Pattern) -> e.Const | None:
        wanted = self._wanted(pattern.value) if isinstance(pattern, s.Exactly) else None
        types = str if self.form == "string" else int | float if self.form == "float" else int
        return wanted if isinstance(wanted, e.Const) and isinstance(wanted.value, types) else None

    def _sequence_of(self, items: list[e.Const], span: Span | None) -> Expr | None:
        if not self.bytewise:
            return e.Items(tuple(items), span=span)
        codes = [code for code in map(constant, items) if code is not None and 0 <= code < 256]
        return e.Const(bytes(codes), span=span) if len(codes) == len(items) else None

    def _encoded(self, text: str, *, whole: bool = True) -> bytes:
        """Text as the block stores it, padded if it is `whole`. Unlabelled, `"\\x89PNG"` is 4 bytes, `"é"` 2."""
        size = min(s.fixed_count(self.block) or 0, _WIDEST_TEXT) if whole else 0
        written = self.block.span.text if self.block.span else ""
        only_escapes = all(c.isascii() or (c <= "\xff" and c not in written) for c in text)
        encoding = self.block.labels.encoding or ("latin-1" if only_escapes else "utf-8")
        try:
            return text.encode(encoding).ljust(size, b"\0")
        except UnicodeError:
            raise SchemaError(
                f"{text[:40]!r} cannot be written in {encoding}", Code.BAD_STRING, self.block.span
            ) from None

    def _is_single(self, pattern: s.Pattern) -> bool:
        """Whether the pattern describes one element and not a sequence, as far as is known at load."""
        match pattern:
            case s.OneOf(options):
                return all(map(self._is_single, options))
            case s.Exactly(value):
                lowered = self._wanted(value)
                return kind_of(lowered) != e.LIST and not (self.bytewise and kind_of(lowered) == e.TEXT)
        return isinstance(pattern, s.Interval)

    def _is_numeric(self, assertion: s.BlockAssertion) -> bool:
        """Whether an assertion on bits uses a number above 1, and so is about the bits taken as one integer."""
        if self.form != "bit" or s.fixed_count(self.block) == 1 or not isinstance(assertion.selector, e.This):
            return False
        nodes = walk(assertion.pattern)
        large = any(isinstance(node, e.Const) and (constant(node) or 0) > 1 for node in nodes)
        return large and not any(isinstance(node, s.Each) for node in nodes)

    def _sequence(self, pattern: s.Pattern, elements: Expr) -> Expr:
        span = pattern.span
        match pattern:
            case s.Each(items):
                tests = [self._checked(item, e.Index(elements, e.Const(i), span=span)) for i, item in enumerate(items)]
                size = e.Binary("==", call(BUILTINS["len"], elements), e.Const(len(items)), span=span)
                return e.Binary("and", size, _joined("and", tests, span), span=span)
            case s.OneOf(options) if not self._is_single(pattern):
                return _joined("or", [self._sequence(option, elements) for option in options], span)
            case s.Exactly(value) if not (self.block.labels.missing and self._is_single(pattern)):
                wanted = self._wanted(value)
                if self.bytewise and isinstance(wanted, e.Const) and isinstance(wanted.value, str):
                    wanted = e.Const(self._encoded(wanted.value, whole=not isinstance(elements, e.Slice)))
                return call(functions.FILLS, elements, wanted)
        name = self.expressions.scope.fresh_name("element")
        each = e.Comprehension(
            self._checked(pattern, e.Var(name, span=span)), (e.Clause((name,), elements),), span=span
        )
        return call(BUILTINS["all"], each)

    def _checked(self, pattern: s.Pattern, element: Expr) -> Expr:
        test = self._element(pattern, element)
        return self._unless_missing(test, element) or test

    def _unless_missing(self, test: Expr | None, element: Expr) -> Expr | None:
        missing = self.block.labels.missing
        if test is None or missing is None:
            return test
        return e.Binary("or", self._element(missing, element), test, span=test.span)

    def _element(self, pattern: s.Pattern, element: Expr) -> Expr:
        span = pattern.span
        match pattern:
            case s.Exactly(value):
                wanted = self._wanted(value)
                if self.block.type == "char":
                    element = e.Binary("&", element, e.Const(0xFF), span=span)
                if self.form != "string" and not is_number(wanted):
                    return e.Call(functions.EQUAL, (element, wanted), span=span)
                return e.Binary("==", element, wanted, span=span)
            case s.OneOf(options):
                return _joined("or", [self._element(option, element) for option in options], span)
            case s.Each((only,)):
                return self._element(only, element)
            case s.Interval():
                return self._interval(pattern, element)
        raise SchemaError("this is an array of values, but it is asserted of one element", Code.LENGTH, span)

    def _interval(self, interval: s.Interval, element: Expr) -> Expr:
        span = interval.span
        low, high = (bound and self._number(bound) for bound in (interval.low, interval.high))
        if self.form == "string" and any(bound and kind_of(bound) != e.TEXT for bound in (low, high)):
            element = call(conversions.WRITTEN_REAL, element)
        elif self.block.type == "char":
            element = e.Binary("&", element, e.Const(0xFF), span=span)
            if max(constant(low) or 0, constant(high) or 0) < 128:
                element = call(functions.SIGNED, element)
        above = low and e.Binary(">" if interval.without_low else ">=", element, low, span=span)
        below = high and e.Binary("<" if interval.without_high else "<=", element, high, span=span)
        return all_of([above, below], span) or e.Const(True, span=span)

    def _number(self, written: Expr) -> Expr:
        with self.expressions.conditional():
            value = self.expressions.value(written)
        if any(isinstance(node, e.Position) for node in walk(value)):
            value = self.expressions.scope.temporary(value)
        if self.block.type in ("float", "float32") and not self.expressions.scope.style.plaintext:
            value = value if kind_of(value) == e.TEXT else call(functions.SINGLE, value)
        return fold(value, self.expressions.limits)

    def _wanted(self, written: Expr) -> Expr:
        """Lower a value to compare with, converting it to the type of the block's elements."""
        wanted = self._number(written)
        number = constant(wanted)
        if self.form == "string" and number is not None:
            return e.Const(chr(number) if isinstance(written, s.Character) else str(number), span=written.span)
        if self.form == "integer" and not self.bytewise and isinstance(wanted, e.Const):
            wanted = wanted.replace(value=functions.CODE.run(wanted.value))
        if self.block.type == "char" and number is not None and -128 <= number < 0:
            return e.Const(number + 256, span=written.span)
        return wanted

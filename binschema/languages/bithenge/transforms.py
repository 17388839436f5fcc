"""Lowers transforms to types.

A composition is a list of steps. `read` lowers steps that read from a blob, and `calculate` those that start from a
value and take no bytes. A step that only delimits a blob, such as `known_length`, becomes a wrapper around the later
steps, so that nothing is copied and the whole can be encoded.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.base.source import Span
from binschema.errors import Code
from binschema.expr import nodes as e
from binschema.expr.fold import fold
from binschema.languages.bithenge import combinators, functions, primitives
from binschema.languages.bithenge import syntax as s
from binschema.languages.bithenge.bitfields import over_bits
from binschema.languages.bithenge.expressions import ExpressionLowering, require
from binschema.languages.bithenge.scope import (
    Binding,
    LastElement,
    ReadContext,
    Scope,
    ScopedTransform,
    steps_of,
    variable,
)
from binschema.languages.bithenge.shapes import (
    BITS,
    BOOLEAN,
    BYTES,
    INTEGER,
    NEVER,
    Shape,
    ShapedType,
    TypeMismatch,
    join,
)
from binschema.languages.bithenge.structs import StructLowering
from binschema.model import types as t

if TYPE_CHECKING:
    from binschema.languages.bithenge.definitions import DefinitionLowering


class TransformLowering:
    def __init__(self, definitions: DefinitionLowering, expressions: ExpressionLowering) -> None:
        self.definitions = definitions
        self.expressions = expressions
        self._variables = 0

    def read(self, steps: Sequence[ScopedTransform], place: ReadContext, span: Span | None) -> ShapedType:
        """Lower `steps` that read from a blob. With no steps, the result is the blob itself."""
        steps = self.expanded(steps, inline=place.bits)
        if not steps:
            return primitives.whole_blob(place.bits, span)
        (transform, scope), *rest = steps
        span = transform.span
        if isinstance(transform, s.Builtin) and transform.name in primitives.BLOB_MAKERS:
            content, wrap = self.container(transform, scope, place)
            inner = self.read(rest, content, span)
            return ShapedType(wrap(inner.type), inner.shape)
        if isinstance(transform, s.Struct) and len(rest) > 1 and (field := _picked_field(transform, rest[0])):
            record = StructLowering(self, place, (field, rest[1:])).record(transform, scope)
            return self._then(record, rest[:1], place.depth)
        return self._then(self._read_one(transform, scope, place), rest, place.depth)

    def calculate(self, steps: Sequence[ScopedTransform], given: Binding, depth: int) -> ShapedType:
        """Lower `steps` that are applied to the value `given`."""
        first = self._calculate_one(steps[0], given, depth)
        return self._then(first, steps[1:], depth)

    def expanded(self, steps: Sequence[ScopedTransform], *, inline: bool) -> list[ScopedTransform]:
        """Simplify the start of `steps`: drop `(in)`, and inline named transforms where that is better."""
        pending = list(steps)
        while pending:
            transform, scope = pending[0]
            self.expressions.count_step(transform.span)
            if isinstance(transform, s.ExpressionTransform) and isinstance(transform.value, s.Input):
                del pending[0]
            elif isinstance(transform, s.Invocation) and self.definitions.inlines(
                transform, inline or len(pending) > 1
            ):
                pending[:1] = self.definitions.inlined(transform, scope, None)
            else:
                break
        return pending

    def container(
        self, builtin: s.Builtin, scope: Scope, place: ReadContext
    ) -> tuple[ReadContext, Callable[[t.Type], t.Type]]:
        """For a built-in that delimits a blob, return the context inside it and a function that wraps a type in it."""
        name, span = builtin.name, builtin.span
        primitives.check_input(name, place.bits, span)
        content = ReadContext(place.depth, place.bits or name in primitives.BIT_ORDERS, whole=True)
        if size := self._length(builtin, scope, place.depth):
            return content, lambda inner: combinators.windowed(size, inner, span)
        if name in primitives.BIT_ORDERS:
            return content, lambda inner: over_bits(name, inner, span)
        return content, lambda inner: combinators.zero_terminated(inner, span)

    def cases[T](
        self, choice: s.Choice, scope: Scope, depth: int, branch: Callable[[list[ScopedTransform]], T]
    ) -> list[tuple[e.Expr | None, T | TypeMismatch]]:
        """Lower each case's test, and its body with `branch`.

        Where a parameter chooses the case, a type error is returned instead of raised: the caller may never take
        that branch with these arguments.
        """
        results: list[tuple[e.Expr | None, T | TypeMismatch]] = []
        for case in choice.cases:
            test = case.test and self.expressions.test(choice, case.test, scope, depth)
            try:
                results.append((test, branch(steps_of(case.body, scope))))
            except TypeMismatch as failure:
                deciding = [choice.subject, *(other.test for other in choice.cases)]
                if not any(isinstance(node, s.ParameterRef) for expr in deciding if expr for node in walk(expr)):
                    raise
                scope.failures.append(failure)
                results.append((test, failure))
        failures = [result for _, result in results if isinstance(result, TypeMismatch)]
        if failures and len(failures) == len(results):
            raise failures[0]
        return results

    def new_variable(self) -> str:
        self._variables += 1
        return f"in{self._variables}"

    def _read_one(self, transform: s.Transform, scope: Scope, place: ReadContext) -> ShapedType:
        span, depth = transform.span, place.depth
        match transform:
            case s.Builtin(name):
                primitives.check_input(name, place.bits, span)
                return primitives.reader(name, self._length(transform, scope, depth), span)
            case s.Invocation():
                return self.definitions.call(transform, scope, place, None)
            case s.ExpressionTransform(_, True):
                return self._map(primitives.whole_blob(place.bits, span), ScopedTransform(transform, scope), depth)
            case s.ExpressionTransform(value):
                result = self.expressions.lower(value, scope, depth)
                return ShapedType(t.Computed(result.expr, span=span), result.shape)
            case s.Struct():
                return StructLowering(self, place).record(transform, scope)
            case s.Choice():
                return self._select(transform, scope, depth, lambda steps: self.read(steps, place, span))
            case s.Partial():
                return self._partial(transform, scope, place)
            case s.Repeat(None, body):
                element = self._element(body, scope, place)
                # Where input left over is an error anyway, the failing element says best what is wrong.
                array = t.Array(element.type, lenient=not place.whole, span=span)
            case s.Repeat(e.Expr() as count, body):
                times = self.expressions.typed(count, scope, depth, INTEGER, "a count")
                element = self._element(body, scope, place)
                array = t.Array(element.type, fold(times, self.expressions.limits), span=span)
            case s.DoWhile(body, test):
                element = self._element(body, scope, place)
                inside = scope.inside(LastElement(element.shape))
                again = self.expressions.typed(test, inside, depth, BOOLEAN, "a condition")
                array = t.Array(element.type, until=e.Unary("not", again, span=test.span), span=span)
        return ShapedType(array, Shape("node", {}, element.shape))

    def _calculate_one(self, step: ScopedTransform, given: Binding, depth: int) -> ShapedType:
        transform, scope = step
        span = transform.span
        self.expressions.count_step(span)
        match transform:
            case s.ExpressionTransform(value, True):
                result = self.expressions.lower(value, scope._replace(input=given), depth)
                return ShapedType(t.Computed(result.expr, span=span), result.shape)
            case s.Builtin("nonzero_boolean"):
                number = require(given(depth, span), INTEGER, "the input of `nonzero_boolean`", span)
                return ShapedType(t.Computed(e.Call(functions.NONZERO, (number,), span=span), span=span), BOOLEAN)
            case s.Choice():
                return self._select(transform, scope, depth, lambda steps: self.calculate(steps, given, depth))
            case s.Invocation() if self.definitions.is_recursive(transform):
                return self.definitions.call(transform, scope, ReadContext(depth), given(depth, span))
            case s.Invocation():
                return self.calculate(self.definitions.inlined(transform, scope, given), given, depth)
        source = given(depth, span)
        shape = BITS if source.shape == BITS else BYTES
        blob = require(source, shape, f"the input of {_title(transform)}", span)
        return self._over(ShapedType(t.Computed(blob, span=span), shape), [step], depth)

    def _then(self, current: ShapedType, steps: Sequence[ScopedTransform], depth: int) -> ShapedType:
        """Lower `steps` that are applied to the output of `current`."""
        for index, step in enumerate(steps):
            if current.shape.is_blob:
                return self._over(current, steps[index:], depth)
            current = self._map(current, step, depth)
        return current

    def _map(self, source: ShapedType, step: ScopedTransform, depth: int) -> ShapedType:
        name = self.new_variable()
        result = self._calculate_one(step, variable(name, source.shape), depth)
        return ShapedType(combinators.mapped(source.type, name, result.type, step.transform.span), result.shape)

    def _over(self, source: ShapedType, steps: Sequence[ScopedTransform], depth: int) -> ShapedType:
        span, bits = steps[0].transform.span, source.shape == BITS
        inner = self.read(steps, ReadContext(depth, bits, whole=True), span)
        blob = primitives.converted(source.type, functions.DIGITS) if bits else source.type
        return ShapedType(combinators.over(blob, inner.type, span), inner.shape)

    def _select[T](
        self, choice: s.Choice, scope: Scope, depth: int, branch: Callable[[list[ScopedTransform]], ShapedType]
    ) -> ShapedType:
        message, span = s.no_case(choice), choice.span
        selected: t.Type | None = None
        shape = NEVER
        for test, result in reversed(self.cases(choice, scope, depth, branch)):
            if isinstance(result, TypeMismatch):
                result = ShapedType(combinators.error_type(result.message, result.span), NEVER)
            selected = t.Select(test, result.type, selected, message, span=span) if test else result.type
            shape = join(result.shape, shape)
        return ShapedType(selected or combinators.error_type(message, span), shape)

    def _partial(self, partial: s.Partial, scope: Scope, place: ReadContext) -> ShapedType:
        span = partial.span
        source: t.Type = t.Bytes(span=span)
        if partial.offset:
            name = self.new_variable()
            start = self.expressions.typed(partial.offset, scope, place.depth, INTEGER, "an offset")
            tail = e.Slice(e.Var(name, e.BYTES, span=span), start, checked=True, span=partial.offset.span)
            source = t.Mapped(source, name, t.Computed(tail, span=span), span=span)
        inner = self.read(steps_of(partial.body, scope), place._replace(whole=False), span)
        return ShapedType(t.Over(source, inner.type, partial=True, span=span), inner.shape)

    def _element(self, body: s.Transform, scope: Scope, place: ReadContext) -> ShapedType:
        element = self.read(steps_of(body, scope), place._replace(whole=False), body.span)
        if combinators.takes_everything(element.type):
            message = "this has no length of its own, so it cannot be repeated: put `<- known_length(n)` after it"
            raise TypeMismatch(message, Code.SIZE, body.span)
        return element

    def _length(self, builtin: s.Builtin, scope: Scope, depth: int) -> e.Expr | None:
        if not builtin.arguments:
            return None
        length = self.expressions.typed(builtin.arguments[0], scope, depth, INTEGER, "a length")
        return fold(length, self.expressions.limits)


def _picked_field(struct: s.Struct, step: ScopedTransform) -> s.StructField | None:
    """The field that `step` picks out of `struct`, if it is `(in.name)` and nothing else reads that field."""
    match step.transform:
        case s.ExpressionTransform(e.Attr(s.Input(), name)):
            named = [node for node in walk(struct) if isinstance(node, (s.StructField, s.ScopeMember))]
            mentions = [node for node in named if node.name == name]
            if len(mentions) == 1:
                return next((field for field in struct.fields if field is mentions[0]), None)
    return None


def _title(transform: s.Transform) -> str:
    match transform:
        case s.Builtin(name):
            return f"`{name}`"
        case s.ExpressionTransform():
            return "an expression without `in`"
    return "this transform"

"""What a field's `= expr` gives, fitted to the field, and whether the user has supplied what an expression needs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children, walk
from binschema.codegen.c import expressions, hooks, numbers, operators, ranges, strings
from binschema.codegen.c.algorithms import algorithm_of
from binschema.codegen.c.expressions import Condition
from binschema.codegen.c.function import Function
from binschema.codegen.c.shapes import Data, Number
from binschema.errors import Fault
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.members import Field
from binschema.model.ranges import type_range
from binschema.model.sizing import is_length, solvable
from binschema.runtime.floats import to_pattern

_ALWAYS: e.Expr = e.Const(True)


def supplied(f: Function, expr: e.Expr) -> Number:
    """Whether the macros are defined that evaluating `expr` would reach."""
    with f.guarded():
        return expressions.test(f, _needs(f, expr))


def needs_hooks(f: Function, expr: e.Expr) -> bool:
    return _needs(f, expr) != _ALWAYS


def _both(a: e.Expr, b: e.Expr) -> e.Expr:
    return b if a in (_ALWAYS, b) else a if b == _ALWAYS else e.Binary("and", a, b)


def _needs(f: Function, node: Node, known: frozenset[str] = frozenset(), is_lazy: bool = True) -> e.Expr:
    """The condition that `node` can be evaluated, where the conditions in `known` hold."""
    own, parts = "true", children(node)
    match node:
        case e.Present():
            return _ALWAYS
        case e.Env(_, default):
            own, parts = hooks.variable(f, node).supplied, []
            if default and f.is_encoding:
                other = _needs(f, default, known)
                return _ALWAYS if other == _ALWAYS else e.Binary("or", Condition(own), other)
        case e.Section(name):
            own = hooks.section(f.unit, name).supplied
        case e.Checksum():
            own = algorithm_of(f, node).hook.supplied
        case e.Call() | e.Signature() if found := ranges.user_function(f, node):
            own = f"{found.hook.macro}_SIGN_SUPPLIED" if f.is_encoding else found.hook.supplied
            parts = [*found.parts, *filter(None, [found.scheme])]
        case e.Binary("and", left, right) if is_lazy:
            return _needs(f, e.Conditional(left, right, _ALWAYS), known)
        case e.Binary("or", left, right) if is_lazy:
            return _needs(f, e.Conditional(left, _ALWAYS, right), known)
        case e.Conditional(test, then, otherwise) if is_lazy:
            a, b = _needs(f, then, known | tested_macros(f, test)), _needs(f, otherwise, known)
            arms = (e.Unary("not", test), a), (test, b)
            each = [it if it == _ALWAYS or a == b else e.Binary("or", is_other, it) for is_other, it in arms]
            return _both(_needs(f, test, known), _both(*each))
    result = _ALWAYS if own in (*known, "true") else Condition(own)
    return reduce(
        _both, (_needs(f, it, known, is_lazy and not isinstance(node, e.Comprehension)) for it in parts), result
    )


def tested_macros(f: Function, test: e.Expr) -> frozenset[str]:
    """The conditions for the variables that are certainly supplied if `test` holds."""
    if isinstance(test, e.Binary) and test.op == "and":
        return tested_macros(f, test.left) | tested_macros(f, test.right)
    is_asked = isinstance(test, e.Present) and isinstance(test.member, e.Env)
    return frozenset([expressions.test(f, test).code] if is_asked else ())


@contextmanager
def computing(f: Function, field: Field) -> Iterator[None]:
    outer, f.computing = f.computing, field
    with f.guarded():
        yield
    f.computing = outer


def integer(f: Function, field: Field, type_: t.Type, expr: e.Expr, reason: str) -> Number:
    """The number that `expr` stores in a field, or in an element of it. One that does not fit fails with `reason`."""
    if isinstance(type_, t.Flag):
        return expressions.test(f, expr)
    if isinstance(type_, t.VarInt):
        return numbers.within(f, expressions.number(f, expr), *_leb128_range(type_), reason)
    if isinstance(type_, t.Digits):
        return numbers.within(f, expressions.number(f, expr), 0, type_.radix**type_.count - 1, reason)
    if not isinstance(type_, t.Int):
        raise f.refusal("a computed field of this type", field)
    low, high = map(int, type_range(type_))
    if not field.policy.wraps or type_.bcd:
        return numbers.within(f, expressions.number(f, expr), low, high, reason)
    if is_length(f.layout, f.frame.struct.record, expr, high):
        number = expressions.number(f, expr)
        number = numbers.within(f, number, number.low, high, reason)
    else:
        number = operators.wrapped(f, expr)
    return numbers.low_bits(f, number, type_.bits, type_.signed)


def _leb128_range(type_: t.VarInt) -> tuple[int, int]:
    return (-(1 << 63), (1 << 63) - 1) if type_.signed else (0, (1 << 64) - 1)


def float_bits(f: Function, type_: t.Float, expr: e.Expr) -> Number:
    """The stored bits of a constant float."""
    try:
        if isinstance(expr, e.Const) and isinstance(expr.value, (int, float)):
            return numbers.known(to_pattern(float(expr.value), type_.bits))
    except Fault, OverflowError:
        pass
    raise f.refusal("a computed float that is not a constant in range", expr)


def elements(f: Function, field: Field, count: int) -> list[e.Expr]:
    """The expression of each element of a computed array of `count` numbers."""
    match field.value:
        case e.Items(items):
            found = list(items)
        case e.Repeated(item, None):
            found = [item] * count
        case e.Repeated(item, times) if (number := constant(times)) is not None and number >= 0:
            found = [item] * min(number, count + 1)
        case _:
            raise f.refusal("this value for an array", field.value)
    if len(found) != count and not field.policy.wraps:
        raise f.refusal("a value of another length than its array", field.value)
    return (found + [e.Const(0)] * count)[:count]


class Content(NamedTuple):
    """The bytes that a field's expression gives. With a `fill`, that byte makes up the field's size.

    Bytes that do not fit are cut off if it `cuts`, and are otherwise an error.
    """

    data: Data
    fill: Number | None = None
    cuts: bool = False


def padding_of(f: Function, field: Field) -> Content:
    """How the field's bytes are padded and cut, with no bytes yet."""
    scope, type_, empty = f.frame.struct.scope, field.type, strings.known_bytes(f, b"")
    if isinstance(type_, t.Window) and type_.inner == t.Bytes() and not solvable(scope, type_.size):
        fills = (type_.fill, field.placement.fill, f.frame.struct.record.fill)
        return Content(empty, numbers.known(next(byte for byte in fills if byte is not None)))
    stored = content(type_)
    if isinstance(stored, t.Bytes) and stored.count and field.policy.wraps and not solvable(scope, stored.count):
        assert field.value
        is_whole = any(isinstance(node, (e.Range, e.Checksum)) for node in walk(field.value))
        return Content(empty, numbers.known(0), not is_whole)
    return Content(empty)


def bytes_of(f: Function, field: Field) -> Content:
    """The value of a computed byte string or text."""
    expr, stored, padding = field.value, content(field.type), padding_of(f, field)
    assert expr
    if isinstance(stored, t.Text):
        text = strings.utf8(f, expr)
        if text.known is not None and stored.padded:
            text = strings.known_bytes(f, text.known.rstrip(b"\0"), "utf-8")
        return Content(strings.recoded(f, text, stored.encoding))
    if isinstance(expr, e.Repeated) and expr.count is None and isinstance(stored, t.Bytes) and stored.count:
        return padding._replace(fill=integer(f, field, t.Int(8), expr.item, "OUT_OF_RANGE"))
    if not isinstance(expr, (e.Items, e.Repeated)):
        return padding._replace(data=strings.utf8(f, expr))
    times = constant(expr.count) if isinstance(expr, e.Repeated) else 1
    if times is None or times < 0:
        raise f.refusal("repeating a byte a varying number of times, unless as `[byte; _]`", expr)
    items = expr.items if isinstance(expr, e.Items) else [expr.item] * min(times, 1 << 12)
    found = [integer(f, field, t.Int(8), item, "OUT_OF_RANGE") for item in items]
    if not any(number.c_type for number in found):
        return padding._replace(data=strings.known_bytes(f, bytes(number.low for number in found)))
    name = f.hoisted("uint8_t", f"bytes_{len(f.preamble) + 1}", len(found))
    for index, number in enumerate(found):
        f.line(f"{name}[{index}] = {numbers.cast(number, 'uint8_t')};")
    return padding._replace(data=Data(name, str(len(found))))


def cut(f: Function, value: Content, room: str) -> Data:
    """The bytes, without those that are cut off."""
    if not value.cuts:
        return value.data
    size, most = numbers.size(value.data.size), numbers.size(room)
    kept = numbers.select(f, numbers.compare(">", size, most), [([], most), ([], size)])
    return value.data._replace(size=kept.code)

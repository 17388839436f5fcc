"""How much a passed check says about a file's format, in bits: n bits would hold by chance once in 2**n files.

The estimates are cautious. What cannot be estimated counts as nothing, and so does blank data, which is far more
common than chance would make it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf, log2
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node
from binschema.expr import nodes as e
from binschema.expr.bounds import Bounds
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.layout import Layout
from binschema.model.lookup import content
from binschema.model.members import Assert, Field, If, Let, Member

_BITS_OF_A_BLANK_BYTE = 2
_SMALL_NUMBER = 16
# An optional branch is tried in every element of an array, so only a rare one is more than luck.
_RARE_BRANCH = 24
_EQUALITY_FUNCTIONS = ("equal", "fills")
_ORDERINGS = ("<", "<=", ">", ">=")


class Guard(NamedTuple):
    """A condition that held if the decoder got past it, though it is not reported as a check."""

    node: Node
    bits: float


def first_constant(layout: Layout, type_: t.Type, start: int) -> tuple[int, bytes] | None:
    """The offset and bytes of the first constant that is read, if its place does not depend on the data."""
    if isinstance(type_, t.Named):
        type_ = layout.module.definitions[type_.name].type
    if not isinstance(type_, t.Record):
        return None
    offsets = layout.offsets(type_)
    for field in type_.members:
        if not (isinstance(field, Field) and field.name in offsets and field.policy.unless is None):
            return None
        offset = start + offsets[field.name]
        match field.type, field.value:
            case t.Int(bits, False, "little" | "big" as order, _, False), e.Const(int(n)) if 0 < n < 1 << bits:
                return offset, n.to_bytes(bits // 8, "big" if order == "big" else "little")
            case t.Bytes(count), e.Const(bytes(expected)) if constant(count) == len(expected):
                return offset, expected
            case t.Named(), None if layout.size(field.type) and (inner := first_constant(layout, field.type, offset)):
                return inner
    return None


def of_value(value: Any) -> float:
    """The evidence in finding exactly this value: 8 bits a byte, but less for 00 and FF, and none for only those."""
    if isinstance(value, int):
        value = abs(value).to_bytes((value.bit_length() + 7) // 8)
    elif isinstance(value, str):
        value = value.encode(errors="replace")
    if not isinstance(value, bytes):
        return 0
    blank = value.count(0) + value.count(0xFF)
    return 0 if blank == len(value) else 8 * (len(value) - blank) + _BITS_OF_A_BLANK_BYTE * blank


def of_test(test: e.Expr, this: t.Type | None = None) -> float:
    """The evidence in a test that holds. `this` is the type that `This` has; infinity means its whole value."""
    match test:
        case e.Binary("and" | "and?", left, right):
            return of_test(left, this) + of_test(right, this)
        case e.Binary("or" | "or?", left, right):
            return _any_of([of_test(left, this), of_test(right, this)])
        case e.Binary("==", inner, e.Const(True)):
            return of_test(inner, this)
        case e.Binary("in", subject, e.Items(items)) if items:
            return _any_of([_of_equality(subject, item) for item in items])
        case e.Binary("==", left, right):
            return max(_of_equality(left, right), _of_equality(right, left))
        case e.Call(function, (left, right)) if function.name in _EQUALITY_FUNCTIONS:
            return _of_equality(left, right)
        case e.Binary(op, e.This(), e.Const(int(limit))) if op in _ORDERINGS and isinstance(this, t.Int):
            low, high = Bounds.of_bits(this.bits, this.signed)
            allowed = (limit - low if op[0] == "<" else high - limit) + (op[-1] == "=")
            return max(this.bits - log2(max(allowed, 1)), 0)
    return 0


def _of_equality(subject: e.Expr, other: e.Expr) -> float:
    match subject, other:
        case e.Binary("%", _, e.Const(int(modulus))), e.Const():
            return log2(max(modulus, 1))
        case e.Binary("&", _, e.Const(int(mask))), e.Const(value):
            return min(mask.bit_count(), of_value(value))
        case e.CountOf() | e.SizeOf() | e.Const(), _:
            return 0
        case e.This(), _:
            return of_value(other.value) if isinstance(other, e.Const) else inf
        case _, e.Const(int(number)) if abs(number) < _SMALL_NUMBER:
            return number.bit_length()  # it may be a narrow bit field
        case _, e.Const(value):
            return of_value(value)
    return 0


def _any_of(bits: Iterable[float]) -> float:
    chance = sum(2.0**-each for each in bits)
    return max(-log2(chance), 0) if chance else inf


def guards(members: Iterable[Member], held: tuple[Guard, ...] = ()) -> Iterator[tuple[Node | None, tuple[Guard, ...]]]:
    """Yield each member of a record with the guards that held if it was reached, and last None for the record's end.

    Guards are nameless constants, fatal assertions, and the cases of a `switch`.
    """
    for member in members:
        if isinstance(member, If):
            arms, rest = [member], member.otherwise
            while len(rest) == 1 and isinstance(rest[0], If):
                arms.append(rest[0])
                rest = rest[0].otherwise
            guard = Guard(member, _any_of(of_test(arm.test) for arm in arms))
            is_required = any(isinstance(m, Assert) and m.test == e.Const(False) for m in rest)
            taken = (*held, guard) if is_required or guard.bits >= _RARE_BRANCH else held
            for branch, known in [*((arm.then, taken) for arm in arms), (rest, held)]:
                yield from (pair for pair in guards(branch, known) if pair[0] is not None)
            held = taken if is_required else held
        elif isinstance(member, Assert) and member.fatal:
            held = (*held, Guard(member, of_test(member.test)))
        elif isinstance(member, Field) and member.name is None:
            if isinstance(member.value, e.Const):
                held = (*held, Guard(member, of_value(member.value.value)))
            elif isinstance(inline := content(member.type), t.Inline):
                yield from (pair for pair in guards(inline.members, held) if pair[0] is not None)
        elif isinstance(member, (Field, Let, Assert)):
            yield member, held
    yield None, held

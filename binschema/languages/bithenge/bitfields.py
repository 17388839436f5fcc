"""Lowers `bits_be` and `bits_le`.

A fixed layout whose integers have the blob's own bit order becomes a `Bits` word, which is read with shifts. Any
other goes through a codec that expands each bit to a byte.
"""

from __future__ import annotations

from binschema.base.source import Span
from binschema.expr import nodes as e
from binschema.languages.bithenge import functions
from binschema.model import types as t
from binschema.model.members import Field, Let, Member

ZERO_BIT = ord("0")


def over_bits(order: str, inner: t.Type, span: Span | None) -> t.Type:
    """The type that reads `inner` from the bits of the input. `order` is "bits_be" or "bits_le"."""
    big = order == "bits_be"
    if isinstance(inner, (t.Record, t.Inline)) and (packed := _packed(inner, big)):
        record, width = packed
        if width % 8 == 0:
            return t.Bits(width // 8, record, "big" if big else "little", span=span)
    return t.Coded(order, inner, span=span)


def _packed(type_: t.Type, big: bool) -> tuple[t.Type, int] | None:
    """Convert a type for use inside `Bits`, and give its non-zero width. None if it cannot be used there."""
    match type_:
        case t.Mapped(t.Bytes(e.Const(int(width))), _, t.Computed(e.Call(function))) if 0 < width <= 64:
            if function is functions.BIT:
                return t.Flag(span=type_.span), 1
            if function is (functions.UINT_BE if big else functions.UINT_LE):
                return t.Int(width, span=type_.span), width
        # The elements of an array in `Bits` start at the least significant bit.
        case t.Array(element, e.Const(int(count))) if count > 0 and not big:
            if packed := _packed(element, big):
                return type_.replace(element=packed[0]), count * packed[1]
        case t.Record() | t.Inline():
            return _packed_members(type_, big)
    return None


def _packed_members(record: t.Record | t.Inline, big: bool) -> tuple[t.Type, int] | None:
    fields: dict[int, tuple[t.Type, int]] = {}
    for index, member in enumerate(record.members):
        if isinstance(member, Field) and member.name and (packed := _packed(member.type, big)):
            fields[index] = packed
        elif not isinstance(member, Let):
            return None
    total, offset = sum(width for _, width in fields.values()), 0
    members: list[Member] = list(record.members)
    for index, (type_, width) in fields.items():
        at = e.Const(total - offset - width if big else offset, span=members[index].span)
        members[index] = members[index].replace(type=type_, at=at, fill=None, reserve=None)
        offset += width
    return (record.replace(members=tuple(members)), total) if total else None

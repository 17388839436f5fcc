"""Finds the gaps and overlaps between the fields of a record that have explicit offsets."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.layout import Layout, stored_fields
from binschema.model.lookup import content
from binschema.model.members import Field, Member


class Tiling(NamedTuple):
    """How a record's fields cover its bytes, when some have explicit offsets.

    - `least`: the record's minimum size.
    - `has_gaps`: some bytes may belong to no field.
    - `has_sequence`: some fields have no offset, and follow each other.
    - `covered`: the `id` of each field that can leave bits unread, but lies wholly under one that reads them all.
    """

    least: int
    has_gaps: bool
    has_sequence: bool
    covered: frozenset[int]

    @staticmethod
    def of(members: tuple[Member, ...], layout: Layout) -> Tiling | None:
        """The tiling of these members, or None if none has an explicit offset in the record."""
        fields = [field for field in stored_fields(members) if not field.placement.is_elsewhere]
        if all(field.placement.at is None for field in fields):
            return None
        spans = {id(field): span for field in fields if (span := _span(field, layout))}
        always = [member for member in members if isinstance(member, Field) and id(member) in spans]
        reached = 0
        for start, stop in sorted(spans[id(field)] for field in always):
            reached = max(reached, stop) if start <= reached else reached
        starts = [constant(field.placement.at) for field in fields if field.placement.at is not None]
        solid = [spans[id(field)] for field in always if _is_solid(field.type)]
        loose = [field for field in fields if id(field) in spans and not _is_solid(field.type)]
        return Tiling(
            least=max((spans[id(field)][1] for field in always), default=0),
            has_gaps=any(start is None or start > reached for start in starts),
            has_sequence=any(field.placement.at is None for field in fields),
            covered=frozenset(
                id(field)
                for field in loose
                if any(start <= spans[id(field)][0] and spans[id(field)][1] <= stop for start, stop in solid)
            ),
        )


def is_payload(field: Field, layout: Layout) -> bool:
    """Whether a placed member may be a view into the field: bytes, an array of integers, or a record of any size."""
    inner = content(field.type)
    is_raw = isinstance(inner, t.Bytes) or (isinstance(inner, t.Array) and isinstance(inner.element, t.Int))
    is_opaque = is_raw or (isinstance(inner, t.Named) and layout.size(inner) is None)
    return is_opaque and not (field.value or field.placement.pool)


def _span(field: Field, layout: Layout) -> tuple[int, int] | None:
    start, size = constant(field.placement.at), layout.size(field.type)
    return (
        None
        if start is None or size is None or start < 0 or size < 0 or field.placement.align
        else (start, start + size)
    )


def _is_solid(type_: t.Type) -> bool:
    """Whether every stored bit can be recovered from the decoded value."""
    return _is_solid(type_.element) if isinstance(type_, t.Array) else isinstance(type_, (t.Int, t.Float, t.Bytes))

"""Draws a random record, member by member, in the order of evaluation.

Each branch, constraint and offset becomes a goal. One that uses a later member is deferred to the record's end.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import walk
from binschema.expr import nodes as e
from binschema.expr.fold import fold
from binschema.expr.functions import ALIGN_UP, MAX
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import content, is_inline, members_of
from binschema.testing.sampling.goals import between
from binschema.testing.sampling.solver import UNKNOWN
from binschema.testing.sampling.symbolic import (
    PADDED,
    SymbolicRecord,
    SymbolicScope,
    SymbolicValue,
    count_of,
    is_known,
    total,
)

if TYPE_CHECKING:
    from binschema.testing.sampling.values import ValueSampler


class Drawn(NamedTuple):
    """A drawn value and its stored size."""

    value: SymbolicValue
    size: e.Expr


class DrawContext(NamedTuple):
    """The surroundings of the value that is being drawn.

    - `start`: its offset in the data. `is_placed` says that its field has an explicit one.
    - `room`: the size of a window that it has to itself, if any.
    - `requires`: its field's constraint.
    - `alphabet`: the bytes that it may contain, or None for all.
    """

    frame: SymbolicScope
    start: e.Expr
    depth: int = 0
    in_bits: bool = False
    alphabet: bytes | None = None
    room: e.Expr | None = None
    requires: e.Expr | None = None
    is_placed: bool = False

    def inner(self) -> DrawContext:
        """The context for a part of the value, to which the window and constraint do not apply."""
        return self._replace(room=None, requires=None)


class RecordSampler:
    """Draws one record, or one `Inline` group of members."""

    def __init__(self, sampler: ValueSampler, place: DrawContext) -> None:
        self.sampler = sampler
        self.goals = sampler.goals
        self.random = sampler.random
        self.place = place.inner()
        self.room = place.room
        self.frame = place.frame
        self.cursor: e.Expr = e.Const(0)
        self.taken: list[tuple[e.Expr, e.Expr]] = []
        self.placed_ends: list[e.Expr] = []
        self.fixed_end = 0
        self.last: list[m.Field] = []
        self.deferred: list[tuple[e.Expr, SymbolicValue, m.Member]] = []

    def record(self, record: t.Record) -> Drawn:
        facts = self.sampler.facts
        self.frame = self.frame.inside(facts.names(record), self.place.start)
        self.last = stored_fields(record.members)[-1:]
        self.fixed_end = 0 if self.place.in_bits else facts.fixed_end(record)
        self._members(record.members)
        size = self._size()
        self.frame.size = _aligned(size, e.Const(record.align))
        if record.align > 1 and facts.layout.is_open(record):
            # Open content would read the fill as more of itself.
            self.goals.require_or_fail(e.Binary("==", size, self.frame.size), record, "this needs no fill at its end")
        self._require_deferred()
        return Drawn(self.frame.members, self.frame.size)

    def inline(self, inline: t.Inline) -> Drawn:
        self._members(inline.members)
        self._require_deferred()
        return Drawn(UNKNOWN, self._size())

    def _size(self) -> e.Expr:
        ends = (self.cursor, *self.placed_ends)
        if not all(map(is_known, ends)):
            return UNKNOWN
        return total([fold(e.Call(MAX, ends))]) if self.placed_ends else self.cursor

    def _require_deferred(self) -> None:
        for test, this, member in self.deferred:
            self.goals.require_or_fail(self.frame.expression(test, this), member, "this holds")

    def _constrain(self, test: e.Expr | None, this: SymbolicValue, member: m.Member) -> None:
        if test is None:
            return
        if is_known(goal := self.frame.expression(test, this)):
            self.goals.require_or_fail(goal, test if test.span else member, "this holds")
        else:
            self.deferred.append((test, this, member))

    def _members(self, members: Iterable[m.Member]) -> None:
        frame = self.frame
        for member in members:
            frame.position = total([self.place.start, self.cursor])
            match member:
                case m.Field():
                    self._field(member)
                case m.Let(name, value, requires):
                    self.sampler.look_ahead(value, self.place)
                    frame.members[name] = frame.value(value)
                    self._constrain(requires, frame.members[name], member)
                case m.If(is_lazy=True):
                    pass  # It is read from whatever bytes the other members give.
                case m.If(test, then, otherwise):
                    self.sampler.look_ahead(test, self.place)
                    chance = self.sampler.facts.chance(member, keep_small=self.sampler.is_large(self.place))
                    taken = self.goals.decide(frame.expression(test), self.random.random() < chance)
                    self._members(then if taken else otherwise)
                case m.Assert(test):
                    self._constrain(test, UNKNOWN, member)
                case m.Assign(str(name), value):
                    frame.variables[name] = frame.value(value)
                case m.Loop():
                    assigned = [node.name for node in walk(member) if isinstance(node, m.Assign) and node.name]
                    frame.variables.update(dict.fromkeys(assigned, UNKNOWN))
                    self.cursor = UNKNOWN if stored_fields(member.members) else self.cursor
                case m.Assign() | m.Procedure() | m.Return() | m.Labels() | m.Label():
                    pass  # What they give stays unknown, and is left to the encoder.
                case _:
                    assert_never(member)

    def _field(self, field: m.Field) -> None:
        frame, goals = self.frame, self.goals
        if field.placement.region or field.placement.pool:
            self._field_elsewhere(field)
            return
        start = frame.expression(field.placement.at) if field.placement.at else self.cursor
        if field.placement.absolute:
            start = e.Binary("-", start, self.place.start)
        if field.placement.align:
            start = _aligned(start, frame.expression(field.placement.align))
        if field.name:
            frame.offsets[field.name] = start
        place = self.place._replace(frame=frame, start=total([self.place.start, start]), requires=field.requires)
        if field.placement.at is not None:
            place = place._replace(is_placed=True)
        if self.room and any(field is last for last in self.last):
            place = place._replace(room=total([self.room, e.Unary("-", start)]))
        mark, shared = goals.mark(), self.sampler.shared
        (value, size), is_given = self._content(field, place)

        if not (isinstance(field.type, t.Array) and field.type.proceed):
            frame.peeked.clear()
        end = total([start, size])
        if field.placement.at is None:
            self.cursor = end
        elif e.WindowEnd() in walk(field.placement.at):
            self.placed_ends.append(UNKNOWN)  # The encoder puts it after the others.
        else:
            if is_given and self._floats(field, start):
                start = end = UNKNOWN
            elif not self._has_room(field, start, size, self.sampler.shared > shared) and is_given:
                # It is another view of bytes that are taken, and shows whatever they hold.
                goals.forget(mark)
                value, is_given = UNKNOWN, False
                self._withdraw(field)
            self.placed_ends.append(end)
        if self.taken and self.taken[-1][1] == start:
            self.taken[-1] = (self.taken[-1][0], end)
        else:
            self.taken.append((start, end))

        if field.name:
            frame.members[field.name], frame.sizes[field.name] = value, size
            frame.members.given += [field.name] * is_given
            frame.stored[field.name] = _stored(field.type, value, size)
        elif field.merges is not None and isinstance(value, (SymbolicRecord, list)):
            frame.members.update(value if isinstance(value, SymbolicRecord) else enumerate(value))
            if is_given:
                frame.members.given += value.given if isinstance(value, SymbolicRecord) else range(len(value))
        self._constrain(field.requires, value, field)

    def _field_elsewhere(self, field: m.Field) -> None:
        """A pool, or a member of a region. The encoder works out where they lie and how large a pool is."""
        frame, placement = self.frame, field.placement
        stated = field.type.size if placement.pool and isinstance(field.type, t.Window) else None
        for expr in filter(None, (placement.at, stated)):
            self.goals.leave_to_encoder(frame.expression(expr))
        if placement.pool:
            self.placed_ends.append(UNKNOWN)
            self.cursor = self.cursor if placement.at else UNKNOWN
            self.taken.append((UNKNOWN, UNKNOWN))
        elif field.name:
            place = self.place._replace(frame=frame, start=UNKNOWN, requires=field.requires, is_placed=True)
            (value, size), is_given = self._content(field, place)
            frame.members[field.name], frame.sizes[field.name] = value, size
            frame.members.given += [field.name] * is_given
            frame.stored[field.name] = _stored(field.type, value, size)
            self._constrain(field.requires, value, field)

    def _floats(self, field: m.Field, start: e.Expr) -> bool:
        """Try to leave the field's offset to the encoder, as is necessary after a field of unknown size."""
        is_blind = not all(is_known(last) for _, last in self.taken)
        return (is_blind or (field.placement.floats and self.goals.takes_risk(0.5))) and self.goals.leave_to_encoder(
            start
        )

    def _has_room(self, field: m.Field, start: e.Expr, size: e.Expr, shares: bool) -> bool:
        """Try to place the field clear of the others.

        A field that `shares` a number with another, such as its own length read in advance, is meant to overlap.
        """
        if shares and self.random.random() > self.goals.caution / 2:
            return True
        reserved = [] if isinstance(start, e.Const) else [(e.Const(0), e.Const(self.fixed_end))]
        return self.goals.separate(start, size, [*self.taken, *reserved], field)

    def _withdraw(self, field: m.Field) -> None:
        """Stop passing the encoder the members of this field's `Inline`."""
        members = self.frame.members
        self.sampler.ambiguous = True
        for name in (member.name for member in members_of([field]) if member.name in members.given):
            members.given.remove(name)
            members[name] = UNKNOWN

    def _content(self, field: m.Field, place: DrawContext) -> tuple[Drawn, bool]:
        """The field's value and size, and whether to give that value to the encoder."""
        frame, sampler = self.frame, self.sampler
        if field.value is not None:
            return self._computed(field, frame.value(field.value), place), False
        section = frame.inputs.get(e.Section(field.name or "")) if place.depth == 1 else None
        if section and isinstance(content(field.type), t.Bytes):
            return self._computed(field, section, place), False
        default = frame.value(field.default) if field.default and not self.goals.takes_risk(0.8) else None
        if default is not None and not isinstance(content(field.type), t.Int):
            return self._computed(field, default, place), False
        drawn = sampler.draw(field.type, place)
        if field.default and isinstance(drawn.value, e.Var):
            self.goals.defaulted.add(drawn.value)
            if isinstance(default, e.Expr):
                # A number starts from its default, but is not bound to it, so later goals can move it.
                sampler.solver.prefer(e.Binary("==", drawn.value, default))
        has_keys = field.name or field.merges is not None or is_inline(field)
        return drawn, bool(has_keys) and not sampler.layout.is_virtual(field.type)

    def _computed(self, field: m.Field, value: SymbolicValue, place: DrawContext) -> Drawn:
        """Handle a field whose value is computed and not drawn: make the fields that size it agree with that value."""
        goals, type_ = self.goals, field.type
        fixed = self.sampler.layout.size(type_, place.in_bits)
        if isinstance(type_, t.Int) and field.value and not field.policy.fixed and isinstance(value, e.Expr):
            if not is_known(value):
                # It looks ahead: a stand-in can size and place what follows, and must match in the end.
                value = goals.solver.cell(lambda: self.random.randrange(64))
                self.deferred.append((e.Binary("==", e.This(), field.value), value, field))
            elif not (type_.signed or goals.solver.require(between(value, 0, mask := (1 << type_.bits) - 1), steps=3)):
                # The schema means the value to wrap.
                value = e.Binary("&", value, e.Const(mask))
        if fixed is not None:
            return Drawn(value, e.Const(fixed))
        length = (
            count_of(value)
            if isinstance(content(type_), t.Bytes) and not isinstance(value, SymbolicRecord)
            else UNKNOWN
        )
        match type_:
            case t.Bytes(None):
                return Drawn(value, length)
            case t.Bytes(e.Expr() as size) | t.Window(size, t.Bytes(None)):
                return Drawn(value, goals.fit(self.frame.expression(size), length, type_, slack=False))
            case t.Window(size) | t.Text(e.Expr() as size) | t.Array(_, e.Expr() as size):
                goals.leave_to_encoder(self.frame.expression(size))
        return Drawn(value, UNKNOWN)


def _stored(type_: t.Type, value: SymbolicValue, size: e.Expr) -> e.Expr:
    """The bytes of a field that holds bytes or text, which constraints may read in place of its value."""
    if not isinstance(value, e.Expr) or not isinstance(type_, (t.Bytes, t.Text)):
        return UNKNOWN
    return e.Call(PADDED, (value, e.Const(type_.encoding), size)) if isinstance(type_, t.Text) else value


def _aligned(offset: e.Expr, multiple: e.Expr) -> e.Expr:
    return offset if multiple == e.Const(1) else total([fold(e.Call(ALIGN_UP, (offset, multiple)))])

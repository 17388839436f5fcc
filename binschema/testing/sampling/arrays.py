"""Draws a random array: picks a length to aim for, then draws elements until the array's end condition holds."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.errors import Code
from binschema.expr import nodes as e
from binschema.expr.fold import constant, fold
from binschema.model import types as t
from binschema.testing.sampling.goals import DeadEnd
from binschema.testing.sampling.records import DrawContext, Drawn
from binschema.testing.sampling.solver import UNKNOWN
from binschema.testing.sampling.symbolic import SymbolicRecord, SymbolicValue, total

if TYPE_CHECKING:
    from binschema.testing.sampling.values import ValueSampler

_USUAL = 4
_MOST = 4096
_MOST_UNWANTED = 64


class ArraySampler:
    """Draws one array."""

    def __init__(self, sampler: ValueSampler, array: t.Array, place: DrawContext) -> None:
        self.sampler = sampler
        self.goals = sampler.goals
        self.solver = sampler.solver
        self.type = array
        self.place = place
        self.each = sampler.layout.size(array.element, place.in_bits)
        self.ends_itself = bool(array.until or array.proceed)
        self.wanted = sampler.wanted(_USUAL, place)
        self.items: list[SymbolicValue] = []
        self.size: e.Expr = e.Const(0)

    def array(self) -> Drawn:
        array, frame, room = self.type, self.place.frame, self.place.room
        self.sampler.ambiguous |= array.lenient
        if stops := self.solver.evaluate(frame.expression(array.stops or UNKNOWN)):
            self.wanted = self.sampler.random.choice(list(stops))
        count = frame.expression(array.count) if array.count else None
        if self.ends_itself or (array.lenient and count):
            most = self.solver.evaluate(count or UNKNOWN)
            return self._elements(_MOST if most is None else min(most, _MOST), None)
        if count is None and room and self.each:
            count = fold(e.Binary("//", room, e.Const(self.each)))
        if count is None:
            return self._elements(_MOST, constant(room))
        if (constant(count) or 0) > _MOST:
            return Drawn(UNKNOWN, e.Binary("*", count, e.Const(self.each)) if self.each else UNKNOWN)
        if (length := self.goals.choose_length(count, self.wanted, array, _MOST)) is not None:
            self.wanted = length
            self.goals.fit(count, e.Const(length), array, slack=False)
        return self._elements(_MOST, None)

    def _elements(self, most: int, room: int | None) -> Drawn:
        """Draw up to `most` elements. If `room` is a size, draw as many as fill it."""
        array, items, frame = self.type, self.items, self.place.frame
        # Past its first few records, a long table is often left empty, as real ones are.
        is_table = self.each and not self.ends_itself and self.sampler.facts.is_record(array.element)
        filled = _USUAL if is_table and not self.goals.takes_risk(0.5) else most
        outer, frame.index = frame.index, e.Const(0)
        while len(items) < most and self._goes_on(room):
            item, size = self._element() if len(items) < filled else Drawn(SymbolicRecord(), e.Const(self.each))
            items.append(item)
            self.size = total([self.size, size])
            is_last = len(items) >= self.wanted and not array.terminator
            if array.until and self.goals.decide(frame.expression(array.until, item), is_last):
                if array.terminator:
                    raise DeadEnd("no element was found that is not the terminator", Code.CHECK, array.span)
                break
            frame.index = e.Const(len(items))
            if self.ends_itself and len(items) > self.wanted + _MOST_UNWANTED:
                raise DeadEnd("no values were found for which this array ends", Code.CHECK, array.span)
        frame.index = outer
        if array.terminator:
            return Drawn(items, total([self.size, e.Const(self.each) if self.each else UNKNOWN]))
        return Drawn(items, self.size)

    def _goes_on(self, room: int | None) -> bool:
        array, is_short = self.type, len(self.items) < self.wanted
        if array.proceed:
            self.sampler.look_ahead(array.proceed, self.place)
            return self.goals.decide(self.place.frame.expression(array.proceed), is_short)
        if room is not None and isinstance(used := self.solver.evaluate(self.size), int):
            return used < room and bool(used or not self.items)
        return is_short or bool(array.until and not array.terminator)

    def _element(self) -> Drawn:
        array, place = self.type, self.place
        inside = place._replace(start=total([place.start, self.size]), room=None, requires=array.requires)
        drawn = self.sampler.draw(array.element, inside)
        if array.requires:
            self.goals.require_or_fail(
                place.frame.expression(array.requires, drawn.value), array, "each element is valid"
            )
        return drawn

"""Arrays whose elements are read when they are asked for."""

from __future__ import annotations

import sys
from array import array
from collections.abc import Iterator
from itertools import count as counting
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, Fault, counted
from binschema.expr.operators import FAILURES
from binschema.runtime.decode.state import short
from binschema.runtime.locations import Place, as_fault
from binschema.runtime.view.lazy import Lazy, Viewing, stop_of

if TYPE_CHECKING:
    from binschema.codegen.view.forms import ArrayForm
    from binschema.runtime.view.records import LazyRecord

# With no count to end it, an array whose elements take no bytes is most likely endless.
_COST_OF_STANDING_STILL = 16


class Offsets:
    """The `starts` of the elements that have been found, and the array's `stop` once there are no more."""

    def __init__(self) -> None:
        self.starts = array("q")
        self.stop: int | None = None
        self.turns = 0


class LazyArray(Lazy):
    """To generated code it is the array's list. `count` is None if the window or a test ends it."""

    form: ArrayForm
    owner: LazyRecord

    def __init__(
        self,
        form: ArrayForm,
        cx: Viewing,
        data: Any,
        start: int,
        end: int,
        place: Place,
        count: int | None,
        owner: LazyRecord,
    ) -> None:
        self.form, self.cx, self.data, self.start, self.end, self.place = form, cx, data, start, end, place
        self.count, self.owner = count, owner
        self.origin, self.depth = cx.origin, cx.depth
        self._latest: tuple[int, Any, Any] = -1, None, None
        if not form.stride:
            self._offsets = Offsets() if cx.offsets is None else cx.offsets.setdefault(place, Offsets())

    def start_of(self, index: int) -> int | None:
        """Where the element starts, or None if the array has no such element."""
        if index < 0 or (self.count is not None and index >= self.count):
            return None
        if not self.form.stride and index >= len(self._offsets.starts):
            self._find(index)
        return self.known_start(index)

    def known_start(self, index: int) -> int | None:
        """The same, without reading anything."""
        if stride := self.form.stride:
            start = self.start + index * stride
            return start if self.count is not None or start < self.end else None
        return self._offsets.starts[index] if index < len(self._offsets.starts) else None

    def element(self, index: int, start: int) -> tuple[int, Any, Any]:
        """The index, the value, and where it stops or a lazy value that knows."""
        if self._latest[0] != index:
            value, stop = self.run(index, self.form["read", ""], index, start)
            self._latest = index, value, stop
        return self._latest

    def _find(self, index: int) -> None:
        """Pass over elements until the start of this one is known, or the array ends."""
        form, offsets, starts = self.form, self._offsets, self._offsets.starts
        until, proceed, skip = form.array.until, form.array.proceed, form["stop", ""]
        limit = self.end if self.count is None and not form.has_test else sys.maxsize
        while offsets.stop is None and (found := len(starts)) <= index:
            position, is_over = self.start, False
            if found and until:
                position, is_over = self._test(found - 1, starts[-1])
            elif found:
                position = self.run(found - 1, skip, found - 1, starts[-1])
            if found and position > self.end:
                self.run(found - 1, _overrun, starts[-1], position)
            if found and position == starts[-1]:
                offsets.turns += 1 if self.count else _COST_OF_STANDING_STILL
                self.run(None, _limit_turns, offsets.turns)
            is_over = is_over or found == self.count or position >= limit
            if is_over or (proceed and not self.run(found, form["proceeds", ""], found, position)):
                offsets.stop = position
            elif form.array.terminator and (tested := self._test(found, position))[1]:
                offsets.stop = tested[0]
            else:
                starts.append(position)
                if form.skims and found < index:
                    self.run(None, LazyArray._skim, index if self.count is None else min(index, self.count - 1))

    def _skim(self, last: int) -> None:
        """Find the starts up to that of `last`, for as long as there is nothing unusual about the elements."""
        starts, skim, end = self._offsets.starts, self.form["skim", ""], self.end
        start = starts[-1]
        try:
            for index in range(len(starts) - 1, last):
                if not start < (start := skim(self, index, start)) < end:
                    break
                starts.append(start)
        except FAILURES as failure:
            as_fault(failure)

    def _test(self, index: int, start: int) -> tuple[int, bool]:
        """Where an element stops, and whether it ends the array."""
        _, value, stop = self.element(index, start)
        stop = stop_of(stop)
        return stop, self.run(index, self.form["until", ""], index, stop, value)

    def _length(self) -> int:
        room, form = self.end - self.start, self.form
        if self.count is not None and not form.has_test:
            # Whoever asks for the length may allocate that much, so the data must be able to hold it.
            if self.count * form.least > room:
                raise short(self.count * form.least, room)
            if not form.least:
                _limit_turns(self, self.count - room)
            return self.count
        if form.stride:
            if room % form.stride:
                message = f"the data ends {counted(room % form.stride, 'byte')} into element {room // form.stride}"
                raise Fault(message, Code.TRUNCATED)
            return room // form.stride
        self._find(sys.maxsize)
        return len(self._offsets.starts)

    def __len__(self) -> int:
        length: int = self.run(None, LazyArray._length)
        return length

    @property
    def stop(self) -> int:
        if self.form.stride:
            return self.start + len(self) * self.form.stride
        self._find(sys.maxsize)
        assert self._offsets.stop is not None
        return self._offsets.stop

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return self.decode()[index]
        position = index + len(self) if index < 0 else index
        if (start := self.start_of(position)) is None:
            raise IndexError("list index out of range")
        return self.element(position, start)[1]

    def __iter__(self) -> Iterator[Any]:
        for index in counting():
            if (start := self.start_of(index)) is None:
                return
            yield self.element(index, start)[1]


def _overrun(items: LazyArray, start: int, stop: int) -> None:
    raise short(stop - start, items.end - start)


def _limit_turns(items: LazyArray, turns: int) -> None:
    items.cx.limits.require("turns", turns, "the number of elements that take no bytes")

"""Whether the bytes of a part of a view are also another member's."""

from __future__ import annotations

from bisect import bisect_left
from itertools import accumulate, count
from operator import itemgetter
from typing import Any

from binschema.base.paths import Keys
from binschema.codegen.view.dependents import Dependents
from binschema.codegen.view.forms import RecordForm
from binschema.codegen.view.outline import Step
from binschema.expr.operators import FAILURES
from binschema.model.members import Field
from binschema.operations.views.parts import Part
from binschema.runtime.locations import Place, as_fault, keys_of
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.records import LazyRecord

_LONG_TABLE = 32


class Overlaps:
    """It lists the members that lie outside their records once, reading their offsets and not their content.

    In the arrays that were `_skimmed`, a span is known only by its element. `_elements` tell the members of one apart.
    """

    def __init__(self, root: Any, data: Any, dependents: Dependents, has_any: bool) -> None:
        self._data, self._dependents = data, dependents
        self._leads: dict[int, list[tuple[Step, bool, bool]]] = {}
        self._spans: list[tuple[int, int, Place]] = []
        self._skimmed: set[Keys] = set()
        self._elements: dict[Keys, Overlaps] = {}
        if has_any:
            self._list(root)
        self._spans.sort(key=itemgetter(0))
        self._furthest = list(accumulate(map(itemgetter(1), self._spans), max))

    def _list(self, value: Any) -> None:
        if isinstance(value, LazyArray):
            for element in () if self._skim(value) else value:
                self._list(element)
        elif isinstance(value, LazyRecord) and value.data is self._data:
            for step, is_outside, holds_more in self._leads_of(value.form):
                if is_outside and value.reaches(step):
                    place = value.place, value.form.sites[step.label]
                    self._spans.append((value["start", step.label], value["stop", step.label], place))
                if holds_more and value.reaches(step):
                    self._list(value["read", step.label][0])
        else:
            self._spans.append((0, len(self._data), None))  # It was read whole, so its members may be anywhere.

    def _skim(self, array: LazyArray) -> bool:
        """List a long table's spans with the decoder's code, which is several times faster, and say if that worked."""
        if array.start_of(_LONG_TABLE) is None or array.data is not self._data:
            return False
        if not self._dependents.can_locate(array.form.array.element):
            return False
        try:
            self._spans += array.run(None, _spans_by_element)
        except FAILURES as failure:
            as_fault(failure)
            return False
        self._skimmed.add(keys_of(array.place))
        return True

    def _leads_of(self, form: RecordForm) -> list[tuple[Step, bool, bool]]:
        """The fields that lie outside the record, or that have such members inside them."""
        if id(form) not in self._leads:
            fields = [(step, step.member) for step in form.steps.values() if isinstance(step.member, Field)]
            leads = [(step, it.placement.is_elsewhere, self._dependents.escapes(it.type)) for step, it in fields]
            self._leads[id(form)] = [lead for lead in leads if lead[1] or lead[2]]
        return self._leads[id(form)]

    def _is_listed(self, parts: list[Part], start: int, stop: int) -> bool:
        keys = parts[-1].keys
        index = bisect_left(self._spans, stop, key=itemgetter(0))
        while index and self._furthest[index - 1] > start:
            first, last, place = self._spans[(index := index - 1)]
            other = keys_of(place)
            if max(first, start) < min(last, stop) and not (other and keys[: len(other)] == other):
                return True
        for part in parts:
            if isinstance(part.holder, LazyArray) and part.keys[:-1] in self._skimmed:
                if part.keys not in self._elements:
                    self._elements[part.keys] = Overlaps(part.holder[part.keys[-1]], self._data, self._dependents, True)
                return self._elements[part.keys]._is_listed(parts, start, stop)
        return False

    def is_shared(self, parts: list[Part], start: int, stop: int) -> bool:
        """Whether a member that neither holds the last of the `parts` nor is in it has any of these bytes."""
        if self._is_listed(parts, start, stop):
            return True
        has_left = False
        for part in reversed(parts):
            if isinstance(record := part.holder, LazyRecord):
                for label, step in record.form.steps.items() if has_left or record.form.has_placed else ():
                    field = step.member
                    if not isinstance(field, Field) or field.placement.is_elsewhere or field.placement.pool:
                        continue
                    is_other = (has_left or step is not part.step) and record.reaches(step)
                    if is_other and max(record["start", label], start) < min(record["stop", label], stop):
                        return True
            # Above a member that lies outside its record, even the parts that hold it are others.
            has_left |= part.member.placement.is_elsewhere
        return False


def _spans_by_element(array: LazyArray) -> list[tuple[int, int, Place]]:
    spans: list[tuple[int, int, Place]] = []
    areas, locate = array.cx.areas, array.form["locate", ""]
    areas.clear()
    for index in count():
        if (start := array.start_of(index)) is None:
            break
        locate(array, index, start)
        for area in areas.values():
            while area.spans:
                first, last, _ = area.spans.pop()
                spans.append((first, last, (array.place, index)))
    return spans

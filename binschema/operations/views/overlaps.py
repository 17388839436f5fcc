"""Whether the bytes of a part of a view are also another member's."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

from binschema.base.paths import Keys
from binschema.codegen.view.dependents import Dependents
from binschema.model.members import Field
from binschema.operations.views.parts import Part
from binschema.runtime.locations import keys_of
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.records import LazyRecord


class Overlaps:
    """It lists the members that lie outside their records once, reading their offsets and not their content."""

    def __init__(self, root: Any, data: Any, dependents: Dependents, has_any: bool) -> None:
        self._data, self._dependents = data, dependents
        self._spans = sorted(self._escaped(root) if has_any else (), key=lambda span: span[0])
        self._furthest = list(accumulate((span[1] for span in self._spans), max))

    def _escaped(self, value: Any) -> Iterator[tuple[int, int, Keys | None]]:
        if isinstance(value, LazyArray):
            for element in value:
                yield from self._escaped(element)
        elif isinstance(value, LazyRecord) and value.data is self._data:
            for label, step in value.form.steps.items():
                if not isinstance(field := step.member, Field):
                    continue
                if field.placement.is_elsewhere and value.reaches(step):
                    yield value["start", label], value["stop", label], (*keys_of(value.place), field.name or label)
                if self._dependents.escapes(field.type) and value.reaches(step):
                    yield from self._escaped(value["read", label][0])
        else:
            yield 0, len(self._data), None  # It was read whole, so its members may be anywhere.

    def is_shared(self, parts: list[Part], start: int, stop: int) -> bool:
        """Whether a member that neither holds the last of the `parts` nor is in it has any of these bytes."""
        keys = parts[-1].keys
        index = bisect_left(self._spans, stop, key=lambda span: span[0])
        while index and self._furthest[index - 1] > start:
            first, last, other = self._spans[(index := index - 1)]
            if max(first, start) < min(last, stop) and (other is None or keys[: len(other)] != other):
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

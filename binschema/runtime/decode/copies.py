"""Copies without cycles, for the lazy members whose value is a record or an array from elsewhere in the tree."""

from __future__ import annotations

from typing import Any

from binschema.limits import Limits
from binschema.runtime.enclosure import Enclosure
from binschema.runtime.lazy_members import Evaluator, Substream, allow_depth


class AcyclicCopier:
    """Makes the copies of one tree. One from which nothing was cut is made once, and counted each time it is used."""

    def __init__(self, evaluator: Evaluator, limits: Limits) -> None:
        self._evaluator = evaluator
        self._limits = limits
        self._copies: dict[int, tuple[Any, int]] = {}
        self._size = self._cuts = 0

    @property
    def is_exhausted(self) -> bool:
        return self._size > self._limits.turns

    def alias(self, value: Any, ancestors: set[int]) -> Any:
        """A copy of a member's value; None if it is one of the `ancestors`, given by `id`, or too much is copied."""
        value = getattr(value, "tree", None) if isinstance(value, Enclosure) else value
        if isinstance(value, (dict, list)) and (id(value) in ancestors or self.is_exhausted):
            self._cuts += 1
            return None
        return self._copy(value, ancestors)

    def _copy(self, value: Any, ancestors: set[int]) -> Any:
        if not isinstance(value, (dict, list)):
            return value
        if known := self._copies.get(id(value)):
            self._size += known[1]
            return known[0]
        size, cuts, is_new = self._size, self._cuts, id(value) not in ancestors
        self._size += 1 + len(value)
        ancestors.add(id(value))
        self._limits.require("data_depth", len(ancestors) // 4, "the nesting")
        copy = self._copy_inside(value, ancestors)
        if is_new:
            ancestors.remove(id(value))
        if cuts == self._cuts:
            self._copies[id(value)] = copy, self._size - size
        return copy

    def _copy_inside(self, value: Any, ancestors: set[int]) -> Any:
        allow_depth(len(ancestors))
        if isinstance(value, list):
            items = (
                self.alias(it, ancestors) if isinstance(it, Enclosure) else self._copy(it, ancestors) for it in value
            )
            return [None if isinstance(item, Substream) else item for item in items]
        if (record := self._evaluator.records.get(id(value))) is None:
            return {key: self._copy(item, ancestors) for key, item in value.items()}
        members, copy = record.shape.members, {}
        for key, item in value.items():
            if key in members and not members[key].is_placed:
                if (item := self.alias(record.values[key], ancestors)) is not None:
                    copy[key] = item
            else:
                copy[key] = self._copy(item, ancestors) if key in self._evaluator.deep else item
        return copy

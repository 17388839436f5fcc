"""The end of a writable view's block: derived values are computed again, and constraints are checked.

Only those that read a changed value or a changed byte are looked at, so a checksum over other bytes costs nothing.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path
from binschema.codegen.view.dependents import Changed, Dependents, checks_of, is_recomputable
from binschema.codegen.view.outline import Step
from binschema.errors import Code, EncodeError
from binschema.expr.operators import FAILURES
from binschema.model.members import Field, Let
from binschema.runtime import coercion
from binschema.runtime.locations import as_fault, keys_of
from binschema.runtime.variables import Missing
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.records import LazyRecord

if TYPE_CHECKING:
    from binschema.operations.views.editing import Draft

_MOST_ROUNDS = 64


class Change(NamedTuple):
    """The part at `keys` was patched, and differs in the bytes from `start` to `stop`."""

    keys: Keys
    start: int
    stop: int
    changed: Changed


class ChangeLog(list[Change]):
    """The changes in order. `under` has their numbers by each path that leads to one, and `kinds` the last of each."""

    def __init__(self) -> None:
        self.under: dict[Keys, list[int]] = {}
        self.kinds: dict[Changed, int] = {}

    def add(self, change: Change) -> None:
        for depth in range(len(change.keys) + 1):
            self.under.setdefault(change.keys[:depth], []).append(len(self))
        self.kinds[change.changed] = len(self)
        self.append(change)

    def since(self, number: int, keys: Keys) -> list[Change]:
        numbers = self.under.get(keys, [])
        return [self[it] for it in numbers[bisect_left(numbers, number) :]]


class NeedsWholePatch(Exception):
    """Something that may depend on a change cannot be looked at on its own."""


def stale(reason: str, path: str) -> EncodeError:
    return EncodeError(f"this would be left stale, as it cannot be computed: {reason}", Code.COMPUTED, path=path)


class Refresher:
    def __init__(self, draft: Draft, dependents: Dependents) -> None:
        self._draft, self._dependents, self._log = draft, dependents, draft.changes

    def recompute(self) -> None:
        """Store each affected value, which is a change too, until there are no more."""
        draft, log = self._draft, self._log
        seen: dict[tuple[Keys, str], int] = {}
        for _ in range(_MOST_ROUNDS):
            count = len(log)
            for keys, step in [(keys_of(record.place), step) for record, step in self._exposed()]:
                if not (isinstance(field := step.member, Field) and field.value):
                    continue
                if self._is_affected(record := draft.find(keys), step, seen.get((keys, step.label), 0)):
                    self._recompute_field(record, step, field)
                if draft.changes is not log:
                    return  # The whole was patched, which leaves nothing stale.
                seen[keys, step.label] = len(log)
            if len(log) == count:
                return
        raise NeedsWholePatch

    def _recompute_field(self, record: LazyRecord, step: Step, field: Field) -> None:
        assert field.value
        if field.name is None or not is_recomputable(field.value):
            raise NeedsWholePatch
        keys = (*keys_of(record.place), field.name)
        try:
            expected, unless = record["expected", step.label]
        except Missing as missing:
            if keys in self._log.under:
                return  # The caller has set it.
            raise stale(missing.message, format_path(keys)) from None
        except FAILURES as failure:
            fault = as_fault(failure)
            raise EncodeError(fault.message, fault.code, field.span, path=format_path(keys)) from None
        actual = self._draft.decode(record[field.name])
        if actual != unless and not coercion.same(actual, expected):
            self._draft.store(keys, expected, is_derived=True)

    def check(self) -> None:
        """Refuse values that break a constraint, or for which a virtual member cannot be computed."""
        for record, step in self._exposed() if self._draft.changes is self._log else ():
            member = step.member
            if (not isinstance(member, Field) or member.requires) and self._is_affected(record, step, 0):
                for check in self._draft.trace(record, ("require", step.label)).report.failed:
                    path = format_path((*keys_of(record.place), *step.names))
                    raise EncodeError(check.message, Code.CHECK, member.span, path=path)

    def _is_affected(self, record: LazyRecord, step: Step, since: int) -> bool:
        """Whether the step's checks read what a change made different, from the one of this number on."""
        log, definition, outermost = self._log, record.form.definition, record
        while outermost.owner is not None:
            outermost = outermost.owner
        guards = [test for choice, _ in step.arms() for test in choice.tests]
        reads = self._dependents.of_checks(step.member, definition, guards)
        if step.names and log.since(since, (*keys_of(record.place), step.names[0])):
            return True
        if reads.outward or reads.anything:
            kinds = [kind for kind, last in log.kinds.items() if last >= since]
            changes = log[since:] if reads.ranges else []
        else:
            changes = log.since(since, keys_of(outermost.place))
            kinds = [change.changed for change in changes]
        if any(kind.is_read(reads, definition.name) for kind in kinds):
            return True
        spans = record["ranges", step.label] if reads.ranges and changes else ()
        return any(start < change.stop and change.start < stop for start, stop in spans for change in changes)

    def _exposed(self) -> list[tuple[LazyRecord, Step]]:
        """The members that the changes may have affected, those inside before those around them."""
        if not self._log:
            return []
        names, members = (frozenset[Any]().union(*it) for it in zip(*self._log.kinds, strict=True))
        paths: dict[Any, Any] = {}
        for change in self._log:
            branch = paths
            for key in change.keys:
                branch = branch.setdefault(key, {})
        return list(self._visit(self._draft.root, paths, Changed(names, members)))

    def _visit(self, value: Any, paths: dict[Any, Any], changed: Changed) -> Iterator[tuple[LazyRecord, Step]]:
        if not isinstance(value, (LazyRecord, LazyArray)) or value.data is not self._draft.data:
            raise NeedsWholePatch
        is_exposed, definition = self._dependents.is_exposed, value.form.definition
        if isinstance(value, LazyArray):
            visits_all = is_exposed(value.form.array, definition, changed)
            if visits_all and value.form.array.requires:
                raise NeedsWholePatch
            for index in range(len(value)) if visits_all else [index for index in paths if paths[index]]:
                yield from self._visit(value[index], paths.get(index, {}), changed)
            return
        steps = value.form.steps
        for label, step in steps.items():
            if isinstance(field := step.member, Field):
                below = paths.get(field.name, {})
                if (below or is_exposed(field.type, definition, changed)) and value.reaches(step):
                    yield from self._visit(value["read", label][0], below, changed)
        for step in steps.values():
            if (isinstance(step.member, Let) or checks_of(step.member)) and value.reaches(step):
                yield value, step

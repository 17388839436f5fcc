"""A view whose members can be set.

Setting one patches the smallest part around it that can be encoded on its own, and on which no other part's layout
depends. At worst that is the root, and this is `patch`. When the block ends, the derived values outside those parts
that read a changed value or byte are computed again, and stored in the same way, until none changes. All of that
happens in a private copy, of which only the bytes that differ are written back.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

from binschema.base.paths import Keys, format_path
from binschema.codegen.view.dependents import Changed, Dependents, checks_of, is_recomputable
from binschema.codegen.view.outline import Step
from binschema.errors import Code, DecodeError, EncodeError, Error, SchemaWarning, counted
from binschema.expr.operators import FAILURES
from binschema.model import types as t
from binschema.model.members import Field
from binschema.operations import decoding, patching
from binschema.operations.engine import Engine, Inputs
from binschema.operations.readback import differences
from binschema.operations.views.overlaps import Overlaps
from binschema.operations.views.parts import Part, engine_for, parts_along
from binschema.operations.views.reading import Document
from binschema.operations.views.storage import storage_of
from binschema.runtime import coercion
from binschema.runtime.locations import as_fault, keys_of
from binschema.runtime.run import Missing
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.records import LazyRecord

_MOST_ROUNDS = 64


class Change(NamedTuple):
    """The part at `keys` was patched, and differs in the bytes from `start` to `stop`."""

    keys: Keys
    start: int
    stop: int
    changed: Changed


class _NeedsWholePatch(Exception):
    """Something that may depend on a change cannot be looked at on its own."""


class Draft(Document):
    """`_changes` are those whose dependents have not been refreshed."""

    def __init__(self, engine: Engine, target: Any, inputs: Inputs, at: int) -> None:
        self._storage = storage_of(target)
        self._was_open = False
        self._changes: list[Change] = []
        self._warnings: list[SchemaWarning] = []
        self._dependents = engine.program.shared(Dependents, engine.program)
        # To `patch`, a section that is named like a field is a new value for it.
        sections = {name: section for name, section in inputs.sections.items() if name not in engine.byte_fields}
        try:
            super().__init__(engine, self._storage.data, inputs._replace(sections=sections), at)
        except BaseException:
            self._storage.close()
            raise
        self.cx.offsets = {}

    def begin(self) -> None:
        if self._was_open:
            raise TypeError("a writable view serves one `with` block; open another")
        self.is_writable = self._was_open = True

    def end(self, commit: bool) -> None:
        self.is_writable = is_written = False
        try:
            if commit:
                self.ask(self._refresh)
                for warning in {str(warning): warning for warning in self._warnings}.values():
                    warnings.warn(warning, stacklevel=3)
                self._storage.commit()
                is_written = True
        finally:
            self._storage.close()
            if not is_written:
                self._storage.discard()
                self._reopen(())

    def set(self, keys: Keys, value: Any) -> None:
        self.ask(self._store, keys, value, False)

    def _reopen(self, keys: Keys) -> None:
        """Forget what has been read, save where the elements are of the arrays that are not under `keys`."""
        offsets = self.cx.offsets or {}
        self.cx.offsets = {place: it for place, it in offsets.items() if keys_of(place)[: len(keys)] != keys}
        self.edition += 1
        self.root = self.ask(self.open_root)

    @cached_property
    def _overlaps(self) -> Overlaps:
        return Overlaps(self.root, self.data, self._dependents, self._dependents.escapes(self.engine.root.type))

    # Setting

    def _store(self, keys: Keys, value: Any, is_derived: bool) -> None:
        parts = list(parts_along(self.engine, self.root, keys, self.data))
        for part in parts:
            if part.member.value and not is_derived:
                message = "this is computed, so it cannot be set; it is refreshed when the block ends"
                raise EncodeError(message, Code.COMPUTED, part.member.span, path=format_path(part.keys))
        # Without a value the member takes its default, which its record knows.
        while parts and not (value is not None and self._patch_part(parts, keys, value)):
            # Any larger part has the derived field's expression in it, and computes that itself.
            parts = [] if is_derived else parts[:-1]
        if not parts:
            self._patch_whole({} if is_derived else {format_path(keys): value}, keys)

    def _patch_part(self, parts: list[Part], keys: Keys, value: Any) -> bool:
        """Set a member by patching the last of the parts, unless more than that part would have to change."""
        part, program = parts[-1], self.engine.program
        start, stop = part.span()
        field = part.alone(stop - start)
        if stop > len(self.data) or not self._dependents.is_self_contained(field):
            return False
        engine = program.shared(engine_for, program, field, part.holder.form.definition.semantics)
        own = (field.name or part.keys[-1], *keys[len(part.keys) :])
        inputs = self.inputs._replace(sections=self.cx.sections, arguments=(), payload=None)
        old = self._bytes(start, stop, keys)
        try:
            new = self._patch(engine, old, {format_path(own): value}, inputs, 0, part)
            before, after = (decoding.read(engine, it, inputs, 0, False, False)[0] for it in (old, new))
        except DecodeError:
            return False  # The root's patch says where the fault is.
        _require_same_size(old, new, keys)
        changed = _changed(parts, before, after)
        if old != new and (self._dependents.moves_layout(changed) or self._overlaps.is_shared(parts, start, stop)):
            return False
        if span := self._storage.write(start, new):
            self._changes.append(Change(part.keys, *span, changed))
            self._reopen(part.keys)
        return True

    def _patch_whole(self, changes: dict[str, Any], keys: Keys) -> None:
        old = self._bytes(0, len(self.data), keys)
        new = self._patch(self.engine, old, changes, self.inputs, self.at, None)
        _require_same_size(old, new, keys)
        self._storage.write(0, new)
        self._changes.clear()
        vars(self).pop("_overlaps", None)
        self._reopen(())

    def _bytes(self, start: int, stop: int, keys: Keys) -> bytes:
        if stop - start > self.engine.limits.fill_size:
            fault = self.engine.limits.exceeded("fill_size", f"setting this means encoding {stop - start} bytes, which")
            raise EncodeError(fault.message, fault.code, path=format_path(keys))
        return bytes(self.data[start:stop])

    def _patch(
        self, engine: Engine, old: bytes, changes: dict[str, Any], inputs: Inputs, at: int, part: Part | None
    ) -> bytes:
        try:
            new, cx = patching.patch_quietly(engine, old, changes, inputs, at, False, is_changed=True)
        except EncodeError as error:
            _relocate(error, part)
            raise
        for note in cx.warnings:
            _relocate(note, part)
            if note.code == Code.NOT_RECOMPUTED:
                raise _stale(note.message.partition(": ")[2], note.path or "")
        self._warnings += cx.warnings
        return new

    # Refreshing

    def _refresh(self) -> None:
        try:
            self._recompute()
            self._check_constraints()
        except _NeedsWholePatch:
            self._patch_whole({}, self._changes[0].keys)

    def _recompute(self) -> None:
        seen: dict[tuple[Keys, str], int] = {}
        for _ in range(_MOST_ROUNDS):
            count = len(self._changes)
            for keys, label in [(keys_of(record.place), step.label) for record, step in self._exposed()]:
                record = self.find(keys)
                step, news = record.form.steps[label], self._changes[seen.get((keys, label), 0) :]
                if isinstance(step.member, Field) and step.member.value and self._is_affected(record, step, news):
                    self._recompute_field(record, step, step.member)
                if not self._changes:
                    return  # The whole was patched, which leaves nothing stale.
                seen[keys, label] = len(self._changes)
            if len(self._changes) == count:
                return
        raise _NeedsWholePatch

    def _recompute_field(self, record: LazyRecord, step: Step, field: Field) -> None:
        assert field.value
        if field.name is None or not is_recomputable(field.value):
            raise _NeedsWholePatch
        keys = (*keys_of(record.place), field.name)
        try:
            expected, unless = record["expected", step.label]
        except Missing as missing:
            raise _stale(missing.message, format_path(keys)) from None
        except FAILURES as failure:
            fault = as_fault(failure)
            raise EncodeError(fault.message, fault.code, field.span, path=format_path(keys)) from None
        actual = self.decode(record[field.name])
        if actual != unless and not coercion.same(actual, expected):
            self._store(keys, expected, True)

    def _check_constraints(self) -> None:
        for record, step in self._exposed():
            has_constraint = checks_of(step.member) != [getattr(step.member, "value", None)]
            if has_constraint and self._is_affected(record, step, self._changes):
                for check in self.trace(record, ("require", step.label)).report.failed:
                    raise EncodeError(check.message, Code.CHECK, check.span, path=check.path, offset=check.offset)

    def _is_affected(self, record: LazyRecord, step: Step, changes: list[Change]) -> bool:
        """Whether the step's checks read what any of the changes made different."""
        definition, place = record.form.definition, keys_of(record.place)
        guards = [test for choice, _ in step.arms() for test in choice.tests]
        reads, own = self._dependents.of_checks(step.member, definition, guards), (*place, *step.names[:1])
        for change in changes:
            if change.changed.is_read(reads, definition.name) or (step.names and change.keys[: len(own)] == own):
                return True
        if not (reads.ranges and changes):
            return False
        spans = record["ranges", step.label]
        return any(start < change.stop and change.start < stop for start, stop in spans for change in changes)

    def _exposed(self) -> list[tuple[LazyRecord, Step]]:
        """The members with checks that the changes may have affected, those inside before those around them."""
        if not self._changes:
            return []
        changed = Changed(
            *(frozenset[Any]().union(*it) for it in zip(*(it.changed for it in self._changes), strict=True))
        )
        paths: dict[Any, Any] = {}
        for change in self._changes:
            branch = paths
            for key in change.keys:
                branch = branch.setdefault(key, {})
        return list(self._visit(self.root, paths, changed))

    def _visit(self, value: Any, paths: dict[Any, Any], changed: Changed) -> Iterator[tuple[LazyRecord, Step]]:
        if not isinstance(value, LazyRecord | LazyArray) or value.data is not self.data:
            raise _NeedsWholePatch
        is_exposed, definition = self._dependents.is_exposed, value.form.definition
        if isinstance(value, LazyArray):
            array: t.Array = value.form.array
            visits_all = is_exposed(array, definition, changed)
            if visits_all and array.requires:
                raise _NeedsWholePatch
            for index in range(len(value)) if visits_all else [index for index in paths if paths[index]]:
                yield from self._visit(value[index], paths.get(index, {}), changed)
            return
        for label, step in value.form.steps.items():
            if isinstance(field := step.member, Field):
                below = paths.get(field.name, {})
                if (below or is_exposed(field.type, definition, changed)) and value.reaches(step):
                    yield from self._visit(value["read", label][0], below, changed)
        yield from (
            (value, step) for step in value.form.steps.values() if checks_of(step.member) and value.reaches(step)
        )


def _changed(parts: list[Part], before: Any, after: Any) -> Changed:
    """The names that a patch of the last of the parts has touched, given that part's trees."""
    part, found = parts[-1], list(differences(before, after, ()))
    names = {str(key) for path in (part.keys, *(path for path, _, _ in found)) for key in path}
    names.update(_names_in([values for _, *values in found]))
    members = {(it.holder.form.definition.name, str(it.keys[-1])) for it in parts}
    members.update((part.holder.form.definition.name, str(path[0])) for path, _, _ in found)
    return Changed(frozenset(names), frozenset(members))


def _names_in(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from map(str, value)
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _names_in(item)


def _require_same_size(old: bytes, new: bytes, keys: Keys) -> None:
    if more := len(new) - len(old):
        takes = f"{counted(abs(more), 'byte')} {'more' if more > 0 else 'less'}"
        message = f"this value takes {takes} than the one it replaces; a view keeps every size, so use `patch`"
        raise EncodeError(message, Code.LENGTH, path=format_path(keys))


def _stale(reason: str, path: str) -> EncodeError:
    return EncodeError(f"this would be left stale, as it cannot be computed: {reason}", Code.COMPUTED, path=path)


def _relocate(problem: Error | SchemaWarning, part: Part | None) -> None:
    """Give the path from the root to what was reported of a part."""
    if part:
        rest = (problem.path or "").removeprefix(part.member.name or str(part.keys[-1]))
        problem.path, problem.offset = format_path(part.keys) + rest, None

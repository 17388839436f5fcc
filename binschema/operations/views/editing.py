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
from typing import Any

from binschema.base.paths import Keys, format_path
from binschema.codegen.view.dependents import Changed, Dependents
from binschema.errors import Code, DecodeError, EncodeError, Error, SchemaWarning, counted
from binschema.model.timing import needs_inputs
from binschema.operations import decoding, patching
from binschema.operations.engine import Engine, Inputs
from binschema.operations.readback import differences
from binschema.operations.views.overlaps import Overlaps
from binschema.operations.views.parts import Part, engine_for, parts_along
from binschema.operations.views.reading import Document
from binschema.operations.views.refreshing import Change, ChangeLog, NeedsWholePatch, Refresher, stale
from binschema.operations.views.storage import storage_of
from binschema.runtime.locations import keys_of


class Draft(Document):
    """`changes` are those whose dependents have not been refreshed."""

    def __init__(self, engine: Engine, target: Any, inputs: Inputs, at: int) -> None:
        self._storage = storage_of(target)
        self._was_open = False
        self._replaced: dict[Keys, int] = {}
        self.changes = ChangeLog()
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
        # A view that never gets its `with` block must not keep others out.
        self._storage.unlock()

    def begin(self) -> None:
        if self._was_open:
            raise TypeError("a writable view serves one `with` block; open another")
        self._storage.lock()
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
        edition = self.edition
        self.ask(self.store, keys, value)
        if self.edition != edition:
            self._replaced[keys] = self.edition

    def was_replaced(self, keys: Keys, edition: int) -> bool:
        return any(self._replaced.get(keys[:depth], 0) > edition for depth in range(1, len(keys) + 1))

    def _reopen(self, keys: Keys | None) -> None:
        """Forget what has been read. Only the arrays under `keys` forget where their elements are."""
        if keys is not None and (offsets := self.cx.offsets):
            self.cx.offsets = {place: it for place, it in offsets.items() if keys_of(place)[: len(keys)] != keys}
        self.edition += 1
        self.root = self.ask(self.open_root)

    @cached_property
    def _overlaps(self) -> Overlaps:
        return Overlaps(self.root, self.data, self._dependents, self._dependents.escapes(self.engine.root.type))

    def store(self, keys: Keys, value: Any, is_derived: bool = False) -> None:
        parts = list(parts_along(self.engine, self.root, keys, self.data))
        for part in parts:
            if part.member.value and not (is_derived or needs_inputs(part.member.value)):
                if part.member.policy.unless is not None:
                    parts = []  # It may be given the value that means "not computed", as the root's patch knows.
                    break
                message = "this is computed, so it cannot be set; it is refreshed when the block ends"
                raise EncodeError(message, Code.COMPUTED, part.member.span, path=format_path(part.keys))
        if not is_derived and any(part.member.policy.frozen for part in parts):
            parts = []  # Its condition reads other members.
        # Without a value the member takes its default, which its record knows.
        while parts and not (value is not None and self._patch_part(parts, keys, value, is_derived)):
            # Any larger part has the derived field's expression in it, and computes that itself.
            parts = [] if is_derived else parts[:-1]
        if not parts:
            self._patch_whole({} if is_derived else {format_path(keys): value}, keys)

    def _patch_part(self, parts: list[Part], keys: Keys, value: Any, is_derived: bool) -> bool:
        """Set a member by patching the last of the parts, unless more than that part would have to change."""
        part, program = parts[-1], self.engine.program
        start, stop = part.span()
        # Whether a value that comes from the caller's inputs may be set is for the patch to say.
        field = part.alone(stop - start).replace(value=None if is_derived else part.member.value)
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
            self.changes.add(Change(part.keys, *span, changed))
            self._reopen(part.keys if _has_array(before) else None)
        return True

    def _patch_whole(self, changes: dict[str, Any], keys: Keys) -> None:
        old = self._bytes(0, len(self.data), keys)
        new = self._patch(self.engine, old, changes, self.inputs, self.at, None)
        _require_same_size(old, new, keys)
        self._storage.write(0, new)
        self.changes = ChangeLog()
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
                raise stale(note.message.partition(": ")[2], note.path or "")
        self._warnings += cx.warnings
        return new

    def _refresh(self) -> None:
        refresher = Refresher(self, self._dependents)
        try:
            refresher.recompute()
            refresher.check()
        except NeedsWholePatch:
            self._patch_whole({}, self.changes[0].keys)


def _changed(parts: list[Part], before: Any, after: Any) -> Changed:
    """The names that a patch of the last of the parts has touched, given that part's trees."""
    part, found = parts[-1], list(differences(before, after, ()))
    names = {key for path in (part.keys, *(path for path, _, _ in found)) for key in path if isinstance(key, str)}
    names.update(_names_in([values for _, *values in found]))
    members = {(it.holder.form.definition.name, str(it.keys[-1])) for it in parts if it.step}
    members.update((part.holder.form.definition.name, str(path[0])) for path, _, _ in found if part.step)
    return Changed(frozenset(names), frozenset(members))


def _has_array(tree: Any) -> bool:
    return isinstance(tree, list) or (isinstance(tree, dict) and any(map(_has_array, tree.values())))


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


def _relocate(problem: Error | SchemaWarning, part: Part | None) -> None:
    """Give the path from the root to what was reported of a part."""
    if part:
        rest = (problem.path or "").removeprefix(part.member.name or str(part.keys[-1]))
        problem.path, problem.offset = format_path(part.keys) + rest, None

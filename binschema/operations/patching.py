"""Patching: decoding, setting some paths, and encoding again around the bytes that were not read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from binschema.base.paths import Keys, assign, format_path, parse_path
from binschema.base.recursion import raise_recursion_limit
from binschema.errors import Code, DecodeError, EncodeError, Fault
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.operations import decoding, encoding
from binschema.operations.arguments import named
from binschema.operations.engine import Engine, Inputs
from binschema.operations.files import read_file
from binschema.report import Change
from binschema.runtime import coercion
from binschema.runtime.blob import Blob
from binschema.runtime.locations import keys_of
from binschema.runtime.root_extras import RootList


def patch(engine: Engine, data: Any, changes: Mapping[str, Any], inputs: Inputs, at: int, keep: bool) -> bytes:
    tree, size = decoding.read(engine, data, inputs, at, verify=False, exact=False)
    before = tree = tree.as_record() if isinstance(tree, RootList) else tree
    rest, sections = Blob(data, at + size, len(data)), dict(inputs.sections)
    forced: set[Keys] = {(name,) for name in sections if name in engine.byte_fields}
    for path, value in named("changes", changes, "paths").items():
        try:
            if path == inputs.payload:
                sections[path] = coercion.octets(value, engine.limits, 0, read_file)
            else:
                keys = _resolved(tree, parse_path(path))
                engine.limits.require("data_depth", len(keys) // 3, "this path's nesting")
                raise_recursion_limit(1000 + len(keys))
                tree = assign(tree, parse_path(path), value)
                forced.add(keys)
        except Fault as fault:
            raise EncodeError(fault.message, fault.code, path=path) from None
    if inputs.payload:
        rest = Blob.of(sections.setdefault(inputs.payload, rest))
    inputs = inputs._replace(sections=sections, payload=None)

    patching = _Patch(engine, inputs, frozenset(forced), keep)
    body = patching.anchored(before, tree, size)
    if patching.settles:
        body = patching.reconciled(body)
    return b"".join([data[:at], body, bytes(rest)])


class _Patch(NamedTuple):
    """The steps from a tree in which the paths in `forced` were set, to its bytes."""

    engine: Engine
    inputs: Inputs
    forced: frozenset[Keys]
    keep: bool

    @property
    def settles(self) -> bool:
        """Whether the first bytes are only a step, because fields may lie under those that were set."""
        return bool(self.forced) and self.engine.reach.may_overlap and not self.engine.reach.is_data_driven

    def encode(self, tree: Any, final: bool = False) -> tuple[bytes, dict[Keys, Keys]]:
        """The bytes; and the members that overlap others, by the paths of the fields that place them."""
        cx = encoding.writing(self.engine, self.inputs, self.keep)
        cx.forced, cx.lacks_inputs = self.forced, True
        body = bytes(encoding.generate(self.engine, cx, tree, self.inputs, final or not self.settles))
        crowded = (
            member
            for member, spans in cx.movable
            if sum(max(member.start, start) < min(member.stop, stop) for start, stop in spans) > 1
        )
        return body, {keys_of(member.term.place): keys_of(member.place) for member in crowded}

    def spaced(self, before: Any, tree: Any) -> bytes:
        """Where members have grown into each other, those that an offset places move to the end of their record."""
        body, crowded = self.encode(tree)
        if not (crowded and self.forced):
            return body
        meant = self.forced | self._replace(forced=frozenset(), keep=True).encode(before)[1].keys()
        if not (new := {offset: member for offset, member in crowded.items() if offset not in meant}):
            return body
        grown = [offset for offset, member in new.items() if any(path[: len(member)] == member for path in self.forced)]
        for offset in grown or new:
            tree = assign(tree, offset, None)
        body, crowded = self.encode(tree)
        for offset in crowded.keys() - meant:
            message = f"this would overlap another field; set `{format_path(offset)}` to move it"
            raise EncodeError(message, Code.OVERLAP, path=format_path(crowded[offset]))
        return body

    def anchored(self, before: Any, tree: Any, size: int) -> bytes:
        """The bytes, which keep their `size` if the root ends in fill and then something that must not move."""
        body, record = self.spaced(before, tree), self.engine.root.type
        if len(body) == size or not isinstance(record, t.Record):
            return body
        for field in stored_fields(record.members):
            if field.placement.anchored and field.name and field.name in tree and (field.name,) not in self.forced:
                fill = bytes([record.fill if field.placement.fill is None else field.placement.fill])
                content = bytes(tree[field.name]).lstrip(fill)
                room, growth = len(tree[field.name]) - len(content), len(body) - size
                if not (room and content):
                    continue
                if growth > room:
                    message = f"what comes before this grows by {growth} bytes, but there is room for {room}"
                    raise EncodeError(message, Code.SIZE, field.span, path=field.name)
                return self.spaced(before, {**tree, field.name: fill * (room - growth) + content})
        return body

    def reconciled(self, body: bytes) -> bytes:
        """The fields that lie under one that was set have changed too, and others may derive from them."""
        try:
            tree, _ = decoding.read(self.engine, body, self.inputs, 0, verify=False, exact=False)
        except DecodeError as error:
            message = f"the patched data would not decode: {error.message}"
            raise EncodeError(message, error.code, error.span, path=error.path) from None
        return self.encode(tree, final=True)[0]


def _resolved(tree: Any, keys: Keys) -> Keys:
    """The path of the member that is set: with indices from the front, and none into a byte string."""
    path: list[str | int] = []
    for key in keys:
        if isinstance(tree, bytes):
            break
        if isinstance(tree, list) and isinstance(key, int):
            key += len(tree) * (key < 0)
            tree = tree[key] if 0 <= key < len(tree) else None
        else:
            tree = tree.get(key) if isinstance(tree, dict) else None
        path.append(key)
    return tuple(path)


def changed(engine: Engine, before: Any, after: bytes, inputs: Inputs, at: int) -> tuple[Change, ...]:
    """The stored fields whose values differ."""
    old, new = (
        decoding.trace(engine, data, inputs, at, False, verify=False, notes=True, shares=False)
        for data in (before, after)
    )
    entries = {entry.keys: entry for entry in (*old.entries, *new.entries)}
    changes = []
    for keys, was, now in _differences(old.value, new.value, ()):
        holders = [entries[keys[:depth]] for depth in range(len(keys), 0, -1) if keys[:depth] in entries]
        if all(entry.form != "virtual" for entry in holders):
            changes.append(Change(format_path(keys), holders[0].offset if holders else at, was, now))
    return tuple(changes)


def _differences(old: Any, new: Any, keys: Keys) -> Iterator[tuple[Keys, Any, Any]]:
    if isinstance(old, list) and isinstance(new, list):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            if not str(key).startswith("$"):
                yield from _differences(old.get(key), new.get(key), (*keys, key))
    elif old != new and not (isinstance(old, float) and isinstance(new, float) and coercion.same(old, new)):
        yield keys, old, new

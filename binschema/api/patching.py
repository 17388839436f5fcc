"""Patching: decoding, setting some paths, and encoding again around the bytes that were not read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from binschema.api import decoding, encoding
from binschema.api.engine import Engine, Inputs
from binschema.api.leftovers import RootList
from binschema.errors import DecodeError, EncodeError, Fault
from binschema.paths import Keys, assign, format_path, parse_path
from binschema.report import Change
from binschema.runtime import given
from binschema.runtime.blob import Blob


def patch(engine: Engine, data: Any, changes: Mapping[str, Any], inputs: Inputs, at: int, keep: bool) -> bytes:
    tree, size = decoding.read(engine, data, inputs, at, verify=False, exact=False)
    tree = tree.as_record() if isinstance(tree, RootList) else tree
    rest, sections = Blob(data, at + size, len(data)), dict(inputs.sections)
    forced: set[Keys] = {(name,) for name in sections if name in engine.byte_fields}
    for path, value in changes.items():
        try:
            if path == inputs.payload:
                sections[path] = given.octets(value, engine.limits)
            else:
                keys = _resolved(tree, parse_path(path))
                tree = assign(tree, parse_path(path), value)
                forced.add(keys)
        except Fault as fault:
            raise EncodeError(fault.message, fault.code, path=path) from None
    if inputs.payload:
        rest = Blob.of(sections.setdefault(inputs.payload, rest))
    inputs = inputs._replace(sections=sections, payload=None)

    def encode(values: Any, final: bool = True) -> bytes:
        cx = encoding.writing(engine, inputs, keep)
        cx.forced, cx.lacks_inputs = frozenset(forced), True
        return bytes(encoding.generate(engine, cx, values, inputs, final))

    settles = bool(forced) and engine.survey.may_overlap and not engine.survey.is_dynamic
    body = encode(tree, final=not settles)
    if settles:
        # The fields that lie under one that was set have changed too, and others may derive from them.
        try:
            body = encode(decoding.read(engine, body, inputs, 0, verify=False, exact=False)[0])
        except DecodeError as error:
            message = f"the patched data would not decode: {error.message}"
            raise EncodeError(message, error.code, error.span, path=error.path) from None
    return b"".join([data[:at], body, bytes(rest)])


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
    elif old != new and not (isinstance(old, float) and isinstance(new, float) and given.same(old, new)):
        yield keys, old, new

"""The values that `--values` and `--set` give. Text stays text, for the encoder to convert by type."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from binschema.base.paths import Keys, assign, format_path, parse_path
from binschema.base.source import Source
from binschema.cli.call import UsageError
from binschema.cli.job import Job
from binschema.errors import EncodeError, Fault
from binschema.model import types
from binschema.model.lookup import content, members_of
from binschema.model.members import Field
from binschema.model.module import Module


def values(job: Job) -> Any:
    """The tree in the value file with each `--set` applied, or None if there is neither."""
    tree = None
    if job.call.values is not None:
        from binschema.formats.values import value_files

        source = job.inputs.text(job.call.values, EncodeError)
        notation = job.call.notation or value_files.notation_of(source, job.schema.language)
        tree = value_files.read(source, notation, job.schema)
    for keys, value in _settings(job):
        try:
            tree = assign(tree, keys, value)
        except Fault as fault:
            raise EncodeError(fault.message, fault.code, path=format_path(keys)) from None
    return tree


def changes(job: Job) -> dict[str, Any]:
    """What `--set` gives, by path."""
    return {format_path(keys): value for keys, value in _settings(job)}


def keys_of(path: str) -> Keys:
    """The keys of a path that was typed."""
    try:
        return parse_path(path)
    except Fault as fault:
        raise UsageError(fault.message, fault.code) from None


def _settings(job: Job) -> Iterator[tuple[Keys, Any]]:
    for path, text in job.call.settings:
        keys = keys_of(path)
        if text.startswith("@") and not text.startswith("@@"):
            yield keys, job.inputs.section(text[1:]).content
        elif text.startswith(("[", "{")) and _has_parts(job.schema.module, job.schema.root.type, keys):
            from binschema.formats.values import yaml_values

            yield keys, yaml_values.read(Source(text, f"<--set {path}>"), job.limits)
        else:
            yield keys, text.removeprefix("@")


def _has_parts(module: Module, root: types.Type, keys: Keys) -> bool:
    """Whether the field at `keys` is surely not text, so that brackets in its value are a list or record."""
    found = list(_forms(module, root, set()))
    for key in keys:
        found = [form for holder in found for part in _parts(holder, key) for form in _forms(module, part, set())]
    return bool(found) and all(isinstance(form, types.Array | types.Record | types.Bytes) for form in found)


def _parts(holder: types.Type, key: str | int) -> list[types.Type]:
    match holder:
        case types.Array(element) if isinstance(key, int):
            return [element]
        case types.Record(members):
            return [m.type for m in members_of(members) if isinstance(m, Field) and m.name == key]
    return []


def _forms(module: Module, type: types.Type | None, seen: set[str]) -> Iterator[types.Type]:
    """The types that give `type` its value, below those that only say how it is stored."""
    match None if type is None else content(type):
        case types.Named(name):
            if name not in seen:
                yield from _forms(module, module.definitions[name].type, seen | {name})
        case types.Select(_, then, otherwise):
            yield from _forms(module, then, seen)
            yield from _forms(module, otherwise, seen)
        case form if form is not None:
            yield form

"""The values that `--values` and `--set` give. Text stays text, for the encoder to convert by type."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, SupportsBytes

from binschema.base.paths import Keys, assign, format_path, parse_path, select
from binschema.base.source import Source
from binschema.cli.call import UsageError
from binschema.cli.job import Job
from binschema.errors import Code, DecodeError, EncodeError, Fault
from binschema.model import types
from binschema.model.lookup import content, members_of
from binschema.model.members import Field, Let
from binschema.model.module import Module
from binschema.runtime import coercion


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


def confirm_virtual(job: Job, generated: SupportsBytes) -> None:
    """Refuse a `--set` of a `let` that had no effect. The encoder takes it for stale where its inputs are given."""
    module, root = job.schema.module, job.schema.root.type
    texts = {keys_of(path): text for path, text in job.call.settings}
    virtual = {keys: text for keys, text in texts.items() if _is_virtual(module, root, keys)}
    if not virtual:
        return
    with suppress(DecodeError, Fault):  # With --keep the bytes need not decode.
        tree = job.schema.decode(bytes(generated), verify=False, **job.running)
        for keys, text in virtual.items():
            found = select(tree, keys)
            # An enum decodes to its name, which cannot be compared with a number here.
            is_comparable = isinstance(found, (int, float)) or (
                isinstance(found, str) and coercion.as_integer(text) is None
            )
            if is_comparable and not coercion.same(found, text):
                message = f"other given values make this {coercion.shown(found)}, not {text}; set those instead"
                raise EncodeError(message, Code.COMPUTED, path=format_path(keys))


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
    found = _forms_at(module, root, keys)
    return bool(found) and all(isinstance(form, (types.Array, types.Record, types.Bytes)) for form in found)


def _is_virtual(module: Module, root: types.Type, keys: Keys) -> bool:
    records = [form for form in _forms_at(module, root, keys[:-1]) if isinstance(form, types.Record)]
    return any(isinstance(m, Let) and (m.name,) == keys[-1:] for it in records for m in members_of(it.members))


def _forms_at(module: Module, root: types.Type, keys: Keys) -> list[types.Type]:
    found = list(_forms(module, root, set()))
    for key in keys:
        found = [form for holder in found for part in _parts(holder, key) for form in _forms(module, part, set())]
    return found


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

"""Comparing two files field by field, for `Schema.diff` and for the changes that `Schema.patched` reports."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path
from binschema.base.recursion import raise_recursion_limit
from binschema.model.declarations import Declaration
from binschema.operations import alignment, decoding
from binschema.operations.engine import Engine, Inputs
from binschema.report import Change, Entry
from binschema.runtime.floats import float_text
from binschema.runtime.root_extras import RootList

_GAP_KEYS = ("$:gaps", "$:between")


class _Decoded:
    """One file's tree, with its entries by path. The root has one too."""

    def __init__(self, engine: Engine, data: Any, inputs: Inputs, at: int) -> None:
        trace = decoding.trace(engine, data, inputs, at, False, verify=False, notes=True, shares=False)
        self.data, self.error = data, trace.report.error
        self.root = Entry("", (), at, trace.report.size, trace.value, "group")
        self.entries = {entry.keys: entry for entry in (self.root, *trace.entries)}
        raise_recursion_limit(1000 + 3 * max(map(len, self.entries)))

    def top(self) -> _Node:
        return _Node(self, (), self.root.value, self.root)


class _Node(NamedTuple):
    """A value of a tree, or None where it is absent. `entry` is its own, or else that of the nearest holder."""

    file: _Decoded
    keys: Keys
    value: Any
    entry: Entry

    def child(self, key: str | int, value: Any) -> _Node:
        keys = (*self.keys, key)
        # `$name:rest` and its like are placed at the field that they belong to.
        owner = (*self.keys, key[1:].partition(":")[0]) if _is_extra(key) and isinstance(key, str) else keys
        entry = self.file.entries.get(owner, self.entry) if value is not None else self.entry
        return _Node(self.file, keys, value, entry)

    def with_bytes(self, key: str, start: int, stop: int) -> _Node:
        return _Node(self.file, (*self.keys, key), bytes(self.file.data[start:stop]), self.entry._replace(offset=start))


def changed_fields(engine: Engine, old: Any, new: Any, inputs: Inputs, at: int) -> tuple[Change, ...]:
    """The stored fields that differ, by path: elements are not lined up, and other bytes are left out."""
    before, after = (_Decoded(engine, data, inputs, at).top() for data in (old, new))
    return tuple(_changes(before, after, Declaration.of_root(engine.module, engine.root), thorough=False))


def diff(engine: Engine, old: Any, new: Any, inputs: Inputs, at: int) -> list[Change]:
    """All that differs, in fields or outside them. The list is empty only if the bytes are the same."""
    files = [_Decoded(engine, data, inputs, at) for data in (old, new)]
    for which, file in zip(("old", "new"), files, strict=True):
        if file.error:
            file.error.message = f"in the {which} data: {file.error.message}"
            raise file.error
    tops = [file.top() for file in files]
    root = Declaration.of_root(engine.module, engine.root)
    rest = f"(payload {inputs.payload})" if inputs.payload else "(trailing)"
    changes = [
        *_leaf(*(top.with_bytes("(before)", 0, at) for top in tops)),
        *_changes(tops[0], tops[1], root, thorough=True),
        *_leaf(*(top.with_bytes(rest, at + top.entry.size, len(top.file.data)) for top in tops)),
    ]
    # A schema that cannot run backwards may drop bytes.
    return changes or list(_leaf(*(top.with_bytes("(bytes)", 0, len(top.file.data)) for top in tops)))


def _changes(old: _Node, new: _Node, declared: Declaration, thorough: bool) -> Iterator[Change]:
    """With `thorough`, arrays are lined up and the `$` keys are compared too."""
    if (old if new.value is None else new).entry.form == "virtual":
        return
    if isinstance(old.value, list) and isinstance(new.value, list):
        pairs = alignment.by_position(range(len(old.value)), range(len(new.value)))
        for i, j in _lined_up(old.value, new.value, declared) if thorough else pairs:
            index = j if j is not None else i or 0
            was = old.child(index, None) if i is None else old.child(i, old.value[i])
            now = new.child(index, None if j is None else new.value[j])
            yield from _inherited(_changes(was, now, declared.child(index, now.entry.type), thorough), declared)
        if thorough and RootList in (type(old.value), type(new.value)):
            old, new = (node._replace(value=getattr(node.value, "extras", {})) for node in (old, new))
            yield from _changes(old, new, declared, thorough)
    elif isinstance(old.value, dict) and isinstance(new.value, dict):
        for key in {**old.value, **new.value}:
            was, now = old.child(key, old.value.get(key)), new.child(key, new.value.get(key))
            if not _is_extra(key):
                inner = declared.child(key, (was if now.value is None else now).entry.type)
                yield from _inherited(_changes(was, now, inner, thorough), declared)
            elif thorough and key in _GAP_KEYS and not new.entry.nested:
                yield from _gaps(old, new, key)
            elif thorough:
                yield from _leaf(was, now)
    else:
        yield from _leaf(old, new, derived=declared.is_derived)


def _inherited(changes: Iterator[Change], holder: Declaration) -> Iterator[Change]:
    """Mark the changes inside a derived array or record as derived too."""
    for change in changes:
        change.derived |= holder.is_derived
        yield change


def _leaf(*nodes: _Node, derived: bool = False) -> Iterator[Change]:
    old, new = nodes
    if _comparable(old.value) == _comparable(new.value):
        return
    shown = old if new.value is None else new
    change = Change(format_path(shown.keys), shown.entry.offset, old.value, new.value)
    change.derived = derived
    if old.value is not None:
        change.old_path, change.old_offset = format_path(old.keys), old.entry.offset
    yield change


def _comparable(value: Any) -> Any:
    """Floats compare by their bits: -0.0 is not 0.0, and a NaN equals itself."""
    return (float_text(value),) if isinstance(value, float) else value


def _gaps(old: _Node, new: _Node, key: str) -> Iterator[Change]:
    """The bytes between a record's fields. A tree leaves out a gap that is only fill, so that is read from the data."""
    sizes = [{gap["at"]: len(gap["bytes"]) for gap in node.value.get(key, ())} for node in (old, new)]
    for at in sorted({*sizes[0], *sizes[1]}):
        sides = []
        for node, own in zip((old, new), sizes, strict=True):
            start, size = node.entry.offset + at, own.get(at) or max(each.get(at, 0) for each in sizes)
            has_gap = at in own or old.entry.size == new.entry.size
            sides.append(node.with_bytes(key, start, start + size) if has_gap else node.child(key, None))
            sides[-1] = sides[-1]._replace(entry=node.entry._replace(offset=start))
        yield from _leaf(*sides)


def _is_extra(key: object) -> bool:
    return isinstance(key, str) and key.startswith("$")


def _lined_up(old: list[Any], new: list[Any], array: Declaration) -> list[alignment.Pair]:
    """Pair the elements of two arrays. Derived fields are ignored, as an insertion may change all those after it."""
    element = array.child(0)
    ours, theirs = ([_essence(item, element) for item in items] for items in (old, new))

    def likeness(i: int, j: int) -> int:
        if not (isinstance(ours[i], dict) and isinstance(theirs[j], dict)):
            return 0
        return sum(theirs[j].get(key) == value for key, value in ours[i].items())

    return alignment.line_up(ours, theirs, likeness)


def _essence(value: Any, declared: Declaration) -> Any:
    """`value` without its derived and virtual members and its `$` keys."""
    if isinstance(value, dict):
        members = ((key, item, declared.child(key)) for key, item in value.items() if not _is_extra(key))
        return {key: _essence(item, inner) for key, item, inner in members if not inner.is_derived}
    if isinstance(value, list):
        return [_essence(item, declared.child(0)) for item in value]
    return _comparable(value)

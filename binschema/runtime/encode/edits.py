"""Given values with changes made in them: the paths that a patch sets, and the numbers that are inferred.

The caller's tree is never changed. Each record and array on the way to a change is copied, and in a patch the
copy says what was set in it, so all the others cost the generator nothing.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from contextlib import suppress
from typing import Any

from binschema.base.paths import Keys, format_path, missing_key, select
from binschema.errors import Code, Fault
from binschema.runtime import coercion


class Everything:
    """A container for which `in` is always true."""

    def __contains__(self, key: object) -> bool:
        return True


EVERYTHING = Everything()


class Edits:
    """Records what a patch did to a record or an array.

    `held` has the keys that were set, and `touched` also those under which something was set. One that is `supplied`
    is part of a value that was set, and was not read from the data.
    """

    supplied = False

    def __init__(self, items: Any) -> None:
        super().__init__(items)  # type: ignore[call-arg]
        self.held: set[Any] = set()
        self.touched: Container[Any] = set()

    def note(self, key: Any, *, held: bool) -> None:
        if held:
            self.held.add(key)
        if isinstance(self.touched, set):
            self.touched.add(key)


class EditedRecord(Edits, dict[Any, Any]):
    """A record that a patch has changed."""


class EditedArray(Edits, list[Any]):
    """An array that a patch has changed."""


def copy_of(value: Any) -> Any:
    """A copy of a record or array that can be edited."""
    copy = EditedArray(value) if isinstance(value, (list, tuple, bytes)) else EditedRecord(value or {})
    if isinstance(value, Edits):
        copy.held, copy.supplied = set(value.held), value.supplied
        copy.touched = set(value.touched) if isinstance(value.touched, set) else value.touched
    return copy


def supplied(value: Any) -> Any:
    """A value that a patch sets, with its records and arrays marked as the caller's."""
    value = coercion.dumped(value)
    marked: Any
    if isinstance(value, Mapping):
        marked = EditedRecord({key: supplied(item) for key, item in value.items()})
    elif isinstance(value, (list, tuple)):
        marked = EditedArray(map(supplied, value))
    else:
        return value
    marked.touched, marked.supplied = EVERYTHING, True
    return marked


class Editor:
    """Sets paths in a tree. A record or array is copied once, however many paths lead through it."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree
        self._copies: dict[int, Any] = {}
        self._set_below: dict[Keys, Keys] = {}

    def set(self, keys: Keys, value: Any) -> Keys:
        """Set the value at a path, and return the path of the member that holds it.

        That path has no negative index, and stops at a byte string.

        Records on the way are made, and an array grows by one at its end. What was set before cannot be replaced.
        """
        if not keys:
            self._claim((), ())
            self.tree = supplied(value)
            return ()
        holder: Any
        holder = self.tree = self._editable(self.tree, keys[:1])
        path: list[str | int] = []
        stored_depth = len(keys)
        for depth, key in enumerate(keys, 1):
            if isinstance(holder, list):
                if not (isinstance(key, int) and -len(holder) <= key <= len(holder)):
                    raise missing_key(holder, keys[:depth])
                key += len(holder) * (key < 0)
                holder += [None] * (key == len(holder))
            old = part_of(holder, key)
            path.append(key)
            stored_depth = min(stored_depth, depth) if isinstance(old, bytes) else stored_depth
            holder.note(key, held=depth == len(keys) or isinstance(old, bytes))
            holder[key] = supplied(value) if depth == len(keys) else self._editable(old, keys[: depth + 1])
            holder = holder[key]
        self._claim(tuple(path), keys)
        return tuple(path[:stored_depth])

    def _claim(self, path: Keys, written: Keys) -> None:
        """Note that a path is set, which the caller has `written` so."""
        if (earlier := self._set_below.get(path)) is not None:
            raise Fault(f"this would replace `{format_path(earlier)}`, which is set before it", Code.REPEATED_NAME)
        for depth in range(len(path) + 1):
            self._set_below.setdefault(path[:depth], written)

    def hold(self, keys: Keys) -> None:
        """Count the value at a path as set, if there is one that is stored."""
        with suppress(Fault):
            self.set(keys, select(self.tree, keys))

    def _editable(self, value: Any, keys: Keys) -> Any:
        if id(value) not in self._copies:
            if not (value is None or isinstance(value, (Mapping, list, bytes))):
                raise missing_key(value, keys)
            value = supplied({}) if value is None else copy_of(value)
            self._copies[id(value)] = value
        return value


def part_of(value: Any, key: str | int) -> Any:
    """The item under `key` in a given record or array, or None. Any other value is returned as it is."""
    value = value if type(value) is dict else coercion.dumped(value)
    if isinstance(value, Mapping):
        return value.get(key) if isinstance(key, str) else value.get(key, value.get(str(key)))
    if isinstance(value, (list, tuple)) and isinstance(key, int):
        return value[key] if key < len(value) else None
    return value


def with_numbers(given: Any, numbers: Mapping[Keys, Any], elements: Any) -> Any:
    """`given` with a number put at each path. `elements(value)` gives an array that is in another form as a list."""
    if () in numbers:
        return numbers[()]
    below: dict[Any, dict[Keys, Any]] = {}
    for path, number in numbers.items():
        below.setdefault(path[0], {})[path[1:]] = number
    if given is None or isinstance(given, Mapping) or isinstance(next(iter(below)), str):
        copy = copy_of(given) if isinstance(given, Edits) else dict({} if given is None else coercion.record(given))
    else:
        copy = copy_of(given) if isinstance(given, Edits) else list(elements(given))
    for key, inner in below.items():
        if isinstance(copy, list) and key >= len(copy):
            continue  # The expression that reads it reports that.
        old = part_of(copy, key)
        if isinstance(copy, dict) and not isinstance(key, str):
            copy.pop(str(key), None)
        copy[key] = with_numbers(old, inner, elements)
        if isinstance(copy, Edits) and () in inner:
            copy.note(key, held=False)
    return copy

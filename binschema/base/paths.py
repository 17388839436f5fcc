"""Paths in a value tree, as keys and as text: `tlvs[2].value`."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from binschema.errors import Code, Fault, suggestion

type Keys = tuple[str | int, ...]

_STEP = r"\[\s*(-?(?:0[xX][0-9a-fA-F]{1,16}|\d{1,18}))\s*\]|(?:^|\.)([^.\[\]]+)"


def format_path(keys: Iterable[str | int]) -> str:
    """Join keys into a path: `("tlvs", 2, "value")` gives `tlvs[2].value`."""
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")


def parse_path(text: str) -> Keys:
    """Split a path into keys: `tlvs[2].value` gives `("tlvs", 2, "value")`."""
    keys: list[str | int] = []
    text, position = text.strip(), 0
    while position < len(text):
        step = re.compile(_STEP).match(text, position)
        if not step:
            raise Fault(f"{text!r} is not a path, such as `tlvs[2].value`", Code.FIELD)
        keys.append(step[2] or int(step[1], 16 if "x" in step[1].lower() else 10))
        position = step.end()
    return tuple(keys)


def select(tree: Any, keys: Keys) -> Any:
    """The value at `keys` in `tree`. Raises a `Fault` that names the first missing key."""
    for depth, key in enumerate(keys):
        if not _has(tree, key):
            raise missing_key(tree, keys[: depth + 1])
        tree = tree[key]
    return tree


def assign(tree: Any, keys: Keys, value: Any, _depth: int = 0) -> Any:
    """Return a copy of `tree` with `value` stored at `keys`.

    Missing records on the way are created, and the index just past a list's end appends. Indexing an array that is
    absent creates a dict of indices, which encodes as a sparse array.
    """
    if _depth == len(keys):
        return value
    key = keys[_depth]
    if tree is None or isinstance(tree, Mapping):
        tree = tree or {}
        return {**tree, key: assign(tree.get(key), keys, value, _depth + 1)}
    if isinstance(key, int) and isinstance(tree, (list, bytes)) and -len(tree) <= key <= len(tree):
        items = [*tree, None] if key == len(tree) else list(tree)
        items[key] = assign(items[key], keys, value, _depth + 1)
        return items
    raise missing_key(tree, keys[: _depth + 1])


def first_cycle(tree: Any) -> Keys | None:
    """The path of the first dict or list in `tree` that is one of its own containers, or None."""
    keys: list[Any] = []
    open_ids: set[int] = set()
    closed_ids: set[int] = set()
    stack: list[tuple[int, Iterator[tuple[Any, Any]]]] = [(0, iter([(None, tree)]))]
    while stack:
        for key, item in stack[-1][1]:
            if id(item) in open_ids:
                return (*keys, key)[1:]
            if isinstance(item, (Mapping, list, tuple)) and id(item) not in closed_ids:
                keys.append(key)
                open_ids.add(id(item))
                stack.append((id(item), iter(item.items()) if isinstance(item, Mapping) else enumerate(item)))
                break
        else:
            closed_ids.add(done := stack.pop()[0])
            open_ids.discard(done)
            del keys[-1:]
    return None


def _has(tree: Any, key: str | int) -> bool:
    if isinstance(tree, Mapping):
        return key in tree
    return isinstance(key, int) and isinstance(tree, (list, bytes)) and -len(tree) <= key < len(tree)


def missing_key(holder: Any, keys: Keys) -> Fault:
    hint = ""
    if isinstance(holder, Mapping):
        hint = suggestion(keys[-1], map(str, holder))
    elif isinstance(holder, (list, bytes)):
        hint = f": the array has {len(holder)} elements"
    return Fault(f"there is no `{format_path(keys)}`{hint}", Code.FIELD)

"""Compares columns with the arrays that `decode` gives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from binschema import DecodeError, Schema
from binschema.base.paths import Keys, format_path, parse_path


def _arrays(tree: Any, keys: Keys = ()) -> Iterator[tuple[Keys, list[Any]]]:
    if isinstance(tree, list):
        yield keys, tree
    for key, item in tree.items() if isinstance(tree, dict) else enumerate(tree[:1]) if isinstance(tree, list) else ():
        if not str(key).startswith("$"):
            yield from _arrays(item, (*keys, key))


def _leaves(tree: Any, keys: Keys = ()) -> dict[Keys, Any]:
    if not isinstance(tree, dict | list):
        return {} if tree is None else {keys: tree}
    pairs = tree.items() if isinstance(tree, dict) else enumerate(tree)
    inner = (_leaves(item, (*keys, key)) for key, item in pairs if not str(key).startswith("$"))
    return {path: leaf for leaves in inner for path, leaf in leaves.items()}


def compare_columns(schema: Schema, data: bytes, **inputs: Any) -> int:
    """Every array's columns hold just its leaves, or fail as decoding does. The result is the number of arrays."""
    try:
        arrays = list(_arrays(schema.decode(data, verify=False, **inputs)))
    except DecodeError:
        return 0
    is_sound = schema.verify(data, **inputs).ok
    names = [dict(enum.values) for enum in schema.module.enums.values()]
    for keys, rows in arrays[:8]:
        try:
            columns = schema.columns(data, format_path(keys), **inputs)
        except DecodeError as error:
            assert not is_sound, f"columns refuse what decodes\n  {error}"
            columns = error.value
        else:
            assert is_sound, f"columns take what does not verify\n  {format_path(keys)}"
        assert all(len(it) == len(rows) and it.dtype.isnative for it in columns.values()), "a column is misshapen"
        lists = {parse_path(name): column.tolist() for name, column in columns.items()}
        for index, row in enumerate(rows):
            found = {}
            for path, values in lists.items():
                # An element that is no record, in this or another branch, has a column with the array's name.
                is_whole = not isinstance(row, dict) or (path[0] not in row and isinstance(values[index], dict))
                found |= _leaves(values[index], path[is_whole:])
            wanted = _leaves(row)
            assert found.keys() == wanted.keys(), f"columns have other leaves\n  {list(found)}\n  {list(wanted)}"
            for path, value in wanted.items():
                numbers = [enum[value] for enum in names if isinstance(value, str) and value in enum]
                is_same = repr(found[path]) == repr(value) or found[path] in numbers
                assert is_same, (
                    f"a column differs\n  {format_path((*keys, index, *path))}: {found[path]!r}, not {value!r}"
                )
    return len(arrays)

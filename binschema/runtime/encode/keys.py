"""Checks the keys of a record's given values: each must name a member, and that member must be present."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, suggestion
from binschema.runtime import coercion
from binschema.runtime.encode.edits import EditedArray, EditedRecord, Edits
from binschema.runtime.locations import Site

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing


def record(cx: Writing, value: Any, names: frozenset[Any], indices: bool = False) -> dict[Any, Any]:
    """The values for a record as a plain dict, with no key that it cannot have. A list will do for its `indices`."""
    values: dict[Any, Any]
    if value is None:
        return {}
    if indices and isinstance(value, list):
        values = (EditedRecord if isinstance(value, EditedArray) else dict)(enumerate(value))
        if isinstance(value, Edits):
            vars(values).update(vars(value))
    else:
        values = value if type(value) in (dict, EditedRecord) else dict(coercion.record(value))
    for key in values.keys() - names:
        if not (str(key).startswith("$") or (indices and coercion.index_of(key) is not None)):
            hint = suggestion(key, names) or (f"; there are {', '.join(sorted(names)[:12])}" if names else "")
            cx.refuse(f"there is no such field{hint}", Code.FIELD, (str(key),))
    return values


class AbsentNames(dict[int, frozenset[str]]):
    """Maps a bit mask of the branches that were taken to the names of the members that are then absent."""

    def __init__(self, branches: Mapping[str, int]) -> None:
        self._branches = branches

    def __missing__(self, taken: int) -> frozenset[str]:
        names = frozenset(name for name, its in self._branches.items() if not its & taken)
        if len(self) < 1024:
            self[taken] = names
        return names


def refuse_absent(cx: Writing, values: Mapping[Any, Any], absent: Any, sites: Mapping[str, Site]) -> None:
    """Refuse values for stored members whose condition does not hold. A patch drops those that it did not set."""
    for key, value in values.items():
        is_stale = cx.patching and not (isinstance(values, Edits) and key in values.touched)
        if key in absent and value is not None and not is_stale:
            message = "this is given, but its condition does not hold, so it is not there"
            cx.refuse(message, Code.FIELD, (sites.get(key, key),))


def left_out(values: Mapping[Any, Any], tree: Mapping[Any, Any], sites: Mapping[str, Site]) -> set[Any]:
    """The given names and indices that a record with merged members did not take."""
    indices = {key: coercion.index_of(key) for key in values}
    return {
        key
        for key, index in indices.items()
        if key not in tree and index not in tree and (index is not None or key in sites)
    }

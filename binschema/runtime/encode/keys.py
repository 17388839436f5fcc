"""The keys of a record's given values: each must be a member's, and that member must be there (rule 5)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from binschema.errors import Code, Fault, suggestion
from binschema.runtime import coercion
from binschema.runtime.encode.state import Writing
from binschema.runtime.locations import Place, Site, keys_of


def record(run: Writing, value: Any, names: frozenset[Any], place: Place, indices: bool = False) -> Mapping[Any, Any]:
    """The values for a record, with no key that it cannot have."""
    if indices and isinstance(value, list):
        value = dict(enumerate(value))
    values = {} if value is None else value if type(value) is dict else coercion.record(value)
    for key in values.keys() - names:
        if not (str(key).startswith("$") or (indices and coercion.index_of(key) is not None)):
            hint = suggestion(key, names) or (f"; there are {', '.join(sorted(names)[:12])}" if names else "")
            raise run.error(Fault(f"there is no such field{hint}", Code.FIELD), (place, str(key)))
    return values


def all_used(
    run: Writing, at: Place, values: Mapping[Any, Any], tree: Mapping[Any, Any], sites: Mapping[str, Site]
) -> None:
    """Refuse values for stored members whose condition does not hold. A patch drops those that it did not set."""
    for key, value in values.items():
        index = coercion.index_of(key)
        if value is None or key in tree or index in tree or (index is None and key not in sites):
            continue
        keys = keys_of(place := (at, sites.get(key, key)))
        if run.forced is None or any(keys[: len(path)] == path[: len(keys)] for path in run.forced):
            run.refuse(place, "this is given, but its condition does not hold, so it is not there", Code.FIELD)

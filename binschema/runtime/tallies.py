"""Counts an array's elements that have a given key. An index keeps a count for each element from being quadratic."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

from binschema.expr.operators import checked_slice
from binschema.runtime.blob import Blob
from binschema.runtime.enclosure import Enclosure
from binschema.runtime.run import Run


def _hashable(key: Any) -> Hashable:
    if isinstance(key, (list, dict)):
        return tuple(map(_hashable, key.values() if isinstance(key, dict) else key))
    return bytes(key) if isinstance(key, Blob) else key


def count_like(
    cx: Run, owner: Enclosure, array: str, key: Callable[..., Any], wanted: Any, stop: int | None = None
) -> int:
    """How many of the first `stop` elements of the array have the key `wanted`."""
    elements = owner.value(array)
    indexes = vars(owner).setdefault("indexes", {})
    indexed, places = indexes.get(key, (None, None))
    if indexed is not elements:
        places = defaultdict(list)
        for place, element in enumerate(elements):
            places[_hashable(key(cx, element))].append(place)
        indexes[key] = elements, places
    found = places.get(wanted if type(wanted) is int else _hashable(wanted), ())
    if stop is not None and not 0 <= stop <= len(elements):
        checked_slice(elements, 0, stop)  # raises what the slice would
    return len(found) if stop is None else bisect_left(found, stop)

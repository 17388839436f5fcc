"""Converts between stored values and the tree's, where a value is mapped by an expression or merged into its record."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr.operators import FAILURES
from binschema.runtime import coercion
from binschema.runtime.blob import plain
from binschema.runtime.locations import as_fault


def undo_product(product: int, factor: int) -> int:
    """The whole number that gives `product` when it is multiplied by `factor`."""
    if not factor or product % factor:
        raise Fault(f"no stored number gives this value: {product} is not a multiple of {factor}", Code.OUT_OF_RANGE)
    return product // factor


def _extras_of(value: Any) -> dict[str, Any]:
    pairs = value.items() if isinstance(value, dict) else ()
    return {key: item for key, item in pairs if isinstance(key, str) and key.startswith("$")}


def _has_extras(value: Any) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return bool(_extras_of(value)) or any(map(_has_extras, inner))


def keep_source(extras: dict[str, Any], key: str, source: Any, backward: Callable[[], Any]) -> None:
    """Keep the stored value under a `$` key, unless the inverse gives it back."""
    try:
        recovered = coercion.same(source, backward()) and not _has_extras(source)
    except FAILURES as failure:
        as_fault(failure)
        recovered = False
    if not recovered:
        extras[key] = plain(source)


def keep_extras(extras: dict[str, Any], key: str, source: Any, names: tuple[str, ...]) -> None:
    """When only one member of a record is the value, keep the record's `$` keys and `names` under a `$` key."""
    if own := _extras_of(source) | {name: source[name] for name in names if name in source}:
        extras[key] = own


def unmap(value: Any, stored: Any, forward: Callable[[Any], Any], backward: Callable[[], Any]) -> Any:
    """The stored value for `value`: the one under a `$` key if it still gives that, or else the inverse's result."""
    if value is None:
        return None
    return stored if stored is not None and coercion.same(forward(stored), value) else backward()


def with_extras(source: Any, stored: Any) -> Any:
    return source if stored is None else {**coercion.record(stored), **(source or {})}


def merge(tree: dict[Any, Any], value: Any, extras: dict[str, Any], key: str) -> None:
    """Add a record's members, or an array's elements, to `tree`. Its own `$` keys go under `key`."""
    if not isinstance(value, (dict, list)):
        raise Fault(f"only a record or an array can be merged, not {coercion.shown(value)}", Code.TYPE)
    for name, item in value.items() if isinstance(value, dict) else enumerate(value):
        if str(name).startswith("$"):
            extras.setdefault(key, {})[name] = item
        elif name in tree:
            raise Fault(f"two members have the key {name!r}", Code.REPEATED_NAME)
        else:
            tree[name] = item


def ordered(tree: dict[Any, Any], order: tuple[str, ...]) -> dict[Any, Any]:
    """`tree` with its names in `order`. An index stays behind all the names that came before it."""
    ranks, furthest = {}, -1
    for key in tree:
        furthest = max(furthest, rank := order.index(key) if key in order else furthest)
        ranks[key] = rank
    return {key: tree[key] for key in sorted(tree, key=ranks.__getitem__)}


def merged_part(values: Mapping[Any, Any], names: tuple[str, ...], indices: bool, extras: Any) -> dict[Any, Any]:
    """What a merged member takes of its record's values: its own names, and perhaps the indices."""
    part = {
        key: value for key, value in values.items() if key in names or (indices and coercion.index_of(key) is not None)
    }
    return part | dict(coercion.record(extras or {}))

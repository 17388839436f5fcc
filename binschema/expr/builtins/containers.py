"""The methods of lists, dictionaries and read-only files, for languages with mutable variables.

As in `methods`, a method is found by its receiver's exact type in an allow-list, and one that can grow its
receiver is checked against `Limits`. Other receivers get the pure methods of that module.
"""

from __future__ import annotations

from functools import cache, partial
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr import operators
from binschema.expr.builtins import costs, methods
from binschema.expr.builtins.files import FILE_METHODS, ReadOnlyFile
from binschema.expr.builtins.formatting import require_small
from binschema.expr.nodes import BOOLEAN, LIST, Function
from binschema.limits import Limits

_ALLOWED: dict[type, frozenset[str]] = {
    list: frozenset({"append", "clear", "copy", "extend", "insert", "pop", "remove", "reverse", "sort"}),
    dict: frozenset(
        {
            "clear",
            "copy",
            "fromkeys",
            "get",
            "items",
            "keys",
            "pop",
            "popitem",
            "setdefault",
            "update",
            "values",
        }
    ),
    ReadOnlyFile: FILE_METHODS,
}
_VIEWS = ("items", "keys", "values")
_PURE = (*_VIEWS, "copy", "fromkeys", "get")
_COSTS = {
    **dict.fromkeys((*_VIEWS, "copy", "fromkeys", "read", "readlines", "remove", "reverse", "sort"), costs.visiting),
    **dict.fromkeys(("append", "extend", "insert", "setdefault", "update"), costs.keeping),
}

METHODS = methods.STRING_METHODS.union(methods.NUMBER_METHODS, *_ALLOWED.values())
"""Every name that `method` can find on some value."""


def _call(name: str, limits: Limits, receiver: Any, /, *arguments: Any, **named: Any) -> Any:
    if name not in _ALLOWED.get(type(receiver), ()):
        return methods.call_method(name, limits, receiver, *arguments, **named)
    if name in ("extend", "fromkeys") and arguments and hasattr(arguments[0], "__len__"):
        # Each item may become an object of its own, so the limit on lengths would allow gigabytes.
        limits.require("turns", len(arguments[0]), f"the number of items for `{name}`")
        limits.require("string_size", len(receiver) + len(arguments[0]), "this list's length")
    elif name == "insert" and arguments and isinstance(arguments[0], int):
        # Filling a list from its front is quadratic, and would outlast the limit on turns by hours.
        moved = len(range(len(receiver))[arguments[0] :])
        limits.require("turns", moved * moved >> 11, "the work of filling this list with `insert`")
    elif name in ("sort", "remove"):
        require_small(limits, receiver)
    result = getattr(receiver, name)(*arguments, **named)
    return list(result) if name in _VIEWS else result


@cache
def method(name: str) -> Function:
    """The method `name`, as a function that takes its receiver first."""
    if not any(name in names for names in _ALLOWED.values()):
        return methods.method(name)
    return Function(name, partial(_call, name), pure=name in _PURE, limited=True, cost=_COSTS.get(name))


def _store(container: Any, key: Any, value: Any) -> None:
    if not isinstance(container, (list, dict)):
        raise Fault(f"a value of type `{type(container).__name__}` cannot be changed", Code.TYPE)
    container[key] = value


def _store_slice(limits: Limits, items: Any, start: Any, stop: Any, step: Any, values: Any) -> None:
    limits.require("turns", len(values), "the number of items to assign")
    _store(items, slice(start, stop, step), values)
    operators.bounded(limits, items)


def _is_list(value: Any) -> bool:
    return type(value) is list


def _grow(limits: Limits, items: list[Any], more: Any) -> list[Any]:
    _call("extend", limits, items, more)
    return items


def _unpack(values: Any, count: int) -> list[Any]:
    if len(values) != count:
        raise Fault(f"{len(values)} values cannot be given to {count} variables", Code.LENGTH)
    return list(values)


def _detach(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _detach(item) for key, item in value.items() if not key.startswith("$")}
    return [_detach(item) for item in value] if isinstance(value, list) else value


def _dictionary(limits: Limits, pairs: Any = (), /, **named: Any) -> dict[Any, Any]:
    limits.require("turns", len(pairs), "the number of items for `dict`")
    return dict(pairs, **named)


def _sort_by(limits: Limits, items: Any, keys: list[Any], reverse: bool = False) -> list[Any]:
    require_small(limits, keys)
    pairs = sorted(zip(keys, items, strict=True), key=lambda pair: pair[0], reverse=bool(reverse))
    return [item for _, item in pairs]


def _in_order(keys: Any, descending: bool) -> bool:
    return list(keys) == sorted(keys, reverse=descending)


STORE = Function("store", _store, pure=False, cost=costs.keeping)
"""`container[key] = value`."""
STORE_SLICE = Function("store_slice", _store_slice, pure=False, limited=True, cost=costs.keeping)
"""`items[start:stop:step] = values`."""
GROW = Function("grow", _grow, pure=False, limited=True, cost=costs.keeping)
"""`items += more` for a list, which grows in place."""
IS_LIST = Function("is_list", _is_list, BOOLEAN)
UNPACK = Function("unpack", _unpack, LIST)
DETACH = Function("detach", _detach)
"""A copy of a decoded value that may be changed without changing the tree."""
DICT = Function("dict", _dictionary, limited=True, cost=costs.visiting)
SORT_BY = Function("sort_by", _sort_by, LIST, limited=True, cost=costs.visiting)
"""Sorts `items` by their `keys`."""
IN_ORDER = Function("in_order", _in_order, BOOLEAN)

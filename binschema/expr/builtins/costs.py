"""Estimates the work of a call, which counts against the limit `turns` so that a loop cannot repeat a costly one.

Each function takes the call's result and then its arguments. Values of ordinary size cost nothing. One turn is about
a microsecond of work, or a few hundred bytes kept in memory.
"""

from __future__ import annotations

from typing import Any

_STRINGS = (str, bytes)
_COLLECTIONS = (list, tuple, dict, set, range)


def weight(value: Any) -> int:
    """The cost of building a value, or of iterating over it."""
    if isinstance(value, _STRINGS):
        return len(value) >> 10
    return len(value) >> 5 if isinstance(value, _COLLECTIONS) else 0


def visiting(result: Any, *arguments: Any) -> int:
    """The cost of a call that iterates over its arguments."""
    return weight(result) + sum(map(weight, arguments))


def searching(result: Any, items: Any, sought: Any = None, start: Any = 0, *_: Any) -> int:
    """The cost of `find` or `index`, which stop at the first match."""
    if result < 0 or not isinstance(start, int):
        return weight(items)
    return max(result - max(start, 0), 0) >> (10 if isinstance(items, _STRINGS) else 5)


def summing(result: Any, *arguments: Any) -> int:
    """The cost of `sum`, `min` or `max`. A range is free, as its ends give the answer; bytes cost as much as a list."""
    return sum(len(items) >> 5 for items in arguments if isinstance(items, (str, bytes, list, tuple, dict)))


def keeping(result: Any, container: Any, *items: Any) -> int:
    """The cost of a call that stores its arguments in a container, and so holds on to their memory."""
    return sum(item.bit_length() >> 12 if isinstance(item, int) else 2 * weight(item) for item in items)

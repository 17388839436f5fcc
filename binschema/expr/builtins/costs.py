"""What a call counts for against the limit `turns`, so that a loop cannot multiply a large piece of work.

A cost takes the call's result and then its arguments. Values of ordinary size cost nothing. The rates make a
turn about a microsecond of work, or some hundred bytes that stay in memory.
"""

from __future__ import annotations

from typing import Any

_STRINGS = (str, bytes)
_COLLECTIONS = (list, tuple, dict, set, range)


def weight(value: Any) -> int:
    """The cost of making a value, or of going through it."""
    if isinstance(value, _STRINGS):
        return len(value) >> 10
    return len(value) >> 5 if isinstance(value, _COLLECTIONS) else 0


def visiting(result: Any, *arguments: Any) -> int:
    """For a call that goes through its arguments."""
    return weight(result) + sum(map(weight, arguments))


def searching(result: Any, items: Any, sought: Any = None, start: Any = 0, *_: Any) -> int:
    """For `find` and `index`, which stop where they find it."""
    if result < 0 or not isinstance(start, int):
        return weight(items)
    return max(result - max(start, 0), 0) >> (10 if isinstance(items, _STRINGS) else 5)


def summing(result: Any, *arguments: Any) -> int:
    """For `sum`, `min` and `max`, which work a range out from its ends, and take bytes one at a time."""
    return sum(len(items) >> 5 for items in arguments if isinstance(items, str | bytes | list | tuple | dict))


def keeping(result: Any, container: Any, *items: Any) -> int:
    """For a call that stores its arguments in a container, which would otherwise fill the memory."""
    return sum(item.bit_length() >> 12 if isinstance(item, int) else 2 * weight(item) for item in items)

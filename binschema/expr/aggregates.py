"""Functions over numbers and lists of them: sums, extremes, rounding, and bytes read as words."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

from binschema.errors import Code, Fault, counted
from binschema.expr.functions import bytes_of
from binschema.expr.nodes import ANY, BOOLEAN, BYTES, FLOAT, INTEGER, LIST, Function

_LETTERS = {1: "b", 2: "h", 4: "i", 8: "q"}


def _numbers(name: str, items: Any) -> Sequence[Any]:
    """The elements of a list of numbers, or of a byte string."""
    if isinstance(items, (list, tuple)):
        if all(issubclass(kind, int | float) for kind in set(map(type, items))):
            return items
    elif not (items is None or isinstance(items, (int, float, str, dict))):
        return bytes(items)
    raise Fault(f"`@{name}` takes a list of numbers, not {items!r:.40}", Code.TYPE)


def _sum(items: Any) -> Any:
    numbers = _numbers("sum", items)
    total = sum(numbers)
    # Python's own sum of floats differs between its versions.
    return math.fsum(numbers) if isinstance(total, float) and math.isfinite(total) else total


def _extreme(pick: Callable[[Sequence[Any]], Any], items: Any) -> Any:
    numbers = [items] if isinstance(items, (int, float)) else _numbers(pick.__name__, items)
    if not numbers:
        raise Fault(f"`@{pick.__name__}` of an empty list has no value", Code.BAD_ARGUMENT)
    return pick(numbers)


def _least(items: Any) -> Any:
    return _extreme(min, items)


def _most(items: Any) -> Any:
    return _extreme(max, items)


def _from_text(text: str) -> float:
    """A variable may be given as text."""
    try:
        return int(text, 0)
    except ValueError:
        return float(text)


def _round(given: float | str) -> int:
    number = _from_text(given) if isinstance(given, str) else given
    if isinstance(number, float) and not math.isfinite(number):
        raise Fault(f"{number} cannot be rounded to an integer", Code.BAD_ARGUMENT)
    return round(number)


def _whole_words(data: Any, size: int) -> bytes:
    whole = bytes_of(data)
    if len(whole) % size:
        raise Fault(f"`@words` cannot cut {counted(len(whole), 'byte')} into words of {size}", Code.SIZE)
    return whole


def _words(data: Any, size: int, signed: bool, is_big: bool) -> list[int]:
    whole = _whole_words(data, size)
    if letter := _LETTERS.get(size):
        return list(
            struct.unpack(f"{'>' if is_big else '<'}{len(whole) // size}{letter if signed else letter.upper()}", whole)
        )
    starts = range(0, len(whole), size)
    return [int.from_bytes(whole[at : at + size], "big" if is_big else "little", signed=signed) for at in starts]


def _big_endian_words(data: Any, size: int, _: bool, is_big: bool) -> bytes:
    whole = _whole_words(data, size)
    if is_big:
        return whole
    swapped = bytearray(len(whole))
    for index in range(size):
        swapped[index::size] = whole[size - 1 - index :: size]
    return bytes(swapped)


SUM = Function("sum", _sum, ANY, (ANY,))
LEAST = Function("min", _least, ANY, (ANY,))
MOST = Function("max", _most, ANY, (ANY,))
ROUND = Function("round", _round, INTEGER, (FLOAT,))
WORDS = Function("words", _words, LIST, (BYTES, INTEGER, BOOLEAN, BOOLEAN))
"""Bytes as integers. Its other arguments are a word's size, whether it is signed, and whether it is big-endian."""
BIG_ENDIAN_WORDS = Function("words", _big_endian_words, BYTES, WORDS.parameters)
"""The words that `WORDS` gives for the same arguments, as big-endian bytes."""

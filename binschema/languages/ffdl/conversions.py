"""Conversions for stored forms that the model has no type for, such as decimal text. Each has an inverse."""

from __future__ import annotations

import re
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr.functions import parse_hex
from binschema.expr.nodes import BYTES, FLOAT, INTEGER, Call, Const, Function, Var
from binschema.model.types import Computed, Mapped, Type

_STORED = "$stored"


def mapped(source: Type, function: Function, *arguments: int | bytes) -> Mapped:
    """The type that reads `source` and converts its value with one of the functions below."""
    span = source.span
    result = Call(function, (Var(_STORED, span=span), *(Const(a, span=span) for a in arguments)), span=span)
    return Mapped(source, _STORED, Computed(result, span=span), span=span)


def _bit(digit: bytes) -> int:
    return digit[0] & 1


def _bit_digit(bit: Any) -> bytes:
    if bit not in (0, 1, "0", "1"):
        raise Fault("a bit must be 0 or 1", Code.OUT_OF_RANGE)
    return b"%d" % int(bit)


def _packed(codes: list[int]) -> bytes:
    return bytes(codes)


def _unpacked(data: Any) -> list[int]:
    return list(parse_hex(data) if isinstance(data, str) else data)


def _closed(data: bytes, separator: bytes) -> bytes:
    return data + separator if data else data


def _unclosed(data: bytes, separator: bytes) -> bytes:
    if data == separator:
        raise Fault("a lone empty string would be read back as no strings", Code.BAD_DATA)
    return data.removesuffix(separator)


def _unspaced(data: bytes, size: int, separator: bytes) -> bytes:
    elements = b"".join(data[at : at + size] for at in range(0, len(data), size + len(separator)))
    if _spaced(elements, size, separator) != data:
        raise Fault(f"the elements are not separated by {separator!r}", Code.BAD_DATA)
    return elements


def _spaced(data: bytes, size: int, separator: bytes) -> bytes:
    return separator.join(data[at : at + size] for at in range(0, len(data), size))


def _read_integer(word: str, low: int, high: int) -> int:
    if not re.fullmatch(r"\s*[-+]?[0-9]{1,100}\s*", word):
        raise Fault(f"{word[:40]!r} is not an integer", Code.BAD_DATA)
    if not low <= int(word) <= high:
        raise Fault(f"{word} is outside {low}..{high}", Code.OUT_OF_RANGE)
    return int(word)


def _write_integer(value: Any, low: int, high: int) -> str:
    if isinstance(value, str) and "x" in value.lower():
        value = int(value, 16)
    return str(_read_integer(str(value), low, high))


def _read_real(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise Fault(f"{word[:40]!r} is not a number", Code.BAD_DATA) from None


def _write_real(value: Any) -> str:
    return repr(_read_real(value)).removesuffix(".0")


BIT = Function("bit", _bit, INTEGER, inverse=_bit_digit)
PACKED = Function("packed", _packed, BYTES, inverse=_unpacked)
CLOSED = Function("closed", _closed, BYTES, inverse=_unclosed)
"""Adds a separator after the last element, so that every element ends with one."""
UNSPACED = Function("unspaced", _unspaced, BYTES, inverse=_spaced)
"""Removes the separators between elements of one size."""
WRITTEN_INTEGER = Function("integer", _read_integer, INTEGER, inverse=_write_integer)
WRITTEN_REAL = Function("real", _read_real, FLOAT, inverse=_write_real)

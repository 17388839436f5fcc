"""IEEE 754 numbers, bit for bit: a NaN keeps its sign and payload, which Python's conversions may not."""

from __future__ import annotations

import math
import struct
from typing import Any

from binschema.errors import Code, Fault

FORMATS = {16: "e", 32: "f", 64: "d"}
FRACTION_BITS = {16: 10, 32: 23, 64: 52}


class NaN(float):
    """A NaN other than the usual one. It remembers the bits that it was stored as."""

    __slots__ = ("pattern",)
    pattern: int

    def __new__(cls, pattern: int) -> NaN:
        self = super().__new__(cls, "nan")
        self.pattern = pattern
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return NaN, (self.pattern,)


def _infinity(bits: int) -> int:
    return (1 << bits - 1) - (1 << FRACTION_BITS[bits])


def _usual_nan(bits: int) -> int:
    return _infinity(bits) | 1 << FRACTION_BITS[bits] - 1


def _is_nan(pattern: int, bits: int) -> bool:
    return pattern < 1 << bits and pattern & (1 << bits - 1) - 1 > _infinity(bits)


def from_pattern(pattern: int, bits: int) -> float:
    if _is_nan(pattern, bits):
        return math.nan if pattern == _usual_nan(bits) else NaN(pattern)
    value: float = struct.unpack(f">{FORMATS[bits]}", pattern.to_bytes(bits // 8))[0]
    return value


def to_pattern(value: float, bits: int) -> int:
    if isinstance(value, NaN):
        if not _is_nan(value.pattern, bits):
            raise Fault(f"{value.pattern:#x} is not a NaN of {bits} bits", Code.OUT_OF_RANGE)
        return value.pattern
    if math.isnan(value):
        return _usual_nan(bits) | (math.copysign(1, value) < 0) << bits - 1
    try:
        return int.from_bytes(struct.pack(f">{FORMATS[bits]}", value))
    except OverflowError:
        raise Fault(f"{value} does not fit in a float of {bits} bits", Code.OUT_OF_RANGE) from None


def float_text(value: float) -> str:
    """A float that is not finite, as text: "inf", "-inf", "nan", or "nan:0x…" with its bits."""
    return f"nan:{value.pattern:#x}" if isinstance(value, NaN) else str(value)


def parse_float(text: str) -> float:
    """Raises `ValueError` for what is not a float's text. YAML's `.inf` and `.nan` are."""
    word = text.strip().lower()
    if word.startswith("nan:"):
        return NaN(int(word[4:], 16))
    value = float(word.replace(".inf", "inf").replace(".nan", "nan"))
    if math.isinf(value) and "inf" not in word:
        raise ValueError(text)
    return value

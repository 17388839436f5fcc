"""Numbers as they are stored.

Each kind has the same steps: `accept` makes a given value plain and checks its range, `pattern` gives its bits
and `value` reads them back, and `named` is how it shows in a tree.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

from binschema.errors import Code, Fault, suggestion
from binschema.limits import Limits
from binschema.runtime import coercion, floats


class Scalar:
    bits: int

    def accept(self, value: Any) -> Any:
        raise NotImplementedError

    def pattern(self, value: Any) -> int:
        raise NotImplementedError

    def value(self, pattern: int) -> Any:
        raise NotImplementedError

    def named(self, value: Any) -> Any:
        return value

    def pack(self, value: Any, order: Literal["little", "big"]) -> bytes:
        return self.pattern(self.accept(value)).to_bytes(self.bits // 8, order)


class Integer(Scalar):
    """Converts an integer, binary or BCD, with the names of its enum if it has one."""

    def __init__(self, bits: int, signed: bool, bcd: bool, names: Iterable[tuple[str, int]] = ()) -> None:
        self.bits = bits
        self.signed = signed
        self.bcd = bcd
        self.numbers = dict(names)
        self.names = {number: name for name, number in reversed(self.numbers.items())}
        self.low = -(1 << bits >> 1) if signed else 0
        self.high = (10 ** (bits // 4) << bits % 4) - 1 if bcd else self.low + (1 << bits) - 1

    def number(self, value: Any) -> int:
        """The number that a given value means, in range or not."""
        if isinstance(value, str) and self.numbers and (value.isidentifier() or coercion.as_integer(value) is None):
            if value not in self.numbers:
                hint = suggestion(value.upper(), self.numbers) or f"; it has {', '.join(list(self.numbers)[:8])}"
                raise Fault(f"the enum has no value {coercion.shown(value)}{hint}", Code.OUT_OF_RANGE)
            return self.numbers[value]
        return coercion.integer(value)

    def meaning(self, value: Any) -> Any:
        """`value`, as its number if it is text."""
        return self.number(value) if isinstance(value, str) else value

    def accept(self, value: Any) -> int:
        number = 0 if value is None else self.number(value)
        if not self.low <= number <= self.high:
            message = f"{coercion.shown(number)} does not fit in {self.bits} bits, which hold {self.low} to {self.high}"
            raise Fault(message, Code.OUT_OF_RANGE)
        return number

    def pack(self, value: Any, order: Literal["little", "big"]) -> bytes:
        if type(value) is int and 0 <= value <= self.high and not self.bcd:
            return value.to_bytes(self.bits // 8, order)
        return super().pack(value, order)

    def pattern(self, value: int) -> int:
        return int(str(value), 16) if self.bcd else value & (1 << self.bits) - 1

    def value(self, pattern: int) -> int:
        if not self.bcd:
            return pattern - (1 << self.bits) if pattern > self.high else pattern
        if not (digits := f"{pattern:x}").isdigit():
            raise Fault(f"{pattern:#x} is not binary-coded decimal", Code.BAD_DATA)
        return int(digits)

    def named(self, value: int) -> int | str:
        return self.names.get(value, value)


class Boolean(Scalar):
    bits = 1

    def accept(self, value: Any) -> bool:
        return value is not None and coercion.boolean(value)

    def pattern(self, value: bool) -> int:
        return int(value)

    def value(self, pattern: int) -> bool:
        return bool(pattern)


class Floating(Scalar):
    def __init__(self, bits: int) -> None:
        self.bits = bits

    def accept(self, value: Any) -> float:
        """The value as it will be read back."""
        return 0.0 if value is None else self.value(self.pattern(coercion.floating(value)))

    def pattern(self, value: float) -> int:
        return floats.to_pattern(value, self.bits)

    def value(self, pattern: int) -> float:
        return floats.from_pattern(pattern, self.bits)


def read_leb128(data: Any, start: int, end: int, signed: bool, limits: Limits) -> tuple[int, int]:
    """The number at `start`, and the offset after it."""
    number = 0
    for offset in range(start, end):
        shift = 7 * (offset - start)
        if shift > limits.integer_bits:
            raise limits.exceeded("integer_bits", "this LEB128 number")
        number |= (data[offset] & 0x7F) << shift
        if data[offset] < 0x80:
            return number - (0x80 << shift if signed and data[offset] & 0x40 else 0), offset + 1
    raise Fault("the data ends inside a LEB128 number", Code.TRUNCATED)


def leb128_size(number: int, signed: bool) -> int:
    bits = (~number if number < 0 else number).bit_length() + signed
    return max(1, (bits + 6) // 7)


def write_leb128(number: int, signed: bool, stored: Any, limits: Limits) -> bytes:
    """The shortest form, unless `stored` is a longer one of the same number."""
    if number < 0 and not signed:
        raise Fault(f"{coercion.shown(number)} is negative, but the field is unsigned", Code.OUT_OF_RANGE)
    if number.bit_length() > limits.integer_bits:
        raise limits.exceeded("integer_bits", "this number")
    if stored is not None:
        longer = bytes(coercion.octets(stored, limits))
        if read_leb128(longer, 0, len(longer), signed, limits) == (number, len(longer)):
            return longer
    low, high = (-0x40, 0x40) if signed else (0, 0x80)
    groups = []
    while not low <= number < high:
        groups.append(number & 0x7F | 0x80)
        number >>= 7
    groups.append(number & 0x7F)
    return bytes(groups)

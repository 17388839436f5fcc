"""Runs of bit fields of any length. Inside one, each position is a bit, and a range is ASCII binary digits.

The digits are in the order in which the bits are laid out, so a field that starts at its least significant bit is
spelled backwards. The decoder reads numbers straight from the bytes; the generator writes digits, and packs them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, Literal

from binschema.errors import Code, Fault, counted
from binschema.runtime import coercion
from binschema.runtime.blob import Pieces
from binschema.runtime.checksums.algorithm import Algorithm

Order = Literal["little", "big"]

# Room for a value that is not yet known holds NULs, which count as zeros.
_ZEROS = bytes.maketrans(b"\0", b"0")
_BATCH = 64


class BitReader(Pieces):
    """The bits of `data[start:end]`. With an `order`, those bytes are one integer in that byte order."""

    def __init__(self, data: Any, start: int, end: int, msb_first: bool, order: Order | None = None) -> None:
        self.start = start
        self.size = max(end - start, 0)  # A placed field may start after the end.
        self.msb_first = msb_first
        self.is_word = order is not None
        self._order: Order = "big" if msb_first else "little"
        self._data, self._first = (data, start) if order in (None, self._order) else (data[start:end][::-1], 0)

    def __len__(self) -> int:
        return 8 * self.size

    def number(self, start: int, stop: int) -> int:
        """The unsigned number in the bits from `start` up to `stop`."""
        stored = self._data[self._first + (start >> 3) : self._first + (stop + 7 >> 3)]
        return int.from_bytes(stored, self._order) >> ((-stop if self.msb_first else start) & 7) & ~(-1 << stop - start)

    def numbers(self, start: int, count: int, width: int, signed: bool) -> list[int]:
        """`count` numbers in a row. They are cut out of a batch at a time, as each shift copies the whole integer."""
        found: list[int] = []
        mask, sign, stop = (1 << width) - 1, signed << width - 1, start + count * width
        for first in range(start, stop, _BATCH * width):
            last = min(first + _BATCH * width, stop)
            batch, shifts = self.number(first, last), range(0, last - first, width)
            found += [batch >> shift & mask for shift in (reversed(shifts) if self.msb_first else shifts)]
        return [(number ^ sign) - sign for number in found] if signed else found

    def pieces(self, start: int, stop: int) -> Iterator[bytes]:
        if stop > start:
            yield digits_of(self.number(start, stop), stop - start, self.msb_first)

    def spare(self, used: int) -> int:
        """The word, or else the last byte, without the first `used` bits."""
        stop = len(self) if self.is_word else used + -used % 8
        return self.number(used, stop) << (0 if self.msb_first else used if self.is_word else used % 8)

    def locate(self, start: int, stop: int) -> tuple[int, int, int]:
        """The offsets of the first byte that holds these bits and of the one after, and their shift in those bytes."""
        first, last = (0, self.size) if self.is_word else (start >> 3, stop + 7 >> 3)
        return self.start + first, self.start + last, 8 * last - stop if self.msb_first else start - 8 * first


def short_of_bits(wanted: int, left: int) -> Fault:
    return Fault(f"this needs {counted(wanted, 'bit')}, but there is room for {left}", Code.TRUNCATED)


def digits_of(pattern: int, width: int, msb_first: bool) -> bytes:
    digits = format(pattern, f"0{width}b").encode()
    return digits if msb_first else digits[::-1]


def digits_of_all(items: Any, width: int, signed: bool, msb_first: bool) -> bytes | None:
    """The digits of an array of plain integers that are in range. None for any other."""
    low, mask = -(signed << width - 1), (1 << width) - 1
    if set(map(type, items)) != {int} or min(items) < low or max(items) > low + mask:
        return None
    form = f"0{width}b"
    digits = "".join([format(item & mask, form) for item in (items if msb_first else reversed(items))]).encode()
    return digits if msb_first else digits[::-1]


def spare_of(values: Any) -> Any:
    return values.get("$spare") if isinstance(values, Mapping) else None


def packed(digits: bytes, msb_first: bool, spare: Any, size: int | None = None, order: Order | None = None) -> bytes:
    """The bytes for these digits: an integer of `size` bytes in that `order`, or else as few bytes as hold them."""
    used = len(digits)
    room = used + -used % 8 if size is None else 8 * size
    if used > room:
        raise Fault(f"these fields take {used} bits, but there are {room}", Code.SIZE)
    number = int((digits if msb_first else digits[::-1]).translate(_ZEROS) or b"0", 2)
    rest = 0 if spare is None else coercion.integer(spare) >> (0 if msb_first else used if size else used % 8)
    rest &= (1 << room - used) - 1
    number = number << room - used | rest if msb_first else number | rest << used
    return number.to_bytes(room // 8, order or ("big" if msb_first else "little"))


def crc_of_bits(algorithm: Algorithm, msb_first: bool, *ranges: Any) -> int:
    """The CRC of ranges of digits. Each is one number, read from its top bit, or its bottom bit if reflected."""
    assert algorithm.of_bits
    parts = [bytes(part) if msb_first else bytes(part)[::-1] for part in ranges]
    digits = b"".join(reversed(parts) if algorithm.reflected else parts)
    return algorithm.of_bits(int(digits.translate(_ZEROS) or b"0", 2), len(digits))

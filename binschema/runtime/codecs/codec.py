"""What a codec is, and the parts that codecs are built from."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, Fault, FinalFault
from binschema.runtime import coercion
from binschema.runtime.blob import Blob

Data = bytes | bytearray | memoryview
Decode = Callable[[Data, int], tuple[bytes, int]]

Option = Callable[[Any], Any]
"""Gives an option's value in its plain form, or raises a `ValueError` that says what it must be."""


class Codec(NamedTuple):
    """A codec with all its options set."""

    encode: Callable[[Data], bytes]
    """The stored bytes, the same on every run. Content that would not be read back as it is raises a `Fault`."""
    decode: Decode
    """From the data and a limit, the plain bytes and how much of the data they took. Bad data raises a `Fault`.

    Where there are more plain bytes than the limit it gives one more than that, and the caller refuses.
    """
    encode_like: Callable[[Data, bytes], bytes] | None = None
    """Like `encode`, but with the options that another stream's header shows."""

    def holds(self, stored: bytes, plain: bytes) -> bool:
        """Whether `stored` decodes to `plain`. It need not be a valid stream of this codec."""
        try:
            return self.decode(stored, len(plain)) == (plain, len(stored))
        except FinalFault:
            raise
        except Fault:
            return False

    def encode_after(self, plain: bytes, before: bytes) -> bytes:
        """Encode `plain` to replace the stream `before`, with the same options if that is of this codec."""
        if self.encode_like:
            with suppress(Fault, IndexError):
                self.decode(before, 0)
                return self.encode_like(plain, before)
        return self.encode(plain)


class Family(NamedTuple):
    """A codec whose options are still open. `make` takes them as keywords."""

    make: Callable[..., Codec]
    options: Mapping[str, Option] | None = {}
    """None takes any option, unchecked."""
    required: tuple[str, ...] = ()
    ends_itself: bool = False
    """Whether a stream marks its own end. Otherwise it takes all the data that it is given."""
    keeps_size: bool = False
    """Whether it stores as many bytes as it is given."""
    may_be_padded: bool = False
    """Whether fill may follow a stream that does not end itself, as it may follow text. Others would decode it."""
    extra: str = ""
    """The extra of this package that installs its library, if that does not come with Python."""


class IntegerOption:
    """A codec option that is an integer from `low` to `high`."""

    def __init__(self, low: int, high: int) -> None:
        self.low, self.high = low, high

    def __call__(self, value: Any) -> int:
        if not (isinstance(value, int) and self.low <= value <= self.high):
            raise ValueError(f"an integer from {self.low} to {self.high}")
        return int(value)


class NamedOption:
    """A codec option that is one of some names, or the number of one. It gives the number."""

    def __init__(self, numbers: Mapping[str, int]) -> None:
        self.numbers = numbers

    def __call__(self, value: Any) -> int:
        name = value.decode(errors="replace") if isinstance(value, bytes) else value
        number = self.numbers.get(name.lower()) if isinstance(name, str) else value
        if not isinstance(number, int) or number not in self.numbers.values():
            raise ValueError(f"one of {', '.join(self.numbers)}")
        return int(number)


def flag(value: Any) -> bool:
    if not isinstance(value, int) or value not in (0, 1):
        raise ValueError("true or false")
    return bool(value)


def octets(value: Any) -> bytes:
    """Bytes, the UTF-8 of text, or a number or a list of numbers that are one byte each."""
    numbers = value if isinstance(value, list) else [value]
    if all(isinstance(number, int) and 0 <= number <= 0xFF for number in numbers):
        return bytes(numbers)
    if isinstance(value, str):
        return value.encode()
    if not isinstance(value, (Data, Blob)):
        raise ValueError("bytes, or a number from 0 to 255")
    return bytes(value)


def described(value: Any) -> str:
    """An option's value for a message. Bytes may be a secret key, so only their number is told."""
    return f"{len(value)} bytes" if isinstance(value, (Data, Blob)) else coercion.shown(value)


def stream(
    name: str, decompressor: Callable[[], Any], failure: type[Exception], largest_piece: int = 1 << 20
) -> Decode:
    """Make a `decode` function for streams that mark their own end, from an object like `bz2.BZ2Decompressor`."""

    def decode(data: Data, limit: int) -> tuple[bytes, int]:
        state, view = decompressor(), memoryview(data)
        parts: list[bytes] = []
        fed, room = 0, min(limit + 1, sys.maxsize)
        while room > 0 and not state.eof:
            # The decompressor copies what it is fed beyond the end, so pieces grow with the stream.
            piece = view[fed : fed + min(max(fed, 1 << 10), largest_piece)]
            if not piece:
                raise Fault(f"the {name} stream is cut short after {fed} bytes", Code.TRUNCATED)
            fed += len(piece)
            try:
                parts.append(state.decompress(piece, room))
            except failure as error:
                raise Fault(f"not a valid {name} stream: {error}", Code.BAD_DATA) from None
            except MemoryError:
                raise Fault(f"the {name} stream needs more memory than there is", Code.BAD_DATA) from None
            room -= len(parts[-1])
        return b"".join(parts), fed - len(state.unused_data or b"")

    return decode


def whole(what: str, write: Callable[[bytes], bytes], read: Callable[[bytes], bytes]) -> Codec:
    """Make a codec that takes all its input, and expands it at most fourfold. `read` refuses with a `ValueError`."""

    def decode(data: Data, limit: int) -> tuple[bytes, int]:
        try:
            return read(bytes(data))[: limit + 1], len(data)
        except ValueError as error:
            raise Fault(f"not valid {what}: {error}", Code.BAD_DATA) from None

    return Codec(lambda plain: write(bytes(plain)), decode)

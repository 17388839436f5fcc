"""Integers that are stored as ASCII digits, and UUIDs."""

from __future__ import annotations

import re
from typing import Any

from binschema.errors import Code, Fault, counted
from binschema.limits import Limits
from binschema.runtime import coercion
from binschema.runtime.scalars import Integer, Scalar

RADIX_NAMES = {8: "octal", 10: "decimal", 16: "hex"}
_FORMATS = {8: "o", 10: "d", 16: "X"}
_DIGITS = {8: b"0-7", 10: b"0-9", 16: b"0-9A-Fa-f"}


class AsciiInteger(Integer):
    """An unsigned integer as `count` ASCII digits, followed by the bytes `padding`."""

    def __init__(self, count: int, radix: int, padding: bytes = b"") -> None:
        super().__init__(8 * count, False, False)
        self.count = count
        self.radix = radix
        self.padding = padding
        self.high = radix**count - 1
        self.format = f"%0{count}{_FORMATS[radix]}".encode() + padding.replace(b"%", b"%%")
        self._spelling = re.compile(rb"[ \0]*+([%b]*+)[ \0]*+" % _DIGITS[radix])
        self._digit = re.compile(b"[%b]" % _DIGITS[radix])

    def accept(self, value: Any) -> int:
        number = 0 if value is None else coercion.integer(value)
        if not 0 <= number <= self.high:
            room = counted(self.count, f"{RADIX_NAMES[self.radix]} digit")
            raise Fault(
                f"{coercion.shown(number)} does not fit in {room}: the range is 0 to {self.high}", Code.OUT_OF_RANGE
            )
        return number

    def read(self, stored: bytes) -> int:
        """The number in the first `count` bytes. Spaces and NULs may stand around it, and a blank field is 0."""
        found = self._spelling.fullmatch(stored, 0, self.count)
        if found is None:
            text = ascii(stored[: self.count].decode("latin-1"))
            raise Fault(f"expected {RADIX_NAMES[self.radix]} digits, not {text}", Code.BAD_DATA)
        after = stored[self.count : self.count + 1]
        if after != self.padding[:1] and self._digit.match(after):
            text = ascii(stored.decode("latin-1"))
            room = counted(self.count, f"{RADIX_NAMES[self.radix]} digit")
            raise Fault(f"{text:.40} goes on after the {room} of this field", Code.BAD_DATA)
        return int(found[1] or b"0", self.radix)

    def respell(self, number: int, kept: Any) -> bytes:
        """The spelling `kept` from decoding if it still says `number`, or else the usual digits with its padding."""
        stored = bytes(coercion.octets(kept, Limits()))
        if len(stored) != self.count + len(self.padding):
            return self.format % number
        return stored if self.read(stored) == number else (self.format % number)[: self.count] + stored[self.count :]


class Identifier(Scalar):
    """A UUID, as dashed lower-case text. A `mixed_endian` one stores its first three groups little-endian."""

    bits = 128

    def __init__(self, mixed_endian: bool) -> None:
        self.mixed_endian = mixed_endian

    def accept(self, value: Any) -> str:
        return self.read(self.store(value))

    def read(self, stored: bytes) -> str:
        digits = self._reordered(stored).hex()
        return f"{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"

    def store(self, value: Any) -> bytes:
        """The bytes for text in either case, or for a `uuid.UUID`. Bytes are refused, as their order is not known."""
        if value is None:
            return bytes(16)
        text = getattr(value, "urn", value)
        form = r"(?:urn:uuid:)?(\{)?([0-9a-f]{8}(-?)(?:[0-9a-f]{4}\3){3}[0-9a-f]{12})(?(1)\})"
        found = re.fullmatch(form, text.lower()) if isinstance(text, str) else None
        if found is None:
            message = f"expected a UUID such as 123e4567-e89b-12d3-a456-426614174000, not {coercion.shown(value)}"
            raise Fault(message, Code.TYPE)
        return self._reordered(bytes.fromhex(found[2].replace("-", "")))

    def _reordered(self, data: bytes) -> bytes:
        return data[3::-1] + data[5:3:-1] + data[7:5:-1] + data[8:] if self.mixed_endian else data

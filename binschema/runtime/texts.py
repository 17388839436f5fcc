"""Text as it is stored, and the delimiters that end it."""

from __future__ import annotations

import codecs
import re
from typing import Any

from binschema.errors import Code, Fault
from binschema.limits import Limits
from binschema.runtime import coercion
from binschema.runtime.blob import Blob


def find(data: Any, needle: bytes, start: int, end: int, step: int) -> int:
    """The offset of the first `needle` that lies a multiple of `step` from `start`, or -1."""
    offset: int = data.find(needle, start, end)
    while offset >= 0 and (offset - start) % step:
        offset = data.find(needle, offset + 1, end)
    return offset


def extends_ascii(encoding: str) -> bool:
    """Whether ASCII bytes are known to read as themselves in the encoding."""
    return codecs.lookup(encoding).name in ("utf-8", "ascii")


class Characters:
    """Converts text to and from its stored bytes, in an encoding and with or without NUL padding."""

    def __init__(self, encoding: str, padded: bool, strict: bool, snug: bool) -> None:
        self.encoding = encoding
        self.padded = padded
        self.strict = strict
        self.snug = snug
        self.nul = bytes(len("aa".encode(encoding)) - len("a".encode(encoding)))
        self._extends_ascii = extends_ascii(encoding)

    def read(self, stored: bytes) -> tuple[str, bool]:
        """The text, and whether writing it gives `stored` again."""
        if self._extends_ascii:
            used = stored.rstrip(b"\0") if self.padded and not self.snug else stored
            if used.isascii() and not (self.padded and 0 in used):
                return used.decode(), True
        length = self._end(stored) if self.padded else -1
        used = stored if length < 0 else stored[:length]
        try:
            text = used.decode(self.encoding)
            usual = text.encode(self.encoding) == used
        except UnicodeError as error:
            if self.strict:
                place = getattr(error, "start", 0)
                raise Fault(
                    f"byte {place} of the text, {used[place]:#04x}, is not {self.encoding}", Code.BAD_DATA
                ) from None
            return used.decode(self.encoding, "replace"), False
        return text, usual and (length < 0 or (not self.snug and stored.count(0, length) == len(stored) - length))

    def padding(self, stored: Any) -> bytes | None:
        """What follows the text in its `stored` bytes, or None if that is nothing."""
        data = b"" if stored is None else bytes(coercion.octets(stored, Limits()))
        return None if (length := self._end(data)) < 0 else data[length:]

    def _end(self, stored: bytes) -> int:
        """The offset of the first NUL, of which the last may be cut short. It is -1 if there is none."""
        unit = len(self.nul)
        return find(stored + bytes(-len(stored) % unit), self.nul, 0, len(stored) + unit, unit)

    def accept(self, value: Any) -> str:
        text = "" if value is None else coercion.text(value, self.encoding)
        if self.padded and "\0" in (text := text.rstrip("\0")):
            raise Fault("the text holds a NUL, where it would end", Code.OUT_OF_RANGE)
        return text

    def derived(self, value: Any) -> str:
        """What an expression gave, as text: a variable may be a number, and a literal may be bytes."""
        if isinstance(value, (bytes, Blob)):
            try:
                value = bytes(value).decode("utf-8")
            except UnicodeDecodeError:
                raise Fault(f"{coercion.shown(value)} is not text; use a byte array", Code.TYPE) from None
        return self.accept(str(value) if isinstance(value, int) else value)

    def store(self, value: Any, stored: Any = None, size: int | None = None) -> bytes:
        """A given text's bytes, without padding. They are the `stored` ones if those say the same and fit `size`."""
        text = value if value.__class__ is str and "\0" not in value else self.accept(value)
        if stored is not None:
            stored = bytes(coercion.octets(stored, Limits()))
            if (self.snug or size in (None, len(stored))) and self.read(stored)[0] == text:
                return bytes(stored)
        try:
            data = text.encode(self.encoding)
            # Some encodings write a similar character for one that they lack.
            if self._extends_ascii or (read := data.decode(self.encoding, "replace")) == text:
                return data
            index = next((at for at, character in enumerate(text) if character != read[at : at + 1]), 0)
        except UnicodeEncodeError as error:
            index = error.start
        raise Fault(f"{text[index]!a} cannot be written in {self.encoding}", Code.OUT_OF_RANGE)


class Delimiter:
    """Finds and writes the delimiter that ends some content: the bytes `usual`, or whatever `pattern` matches."""

    def __init__(self, usual: bytes, pattern: bytes | None, step: int) -> None:
        self.usual = usual
        self._pattern = None if pattern is None else re.compile(pattern)
        self._step = step

    def search(self, data: Any, start: int, end: int) -> tuple[int, int] | None:
        """Where the first delimiter starts and ends."""
        if self._pattern:
            found = self._pattern.search(data, start, end)
            return found.span() if found else None
        offset = find(data, self.usual, start, end, self._step)
        return None if offset < 0 else (offset, offset + len(self.usual))

    def read(self, data: Any, start: int, end: int) -> tuple[int, int]:
        found = self.search(data, start, end)
        if found is None:
            raise Fault(f"the data ends before the terminator {self.usual.hex(' ')}", Code.TRUNCATED)
        return found

    def write(self, content: bytes, stored: bytes | None) -> bytes:
        """The delimiter to put after `content`, which must not hold one itself."""
        for delimiter in (stored, self.usual):
            if delimiter is not None:
                whole = content + delimiter
                if self.search(whole, 0, len(whole)) == (len(content), len(whole)):
                    return delimiter
        raise Fault(f"the value holds its terminator {self.usual.hex(' ')}, where it would end", Code.OUT_OF_RANGE)

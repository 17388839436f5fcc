"""Decodes text files: UTF-8, UTF-16 or UTF-32, with any line ends. All text inputs are read through here."""

from __future__ import annotations

import codecs

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Source, Span
from binschema.errors import Code, Error, SchemaError

# UTF-32LE's mark starts with UTF-16LE's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ADVICE = "the file is binary, or in a legacy code page that cannot be told from its bytes; save it as UTF-8"


def normalise(text: str) -> str:
    """`text` with LF line ends, and without a byte order mark or DOS end-of-file mark."""
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode_text(data: bytes, name: str, error: type[Error]) -> Source:
    """Decode the bytes of the file `name`. Raises `error` if they are not valid in the detected encoding."""
    encoding = _encoding(data)
    try:
        return Source(normalise(data.decode(encoding)), name)
    except UnicodeDecodeError as failure:
        start = len(normalise(data[: failure.start].decode(encoding, "replace")))
        source = Source(normalise(data.decode(encoding, "replace")), name)
        message = f"byte {data[failure.start]:#04x} is not valid {encoding.upper()}: {_ADVICE}"
        raise error(message, Code.FILE_FORMAT, Span(source, start, start + 1)) from None


class LossyText(NamedTuple):
    """A schema's text, in which undecodable bytes became U+FFFD.

    `decode_error` is the error for the first such byte. It is raised only if those bytes matter, so a stray byte in
    a comment does no harm.
    """

    source: Source
    decode_error: Error | None = None

    def refusal(self, near: Span | None) -> Error:
        """The error for the first undecodable byte on or after the line of `near`."""
        assert self.decode_error
        start = self.source.text.find("\ufffd", near.start - near.column + 1 if near else 0)
        if start < 0 or not self.decode_error.span or start == self.decode_error.span.start:
            return self.decode_error
        return SchemaError(
            f"a byte here is not valid UTF-8: {_ADVICE}",
            Code.FILE_FORMAT,
            Span(self.source, start, start + 1),
        )


def decode_lossy(data: bytes, name: str) -> LossyText:
    """Like `decode_text`, but replace undecodable bytes instead of failing, unless the file is binary."""
    try:
        return LossyText(decode_text(data, name, SchemaError))
    except SchemaError as decode_error:
        if b"\0" in data or not decode_error.span:
            raise
        return LossyText(decode_error.span.source, decode_error)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the NUL half of the ASCII character that any of these files starts with.
    if len(data) >= 2 and len(data) % 2 == 0 and data[:2].count(0) == 1:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"

"""The functions that Kaitai Struct's methods call at run time."""

from __future__ import annotations

import codecs
import re
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr import operators
from binschema.expr.nodes import BYTES, INTEGER, TEXT, Function

_NOT_CHARACTER_SETS = ("idna", "punycode", "undefined", "unicode-escape", "raw-unicode-escape", "charmap")


def encoding_of(name: str) -> str | None:
    """Python's name for a text encoding, or None if it has no such encoding."""
    try:
        known = codecs.lookup(name).name if re.fullmatch(r"[\w .:-]+", name) else "undefined"
        return None if known in _NOT_CHARACTER_SETS or not "a".encode(known) else known
    except LookupError, ValueError:
        return None


def unknown_encoding(name: str) -> str:
    return f"there is no text encoding called {name[:40]!r}"


def _fail(message: str) -> Any:
    raise Fault(message)


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return bytes(data).decode(encoding)
    except UnicodeError:
        raise Fault(f"these bytes are not text in {encoding}", Code.BAD_DATA) from None


def _parsed(text: str, radix: int = 10) -> int:
    try:
        return int(text, radix)
    except ValueError:
        raise Fault(f"{text[:40]!r} is not a number in base {radix}", Code.BAD_DATA) from None


def _moved(value: Any, stream: Any, position: int) -> Any:
    stream.position = position - stream.origin
    return value


ABSENT = Function("absent", operators.absent)
FAIL = Function("fail", _fail)
DECODED = Function("to_s", _decoded, TEXT)
DECIMAL = Function("to_s", str, TEXT)
PARSED = Function("to_i", _parsed, INTEGER)
TRUNCATED = Function("to_i", int, INTEGER)
LENGTH = Function("length", len, INTEGER)
AS_BYTES = Function("bytes", bytes, BYTES)
LEAST = Function("min", min)
MOST = Function("max", max)
MOVED = Function("moved", _moved)
"""`moved(value, stream, position)` gives `value`, after telling the stream how far it has been read."""

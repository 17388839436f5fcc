"""The functions that several languages share."""

from __future__ import annotations

from binschema.errors import Code, Fault
from binschema.expr.nodes import ANY, BOOLEAN, BYTES, INTEGER, Function


def _largest(*numbers: int) -> int:
    return max(numbers)


def _smallest(*numbers: int) -> int:
    return min(numbers)


def align_up(number: int, multiple: int) -> int:
    """Round `number` up to a multiple: `align_up(5, 4)` is 8."""
    if multiple <= 0:
        raise Fault(f"cannot align to {multiple}: it must be positive", Code.BAD_ARGUMENT)
    return number + -number % multiple


def bytes_of(value: object) -> bytes:
    """Convert a value to bytes: text as UTF-8, and a number as its digits, since a variable may be given either way."""
    if isinstance(value, str):
        return value.encode("utf-8", "surrogateescape")
    if value is None or isinstance(value, (bool, float, dict)):
        raise Fault(f"expected text or bytes, not {value!r:.40}", Code.TYPE)
    if isinstance(value, int):
        return str(value).encode()
    return bytes(value)  # type: ignore[call-overload,no-any-return]


def text_as_bytes(value: object) -> object:
    """Convert text to its bytes, so that it compares equal to them, and leave any other value as it is."""
    return bytes_of(value) if isinstance(value, str) else value


def contains(data: object, part: object) -> bool:
    return bytes_of(part) in bytes_of(data)


def parse_hex(value: object) -> bytes:
    """Bytes from hex digits as people write them: with spaces, colons, either case, or `0x`."""
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    try:
        return bytes.fromhex(text)
    except ValueError:
        groups = text.lower().replace(":", " ").replace(",", " ").replace("_", "").split()
    try:
        return bytes.fromhex(" ".join(group.removeprefix("0x") for group in groups))
    except ValueError:
        raise Fault(f"expected bytes as pairs of hex digits, not {text[:40]!r}", Code.TYPE) from None


def _ready_made(result: object, *_: object) -> bytes:
    return bytes_of(result)


READY_MADE = Function("ready_made", _ready_made, BYTES)
"""Stands for a function of the caller's that was not given: its first argument is the result, from a section."""
MAX = Function("max", _largest, INTEGER, (INTEGER,), variadic=True)
MIN = Function("min", _smallest, INTEGER, (INTEGER,), variadic=True)
ALIGN_UP = Function("align_up", align_up, INTEGER, (INTEGER, INTEGER))
BYTES_OF = Function("bytes", bytes_of, BYTES, (ANY,))
CONTAINS = Function("contains", contains, BOOLEAN, (ANY, ANY))
HEX = Function("hex", parse_hex, BYTES, (ANY,))

"""Single values and check marks as people read them, for the tree, the inspector and messages."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from binschema.base.safe_text import printable, quoted
from binschema.errors import counted
from binschema.formats.display.hex_dump import characters
from binschema.model.types import Delimited, Int
from binschema.report import Check, Entry

type Piece = tuple[str, str]
"""Text that is safe on a terminal, and its style as rich spells it, or ""."""
type Line = list[Piece]

_MARKS = {"failed": (" ✗ FAILED", "bold red"), "skipped": (" ? skipped", "yellow"), "passed": (" ✓", "green")}
_MOST_BYTES = 32
_MOST_CHARACTERS = 200
_WIDEST_INTEGER = 512


def show(value: Any, entry: Entry | None = None) -> str:
    """A value as one line, with integers in decimal and hex, and long strings shortened.

    An enum decodes to its name, so its `entry` is needed to show it with its number and without quotes.
    """
    if entry and isinstance(value, (int, float)) and (unit := unit_of(entry.type)):
        return f"{show(value).partition(' ')[0]} {printable(unit)}"
    match value:
        case None:
            return "absent"
        case bool():
            return "true" if value else "false"
        case int() if value.bit_length() > _WIDEST_INTEGER:
            return f"{hex(value)[:34]}… ({value.bit_length()} bits)"
        case int():
            return f"{value} ({value:#x})"
        case float() if not math.isfinite(value):
            from binschema.runtime.floats import float_text

            return float_text(value)
        case str() if entry and entry.number is not None:
            return f"{printable(value)} = {show(entry.number)}"
        case str() if entry and isinstance(entry.type, Int):
            return printable(value)
        case str() if len(value) > _MOST_CHARACTERS:
            return f"{quoted(value[:_MOST_CHARACTERS])}… ({len(value)} characters)"
        case str():
            return quoted(value)
        case bytes() | bytearray() | memoryview():
            return _bytes(bytes(value[: _MOST_BYTES + 1]), len(value))
        case Mapping():
            return f"{{{counted(len(value), 'field')}}}"
        case list() | tuple():
            return f"[{counted(len(value), 'element')}]"
    return printable(str(value))


def unit_of(type_: Any) -> str:
    """The unit of a number of this type, or ""."""
    return unit_of(inner) if (inner := getattr(type_, "inner", None)) else getattr(type_, "unit", "")


def mark(checks: Iterable[Check]) -> Piece:
    """The mark to put after a value: that of its worst check, or nothing if it has no checks."""
    statuses = {check.status for check in checks}
    return next((piece for status, piece in _MARKS.items() if status in statuses), ("", ""))


def by_path(checks: Iterable[Check]) -> dict[str, list[Check]]:
    found: dict[str, list[Check]] = {}
    for check in checks:
        found.setdefault(check.path, []).append(check)
    return found


def _bytes(start: bytes, size: int) -> str:
    if not size or size > _MOST_BYTES:
        return f"{start[: _MOST_BYTES // 2].hex()}… ({size} bytes)" if size else "(0 bytes)"
    word = start.rstrip(b"\0")
    is_text = len(word) > 1 and size <= _MOST_BYTES // 2 and characters(word).encode() == word
    return f"{start.hex()} {quoted(word.decode())}" if is_text else start.hex()


def terminators(entries: Iterable[Entry]) -> set[tuple[int, int]]:
    """The start and end of each terminator that follows a record or array, and so belongs to none of its values."""
    return {
        (entry.offset + entry.size - len(entry.type.delimiter), entry.offset + entry.size)
        for entry in entries
        if entry.form == "group" and isinstance(entry.type, Delimited) and not entry.nested
    }

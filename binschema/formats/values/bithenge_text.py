"""A tree as Bithenge prints it: Python-like, with a list as a node whose keys are its indices."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

# Bithenge escapes the C0 controls. The C1 controls and surrogates come only from other languages' text.
_UNPRINTABLE = (*range(0x20), *range(0x80, 0xA0), *range(0xD800, 0xE000))
_ESCAPES = {code: f"\\u{code:04x}" for code in _UNPRINTABLE} | {ord('"'): '\\"', ord("\\"): "\\\\"}


def write(tree: Any) -> str:
    """The text of `tree`, with a final newline and without the keys that start with `$`.

    >>> write({"id": 7, "tag": b"ab"})
    '{\\n    "id": 7,\\n    "tag": b"\\\\x61\\\\x62"\\n}\\n'
    """
    pieces: list[str] = []
    _write(tree, "\n", pieces.append)
    return "".join(pieces) + "\n"


def _write(value: Any, newline: str, emit: Callable[[str], None]) -> None:
    items: Iterable[tuple[Any, Any]]
    if isinstance(value, dict):
        items = ((key, item) for key, item in value.items() if not str(key).startswith("$"))
    elif isinstance(value, list):
        items = enumerate(value)
    else:
        emit(_scalar(value))
        return
    inner, before = newline + "    ", "{"
    for key, item in items:
        emit(f"{before}{inner}{_scalar(_name(key, value))}: ")
        _write(item, inner, emit)
        before = ","
    emit("{}" if before == "{" else newline + "}")


def _name(key: Any, node: Any) -> Any:
    """A struct's second member of one name has the key `name#2`. In other languages a `#` is part of the name."""
    name, _, number = key.rpartition("#") if isinstance(key, str) else ("", "", "")
    return name if number.isdigit() and name in node else key


def _scalar(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value.translate(_ESCAPES)}"'
    if isinstance(value, (bytes, bytearray, memoryview)):
        return 'b"\\x' + value.hex(" ").replace(" ", "\\x") + '"' if value else 'b""'
    try:
        return str(value)
    except ValueError:
        # Python refuses to print an integer of more than 4300 digits, but not a Decimal.
        from decimal import Decimal

        return str(Decimal(value))

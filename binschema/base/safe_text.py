"""Escapes control characters, so that text from data or a schema cannot send commands to a terminal."""

from __future__ import annotations

from collections.abc import Callable

_SHORT = {"\n": "\\n", "\r": "\\r", "\t": "\\t", "\0": "\\0"}


def _escape(character: str) -> str:
    code = ord(character)
    if character in _SHORT:
        return _SHORT[character]
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"


def printable(text: str, *, keep: str = "", escape: Callable[[str], str] = _escape) -> str:
    """Escape the control, direction and other invisible characters in `text`, except those in `keep`."""
    if text.isprintable():
        return text
    return text.translate({ord(c): escape(c) for c in set(text) if not c.isprintable() and c not in keep})


def quoted(text: str) -> str:
    """Put `text` in double quotes, with its backslashes, quotes and invisible characters escaped."""
    return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'

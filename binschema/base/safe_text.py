"""Text that a terminal shows instead of obeying. Whatever data or a schema says is shown through here."""

from __future__ import annotations

from collections.abc import Callable

_SHORT = {"\n": "\\n", "\r": "\\r", "\t": "\\t", "\0": "\\0"}


def _escape(character: str) -> str:
    code = ord(character)
    if character in _SHORT:
        return _SHORT[character]
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"


def printable(text: str, *, keep: str = "", escape: Callable[[str], str] = _escape) -> str:
    """`text` with escapes for control, direction and other invisible characters, but for those in `keep`."""
    if text.isprintable():
        return text
    return text.translate({ord(c): escape(c) for c in set(text) if not c.isprintable() and c not in keep})


def quoted(text: str) -> str:
    """`text` in double quotes, in which an escape cannot be mistaken for the characters that spell it."""
    return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'

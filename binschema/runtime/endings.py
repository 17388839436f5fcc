"""Array terminators and trimmed zeros: bytes that end a field without being in its value."""

from __future__ import annotations

from typing import Any, NoReturn

from binschema.errors import Code, Fault
from binschema.runtime import coercion

MOST_TRIMMED = 1 << 16
"""How many zeros may be left out of content whose size the schema does not fix."""


def no_element() -> NoReturn:
    raise Fault("`@index` has no value here, as this is not inside an element of an array", Code.FIELD)


def has_extra_data(element: dict[str, Any], terminator: dict[str, Any], derived: Any, defaulted: Any) -> bool:
    """Whether a stored terminator must be kept, as it differs from what the schema's terminator would encode to."""

    def is_lost(name: str, value: Any) -> bool:
        if name in terminator:
            return isinstance(value, dict) and value != terminator[name]
        is_blank = not (any(value) if isinstance(value, bytes) else value)
        return name.startswith("$") or name in defaulted or not (is_blank or name in derived)

    return any(is_lost(name, value) for name, value in element.items())


def trimmed(content: bytes, least: int, most: int, kept: Any) -> bytes:
    """`content` without up to `most` trailing zeros. It keeps `least` bytes, or as many as were `kept` before."""
    least = least if kept is None else coercion.integer(kept)
    return content[: max(len(content.rstrip(b"\0")), least, len(content) - most)]

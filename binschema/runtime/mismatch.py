"""The messages for a constraint that fails, and for a value that differs from the expected one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from binschema.runtime.blob import CHUNK, Blob
from binschema.runtime.coercion import shown


def compared(text: str, message: Any, left: Any, op: str, right: Any) -> str:
    """The message for a comparison that does not hold, with both of its values."""
    if op == "==" and shown(left) == shown(right):
        return f"{violation(text, message, None)}: {unexpected(right, left)}"
    return f"{violation(text, message, None)}: {shown(left)} {op} {shown(right)} is false"


def violation(text: str, message: Callable[[], Any] | None, actual: Any) -> str:
    """The message for a constraint that does not hold."""
    if message:
        words = message()
        return words.decode("utf-8", "replace") if isinstance(words, bytes) else str(words)
    rule = f"`{text}`" if text else "the constraint"
    return f"{rule} does not hold" if actual is None else f"{shown(actual)} does not satisfy {rule}"


def unexpected(wanted: Any, actual: Any) -> str:
    """The message for a mismatch. Where the two values would be shown alike, it names the first part that differs."""
    path = ""
    while shown(wanted) == shown(actual):
        if (part := _first_difference(wanted, actual)) is None:
            return f"expected {shown(wanted)}, found a different one" + (f" at {path}" if path else "")
        step, wanted, actual = part
        path += step
    return f"expected {shown(wanted)}, found {shown(actual)}" + (f" at {path}" if path else "")


def _first_difference(wanted: Any, actual: Any) -> tuple[str, Any, Any] | None:
    """The step into both values, and the part of each that it leads to."""
    match wanted, actual:
        case (list() | tuple(), list() | tuple()):
            pairs = enumerate(zip(wanted, actual, strict=False))
            return next(((f"[{index}]", one, other) for index, (one, other) in pairs if one != other), None)
        case (Mapping(), Mapping()):
            keys = (key for key in {**wanted, **actual} if wanted.get(key) != actual.get(key))
            return next(((f".{key}", wanted.get(key), actual.get(key)) for key in keys), None)
        case (bytes() | Blob(), bytes() | Blob()) | (str(), str()):
            start = 0
            for size in (CHUNK, 256, 1):
                while start < len(wanted) and _piece(wanted, start, size) == _piece(actual, start, size):
                    start += size
                start = min(start, len(wanted))
            return (f"[{start}..]", wanted[start:], actual[start:]) if start else None
    return None


def _piece(whole: bytes | Blob | str, start: int, size: int) -> bytes | str:
    piece = whole[start : start + size]
    return piece if isinstance(piece, str) else bytes(piece)

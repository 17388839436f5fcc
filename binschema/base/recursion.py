"""Raises Python's recursion limit, so that schemas and data can nest as deeply as `Limits` allows."""

from __future__ import annotations

import sys
from _thread import allocate_lock
from collections.abc import Iterator
from contextlib import contextmanager

from binschema.base.source import Span
from binschema.limits import Limits

_FRAMES_PER_LEVEL = 40
_MOST_FRAMES = 1 << 30
_lock = allocate_lock()


def raise_recursion_limit(frames: int) -> None:
    """Raise the recursion limit to `frames` for good, so that the caller can walk a deep tree too."""
    with _lock:
        _SharedLimit.before = max(_SharedLimit.before, min(frames, _MOST_FRAMES))
        sys.setrecursionlimit(max(sys.getrecursionlimit(), min(frames, _MOST_FRAMES)))


class _SharedLimit:
    """Counts the active `deep_recursion` blocks. The limit is process-wide, so only the last one restores it."""

    users = 0
    before = 0


@contextmanager
def deep_recursion(limits: Limits, span: Span | None) -> Iterator[None]:
    """Raise the recursion limit while a schema is processed, and report an overflow as a `schema_depth` error."""
    with _lock:
        _SharedLimit.before = _SharedLimit.before if _SharedLimit.users else sys.getrecursionlimit()
        _SharedLimit.users += 1
        needed = _SharedLimit.before + limits.schema_depth * _FRAMES_PER_LEVEL
        sys.setrecursionlimit(max(sys.getrecursionlimit(), min(needed, _MOST_FRAMES)))
    try:
        yield
    except RecursionError:
        raise limits.refusal("schema_depth", "the nesting of this schema's expressions or types", span) from None
    finally:
        with _lock:
            _SharedLimit.users -= 1
            if not _SharedLimit.users:
                sys.setrecursionlimit(_SharedLimit.before)

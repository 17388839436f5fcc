"""Types that the caller implements."""

from __future__ import annotations

from typing import Any, Protocol


class Handler(Protocol):
    """The caller's own implementation of a type. Both methods report bad input with `Fault`."""

    def read(self, data: Any, start: int, end: int) -> tuple[Any, int]:
        """The value at `start` in a buffer, and the offset after it."""

    def write(self, value: Any) -> bytes:
        """The stored form of `value`, which is None if it was omitted."""

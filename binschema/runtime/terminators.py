"""Delimiters that are part of the value, left for what follows, optional, or followed by padding."""

from __future__ import annotations

from typing import Any

from binschema.errors import Code, Fault
from binschema.runtime.texts import Delimiter, find


class Terminator(Delimiter):
    """The run-time form of a `Delimited` type that has an `Ending`, whose fields the last arguments are."""

    def __init__(
        self, usual: bytes, step: int, included: bool, consumed: bool, required: bool, padding: int | None, fills: bool
    ) -> None:
        super().__init__(usual, None, step)
        self._included, self._consumed, self._required, self._fills = included, consumed, required, fills
        self._padding = None if padding is None else bytes((padding,))

    def read(self, data: Any, start: int, end: int) -> tuple[int, int]:
        """Where the content stops, and where the next thing starts."""
        if self._padding:
            end = start + len(data[start:end].rstrip(self._padding))
        offset = find(data, self.usual, start, end, self._step) if self.usual else -1
        if offset < 0:
            return super().read(data, start, end) if self._required else (end, end)
        after = offset + len(self.usual)
        return after if self._included else offset, after if self._consumed else offset

    def is_missing(self, stop: int, after: int, end: int) -> bool:
        """Whether content lacks a delimiter that `store` would give it."""
        is_usual = self._included or not (self._consumed and self.usual) or (self._fills and after == end)
        return stop == after and not is_usual

    def store(self, content: bytes, is_missing: bool, room: int) -> bytes:
        """The bytes for some content in a window of `room` bytes, or of none if that is 0."""
        is_full = self._fills and len(content) == room
        has_none = self._included or is_full or (is_missing and not self._required)
        whole = content if has_none else content + self.usual
        stop, after = self.read(whole, 0, len(whole))
        if stop != len(content):
            what = f"holds its terminator {self.usual.hex(' ')}, where it would end"
            if self._padding and content.endswith(self._padding):
                what = f"ends with its padding {self._padding.hex()}, which would be cut off"
            raise Fault(f"the value {what}", Code.OUT_OF_RANGE)
        return whole[:after]

"""Where the generator writes. Large byte strings are not copied in: they stay where they are until streamed."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from binschema.limits import Limits
from binschema.runtime.blob import LARGE, Blob, Chunk, Pieces
from binschema.runtime.locations import Place

if TYPE_CHECKING:
    from binschema.runtime.encode.backfill import Job


class Output(Pieces):
    """Bytes that are written from front to back, and then patched in place.

    `buffer` holds all but the large strings. For each of those, `_large` has its offset, the string, and the
    total length of the large strings up to its end, which turns later offsets into places in the buffer.

    What waits to be filled in is in `jobs`, or in `blanks` as (offset, place, function, its arguments...).
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.buffer = bytearray()
        self.write = self.buffer.extend
        self.jobs: list[Job] = []
        self.blanks: list[tuple[Any, ...]] = []
        self._large: list[tuple[int, Blob, int]] = []
        self._outside = 0
        self._room = min(limits.fill_size, limits.output_size)

    def __len__(self) -> int:
        return len(self.buffer) + self._outside

    def put(self, offset: int, data: Any, place: Place = None, given: bool = True) -> None:
        """Write at the end, or over what was reserved."""
        if not self._large and offset < len(self.buffer) and type(data) is bytes:
            self.buffer[offset : offset + len(data)] = data
        elif offset < len(self):
            self._flatten(offset, offset + len(data))
            start = self._in_buffer(offset)
            self.buffer[start : start + len(data)] = bytes(data)
        else:
            self.append(data)

    def append(self, data: Any) -> None:
        if len(data) < LARGE and type(data) is not Blob:
            self.buffer += data
            if len(self.buffer) <= self._room:
                return
        else:
            self._room -= 0 if type(data) is Blob else len(data)
            self._large.append((len(self), Blob.of(data), self._outside + len(data)))
            self._outside += len(data)
        self.limits.require("output_size", len(self), f"an output of {len(self)} bytes")
        if len(self.buffer) > self._room:
            raise self.limits.exceeded("fill_size", "the output held in memory")

    def _before(self, offset: int) -> int:
        """How many large strings start at or before `offset`."""
        return bisect_right(self._large, offset, key=lambda large: large[0]) if self._large else 0

    def _in_buffer(self, offset: int) -> int:
        count = self._before(offset)
        return offset - self._large[count - 1][2] if count else offset

    def _flatten(self, start: int, stop: int) -> None:
        """Move what the large strings have of the span into the buffer."""
        while (index := self._before(stop - 1) - 1) >= 0:
            offset, blob, outside = self._large[index]
            first, last = max(start - offset, 0), min(stop - offset, len(blob))
            if first >= last:
                return
            self.limits.require("fill_size", len(self.buffer) + last - first, "the output held in memory")
            before, moved = outside - len(blob), last - first
            self._insert(offset - before, blob[first:last])
            rest = [(offset, blob[:first], before + first), (offset + last, blob[last:], outside - moved)]
            later = [(other, string, total - moved) for other, string, total in self._large[index + 1 :]]
            self._large[index:] = [part for part in rest if len(part[1])] + later
            self._outside -= moved

    def _insert(self, index: int, blob: Blob) -> None:
        self.buffer[index:index] = bytes(blob)

    def pieces(self, start: int, stop: int) -> Iterator[Chunk]:
        index = max(self._before(start) - 1, 0)
        while start < stop:
            offset, blob, _ = self._large[index] if index < len(self._large) else (stop, None, 0)
            index += 1
            if start < offset:
                first, length = self._in_buffer(start), min(offset, stop) - start
                yield self.buffer[first : first + length]
                start += length
            if blob is not None and start < (last := min(offset + len(blob), stop)):
                yield from Blob(blob.source, blob.start + start - offset, blob.start + last - offset).chunks()
                start = last

"""What a firmware file holds: runs of bytes at addresses.

Addresses here count bytes, even for a file whose own addresses count words. Messages show them as the file does.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable
from typing import TYPE_CHECKING

from binschema.base.audience import spelled
from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, Fault

if TYPE_CHECKING:
    from binschema.formats.images.elf import ElfFile
    from binschema.formats.images.records import RecordFile


class Segment(NamedTuple):
    """Bytes at consecutive addresses."""

    address: int
    data: bytes

    @property
    def end(self) -> int:
        return self.address + len(self.data)


class Contents(NamedTuple):
    """The memory that a file describes. `segments` are in order of address, and neither overlap nor touch."""

    segments: tuple[Segment, ...]
    start: int | None = None
    """The address at which execution starts, as the file writes it."""
    word: int = 1
    """How many bytes one of the file's addresses holds."""
    header: str = ""
    """An S-record file's header record, as it was written."""
    source: RecordFile | ElfFile | None = None
    """The file that was read, which a patch writes back into."""

    def within(self, start: int, end: int | None) -> tuple[Segment, ...]:
        """The parts of the segments from `start` up to `end`."""
        parts = []
        for index in range(bisect_right(self.segments, start, key=lambda each: each.end), len(self.segments)):
            segment = self.segments[index]
            low, high = max(start, segment.address), segment.end if end is None else min(end, segment.end)
            if low >= high:
                break
            parts.append(Segment(low, segment.data[low - segment.address : high - segment.address]))
        return tuple(parts)

    def moved(self, base: int) -> Contents:
        """The same data with its first byte at `base`. The start address would be wrong there, so it is dropped."""
        shift = base - self.segments[0].address if self.segments else 0
        return self._replace(segments=tuple(Segment(at + shift, data) for at, data in self.segments), start=None)


class Image(NamedTuple):
    """A file's memory as one byte string: `data` starts at the address `base`, and its gaps are filled."""

    data: bytes
    base: int
    contents: Contents
    """The whole file, including what lies outside the chosen range."""


class Conflict(Fault):
    """Two different bytes were given for one address."""

    def __init__(self, address: int, first: int, second: int, word: int) -> None:
        super().__init__(f"address {address // word:#x} is given both {first:#04x} and {second:#04x}", Code.OVERLAP)
        self.address = address


def joined(pieces: Iterable[Segment], word: int = 1) -> tuple[Segment, ...]:
    """`pieces`, in any order, as the fewest segments. They may overlap where they agree, else it is a `Conflict`."""
    runs: list[tuple[int, bytearray]] = []
    end = None
    for address, data in sorted(piece for piece in pieces if piece.data):
        if end is None or address > end:
            runs.append((address, bytearray()))
        start, run = runs[-1]
        shared = run[address - start : address - start + len(data)]
        if not data.startswith(shared):
            at = next(at for at, byte in enumerate(shared) if byte != data[at])
            raise Conflict(address + at, shared[at], data[at], word)
        run += data[len(shared) :]
        end = start + len(run)
    return tuple(Segment(start, bytes(run)) for start, run in runs)


def word_size_advice(word: int) -> str:
    """How to read a file whose addresses count words of so many bytes. Only the command line can."""
    flag = f"--word-size {word * 8}"
    return spelled(
        python=f"convert it first with the command `binschema merge {flag} --format bin`", command=f"give {flag}"
    )

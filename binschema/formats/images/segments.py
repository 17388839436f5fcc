"""What a firmware file holds: runs of bytes at addresses, and the details that a rewrite keeps."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from binschema.errors import Code, Fault


class Segment(NamedTuple):
    address: int
    data: bytes

    @property
    def end(self) -> int:
        return self.address + len(self.data)


class Contents(NamedTuple):
    """`segments` are in order of address, and neither overlap nor touch."""

    segments: tuple[Segment, ...]
    format: str | None = None
    """The format that it was read from."""
    start: int | None = None
    """Where execution starts."""
    start_record: str | None = None
    """The record that says so, as written: Intel HEX has two kinds and S-record three."""
    header_record: str | None = None
    record_size: int = 16
    address_size: int = 2
    """The least number of bytes in an S-record's address."""
    newline: str = "\n"

    def within(self, start: int, end: int | None) -> tuple[Segment, ...]:
        """The parts of the segments from `start` up to `end`."""
        parts = []
        for segment in self.segments:
            low, high = max(start, segment.address), segment.end if end is None else min(end, segment.end)
            if low < high:
                parts.append(Segment(low, segment.data[low - segment.address : high - segment.address]))
        return tuple(parts)


def joined(pieces: Iterable[Segment]) -> tuple[Segment, ...]:
    """`pieces`, in any order, as the fewest segments. Two different bytes at one address are a `Fault`."""
    runs: list[tuple[int, bytearray]] = []
    end = None
    for address, data in sorted(piece for piece in pieces if piece.data):
        if end is None or address > end:
            runs.append((address, bytearray()))
        start, run = runs[-1]
        shared = run[address - start : address - start + len(data)]
        if not data.startswith(shared):
            at = next(at for at, byte in enumerate(shared) if byte != data[at])
            message = f"address {address + at:#x} is given both {shared[at]:#04x} and {data[at]:#04x}"
            raise Fault(message, Code.OVERLAP)
        run += data[len(shared) :]
        end = start + len(run)
    return tuple(Segment(start, bytes(run)) for start, run in runs)

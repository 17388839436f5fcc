"""Where the generator writes. Large byte strings are not copied in: they stay where they are until streamed."""

from __future__ import annotations

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, Any

from binschema.base.named_tuple import NamedTuple
from binschema.limits import Limits
from binschema.runtime.blob import LARGE, Blob, Chunk, Pieces

if TYPE_CHECKING:
    from binschema.runtime.encode.backfill import BackfillJob
    from binschema.runtime.locations import Site

_START = attrgetter("start")


class Rank(IntEnum):
    """The priority of bytes where fields overlap. The higher wins; different bytes of one rank from `FIRM` up clash."""

    GAP = 0
    """Between placed fields."""
    SOFT = 1
    """Fill, an omitted field, or a slot that is not filled yet."""
    FIRM = 2
    """Given or computed. This is the rank of bytes that have no `Mark`."""
    DERIVED = 3
    """In a patch: computed or inferred, and so newer than what was read."""
    SET = 4
    """In a patch: set by the caller."""


class Mark(NamedTuple):
    """The rank of a span. `mask` has the bits that are meant, with the span read as a big-endian number."""

    start: int
    stop: int
    rank: Rank
    mask: int | None = None


class Overlap(NamedTuple):
    """A span in which the members at `sites` overlap."""

    start: int
    stop: int
    sites: tuple[Site, ...]


class Output(bytearray):
    """The generator's output buffer. Small writes are appended with `+=`; large strings are held without copying.

    An *offset* counts both; an index into the `bytearray` leaves out the `held` bytes of the large strings. The
    first byte is at `origin` in the file. An output that was added to another has its `home` there.
    """

    __slots__ = ("__dict__", "held", "home", "is_sealed", "limits", "origin")

    limits: Limits
    held: int
    origin: int
    home: tuple[Output, int] | None
    is_sealed: bool
    """Whether its bytes have been passed on, so that changing them would have no effect."""
    floor = 0
    """In a patch: the offset up to which the space after these bytes belongs to others."""
    is_annotated = False
    """Whether it has any marks, overlaps or jobs."""
    longest = 0
    """The length of its longest mark or overlap, which bounds the search for those at an offset."""
    _computed = 0

    @cached_property
    def _large(self) -> list[tuple[int, Blob, int]]:
        """For each large string: its offset, itself, and the total length of those up to its end."""
        return []

    @cached_property
    def marks(self) -> list[Mark]:
        self.is_annotated = True
        return []

    @cached_property
    def overlaps(self) -> list[Overlap]:
        self.is_annotated = True
        return []

    @cached_property
    def jobs(self) -> list[BackfillJob]:
        self.is_annotated = True
        return []

    def size(self) -> int:
        return len(self) + self.held

    def locate(self) -> tuple[Output, int]:
        """The output that these bytes have been added to, and their offset in it."""
        out, offset = self, 0
        while out.home:
            out, shift = out.home
            offset += shift
        return out, offset

    # Appending

    def add(self, data: Any) -> None:
        """Append bytes that were computed, a `Blob`, or another output, within the limits."""
        if type(data) is Output:
            self.adopt(data, self.size())
            self.add_part(data, 0, data.size())
            return
        if len(data) < LARGE:
            self += bytes(data) if type(data) is Blob else data
        else:
            self._computed += 0 if type(data) is Blob else len(data)
            self._large.append((self.size(), Blob.of(data), self.held + len(data)))
            self.held += len(data)
        if len(self) + self._computed > self.limits.fill_size or len(self) + self.held > self.limits.output_size:
            self.limits.require("output_size", self.size(), f"an output of {self.size()} bytes")
            raise self.limits.exceeded("fill_size", "the output held in memory")

    def hold(self, data: Any) -> None:
        """Append a large byte string that the caller gave, and that therefore takes no more memory."""
        self.add(Blob.of(data))

    def add_part(self, other: Output, start: int, stop: int) -> None:
        """Append a span of another output, with its marks."""
        shift = self.size() - start
        self._add_parts(other.parts(start, stop))
        for first, last, rank, mask in other.marks_in(start, stop):
            self.mark(first + shift, last + shift, rank, mask)

    def adopt(self, other: Output, offset: int) -> None:
        """Take over the jobs and overlaps of another output, whose bytes go at `offset` in this one."""
        other.home = self, offset
        if other.is_annotated:
            for job in other.jobs:
                job.out, job.start, job.stop = self, job.start + offset, job.stop + offset
                self.add_job(job)
            for start, stop, sites in other.overlaps:
                self.add_overlap(start + offset, stop + offset, sites)

    def add_overlap(self, start: int, stop: int, sites: tuple[Site, ...]) -> None:
        self.longest = max(self.longest, stop - start)
        insort(self.overlaps, Overlap(start, stop, sites), key=_START)

    def add_job(self, job: BackfillJob) -> None:
        if self.jobs and job.start < self.jobs[-1].start:
            insort(self.jobs, job, key=_START)
        else:
            self.jobs.append(job)

    def mark(self, start: int, stop: int, rank: Rank, mask: int | None = None) -> None:
        """Give a span a rank, over any that it had."""
        if start >= stop or mask == 0:
            return
        marks, self.longest = self.marks, max(self.longest, stop - start)
        if mask is None and marks and start <= marks[-1].start:
            first, last = bisect_left(marks, start, key=_START), bisect_left(marks, stop, key=_START)
            marks[first:last] = [_clipped(mark, stop, mark.stop) for mark in marks[first:last] if mark.stop > stop]
        insort(marks, Mark(start, stop, rank, mask), key=_START)

    def marks_in(self, start: int, stop: int) -> list[Mark]:
        """The marks of a span, cut to it. A later one stands over an earlier one."""
        marks = self.marks if self.is_annotated else []
        first = bisect_left(marks, start - self.longest, key=_START)
        near = marks[first : bisect_left(marks, stop, key=_START)]
        return [_clipped(mark, start, stop) for mark in near if mark.stop > start]

    # Changing

    def write_at(self, offset: int, data: Any) -> None:
        """Write over bytes that are there. What is held stays so, since slots after it are known by their index."""
        stop, index = offset + len(data), self._index(offset)
        if not self.held or self._index(stop) - index == len(data):
            self[index : index + len(data)] = bytes(data) if type(data) is Blob else data
            return
        new, written = Blob.of(data if type(data) is Blob else bytes(data)), offset
        self._computed += 0 if type(data) is Blob else len(data) - (self._index(stop) - index)
        self.limits.require("fill_size", len(self) + self._computed, "the output held in memory")
        first, last = max(self._count_before(offset + 1) - 1, 0), self._count_before(stop)
        entries = []
        for start, blob, held in self._large[first:last]:
            low, high = (min(max(end - start, 0), len(blob)) for end in (offset, stop))
            if written < start:
                self.write_at(written, new[written - offset : start - offset])
            written = max(written, start + high)
            cuts = (0, blob[:low]), (low, new[start + low - offset : start + high - offset]), (high, blob[high:])
            entries += [(start + at, part, held - len(blob) + at + len(part)) for at, part in cuts if len(part)]
        self._large[first:last] = entries
        if written < stop:
            self.write_at(written, new[written - offset :])

    def insert_at(self, offset: int, data: Any) -> int:
        """Insert bytes at `offset`, and return their number. A job after them moves too."""
        if type(data) is Output:
            data = data.read(0, data.size())
        index, count = self._index(offset), len(data)
        self.limits.require("fill_size", len(self) + count, "the output held in memory")
        self[index:index] = bytes(data)
        for place in range(self._count_before(offset), len(self._large)) if self.held else ():
            start, blob, held = self._large[place]
            self._large[place] = start + count, blob, held
        for spans in (self.marks, self.overlaps) if self.is_annotated else ():
            first = bisect_left(spans, offset, key=_START)
            spans[first:] = [it._replace(start=it.start + count, stop=it.stop + count) for it in spans[first:]]  # type: ignore[misc]
        for job in self.jobs[bisect_left(self.jobs, offset, key=_START) :] if self.is_annotated else ():
            job.start, job.stop = job.start + count, job.stop + count
        return count

    def rewind(self, offset: int) -> None:
        """Drop all that was written from `offset` on."""
        self._truncate(offset)
        for spans in (self.marks, self.overlaps, self.jobs) if self.is_annotated else ():
            del spans[bisect_left(spans, offset, key=_START) :]

    def _add_parts(self, parts: Iterable[bytearray | Blob]) -> None:
        """Append what `parts` gave. A `bytearray` is copied however large it is, as its slots may still be filled."""
        for part in parts:
            if isinstance(part, Blob):
                self.add(part)
            else:
                self += part
        self.add(b"")

    def _truncate(self, offset: int) -> None:
        del self[self._index(offset) :]
        if self.held:
            del self._large[self._count_before(offset) :]
            self.held = offset - len(self)
            if self._large:
                start, blob, _ = self._large[-1]
                self._large[-1] = start, blob[: offset - start], self.held

    # Reading

    def _count_before(self, offset: int) -> int:
        """How many large strings start before `offset`."""
        return bisect_left(self._large, offset, key=itemgetter(0))

    def _index(self, offset: int) -> int:
        """How many bytes before `offset` are in the `bytearray`."""
        if not (self.held and (count := self._count_before(offset))):
            return offset
        start, blob, held = self._large[count - 1]
        return max(offset, start + len(blob)) - held

    def parts(self, start: int, stop: int) -> Iterator[bytearray | Blob]:
        """A span, as copies of what is in the `bytearray` and as parts of the large strings."""
        large = self._large if self.held else []
        for place in range(max(bisect_right(large, start, key=itemgetter(0)) - 1, 0), len(large)):
            offset, blob, _ = large[place]
            if offset >= stop:
                break
            if start < offset:
                yield self[self._index(start) : self._index(offset)]
                start = offset
            if start < (last := min(offset + len(blob), stop)):
                yield blob[start - offset : last - offset]
                start = last
        if start < stop:
            yield self[self._index(start) : self._index(stop)]

    def read(self, start: int, stop: int) -> bytes:
        return Stream(self)[start:stop] if self.held else bytes(self[start:stop])


class Stream(Pieces):
    """An output as one run of bytes, addressed by offset."""

    def __init__(self, out: Output) -> None:
        self._out = out

    def __len__(self) -> int:
        return self._out.size()

    def __getitem__(self, span: slice) -> bytes:
        return super().__getitem__(span) if self._out.held else bytes(self._out[span])

    def pieces(self, start: int, stop: int) -> Iterator[Chunk]:
        for part in self._out.parts(start, stop):
            yield from part.chunks() if isinstance(part, Blob) else (part,)


def _clipped(mark: Mark, start: int, stop: int) -> Mark:
    """The part of a mark that lies in a span."""
    first, last = max(mark.start, start), min(mark.stop, stop)
    mask = mark.mask and mark.mask >> 8 * (mark.stop - last) & (1 << 8 * (last - first)) - 1
    return Mark(first, last, mark.rank, mask)


def size_of(data: Any) -> int:
    """The length of a byte string, a `Blob` or an `Output`."""
    return len(data) + data.held if type(data) is Output else len(data)

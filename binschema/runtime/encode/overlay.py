"""Output for fields that have places of their own, and so may overlap.

What was given, or derived, is *firm*. Omitted fields, fill and `$` keys are written only where nothing firm is.
Where two firm writes differ, the `Referee` says which stands, or records the error.
"""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, Protocol

from binschema.limits import Limits
from binschema.runtime.blob import LARGE, Blob, Filler
from binschema.runtime.coercion import integer
from binschema.runtime.encode.output import Output
from binschema.runtime.locations import Place
from binschema.runtime.scalars import Scalar


class Referee(Protocol):
    """Says which of two firm writes stands."""

    def rank(self, place: Place) -> int:
        """A higher rank stands over a lower one."""

    def clash(self, earlier: Place, later: Place, offset: int) -> None:
        """Two of the same rank differ at `offset`."""


class Claim(NamedTuple):
    """A firm write. `mask` has its bits, from the span's last byte up; None means all of them."""

    start: int
    stop: int
    place: Place
    mask: int | None = None


class _Hole(Filler):
    """A long run of fill, which is not firm."""


class Overlay(Output):
    def __init__(self, limits: Limits, referee: Referee) -> None:
        super().__init__(limits)
        self.claims: list[Claim] = []
        self._referee = referee
        self.has_overlaps = False
        self._firm = bytearray()

    def note(self, spans: list[tuple[int, int]]) -> None:
        """Look at the spans of one record's fields."""
        reached = 0
        for start, stop in sorted(span for span in spans if span[0] < span[1]):
            self.has_overlaps |= start < reached
            reached = max(reached, stop)

    def reach(self, offset: int) -> None:
        """Make the output at least this long."""
        if (gap := offset - len(self)) > 0:
            self.limits.require("output_size", offset, "this offset")
            self._append(Blob(Filler(0), 0, gap) if gap >= LARGE else bytes(gap), firm=False)

    def _append(self, data: Any, firm: bool) -> None:
        if not firm and isinstance(data, Blob) and isinstance(data.source, Filler):
            data = Blob(_Hole(data.source.byte), 0, len(data))
        self.append(data)
        self._firm += (b"\xff" if firm else b"\0") * (len(self.buffer) - len(self._firm))

    def _insert(self, index: int, blob: Blob) -> None:
        super()._insert(index, blob)
        self._firm[index:index] = (b"\0" if isinstance(blob.source, _Hole) else b"\xff") * len(blob)

    def put(self, offset: int, data: Any, place: Place = None, given: bool = True, mask: int | None = None) -> None:
        stop = offset + len(data)
        if offset >= len(self) and mask is None:
            self.reach(offset)
            self._append(data, given)
        elif stop > offset:
            self.reach(stop)
            self._flatten(offset, stop)
            mask = self._merge(offset, bytes(data), place, given, mask)
        if given:
            self.claims.append(Claim(offset, stop, place, mask))

    def _merge(self, offset: int, data: bytes, place: Place, given: bool, mask: int | None) -> int:
        """Write over what is there, and give the bits that were written."""
        size, first = len(data), self._in_buffer(offset)
        part = slice(first, first + size)
        old, firm, new = (int.from_bytes(side) for side in (self.buffer[part], self._firm[part], data))
        mask = (1 << 8 * size) - 1 if mask is None else mask
        differing = (old ^ new) & firm & mask if given else 0
        lost = self._contest(offset + size, differing, place) if differing else 0
        taken = mask & ~lost if given else mask & ~firm
        self.buffer[part] = (old & ~taken | new & taken).to_bytes(size)
        if given:
            self._firm[part] = (firm | mask).to_bytes(size)
        return taken

    def _contest(self, stop: int, differing: int, place: Place) -> int:
        """Which of the `differing` bits, of a write that ends at `stop`, stay as they are."""
        rivals = []
        for claim in self.claims:
            if stop - (differing.bit_length() + 7) // 8 < claim.stop and claim.start < stop:
                theirs = (1 << 8 * (claim.stop - claim.start)) - 1 if claim.mask is None else claim.mask
                shift = 8 * (stop - claim.stop)
                rivals.append((claim.place, theirs << shift if shift >= 0 else theirs >> -shift))
        lost, rank = 0, self._referee.rank(place)
        # Each bit belongs to the highest that wrote it.
        for rival, bits in sorted(rivals, key=lambda rival: -self._referee.rank(rival[0])):
            if (shared := bits & differing) and self._referee.rank(rival) >= rank:
                lost |= shared
                if self._referee.rank(rival) == rank:
                    self._referee.clash(rival, place, stop - 1 - (shared.bit_length() - 1) // 8)
            differing &= ~bits
        return lost

    def claim_at(self, offset: int) -> Claim | None:
        return next((claim for claim in reversed(self.claims) if claim.start <= offset < claim.stop), None)


class Word:
    """The bit fields of one integer, gathered before it is written."""

    def __init__(self, offset: int, size: int, order: Literal["little", "big"]) -> None:
        self.offset = offset
        self.size = size
        self.order = order
        self.used = 0
        self._parts: list[tuple[int, int, Place]] = []

    def put(self, shift: int, scalar: Scalar, value: Any, place: Place, given: bool) -> None:
        mask = (1 << scalar.bits) - 1 << shift
        self.used |= mask
        if given:
            self._parts.append((scalar.pattern(value) << shift, mask, place))

    def store(self, out: Output, spare: Any, referee: Referee) -> None:
        """Write the word. `spare` gives the bits that no field has."""
        word, firm, overlaps = integer(spare or 0) & ~self.used & (1 << 8 * self.size) - 1, 0, False
        for _, mask, _ in self._parts:
            overlaps, firm = overlaps or bool(firm & mask), firm | mask
        if not (overlaps or isinstance(out, Overlay)):
            out.write((word + sum(bits for bits, _, _ in self._parts)).to_bytes(self.size, self.order))
            return
        overlay = out if isinstance(out, Overlay) else Overlay(out.limits, referee)
        overlay.put(self.offset, word.to_bytes(self.size, self.order), given=False)
        for bits, mask, place in self._parts:
            in_bytes = int.from_bytes(mask.to_bytes(self.size, self.order))
            overlay.put(self.offset, bits.to_bytes(self.size, self.order), place, mask=in_bytes)
        if overlay is not out:
            out.write(overlay[self.offset : self.offset + self.size])

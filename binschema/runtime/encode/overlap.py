"""Resolves overlapping fields: for each bit, the write of the highest `Rank` wins."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Literal

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code
from binschema.runtime import coercion
from binschema.runtime.blob import CHUNK
from binschema.runtime.encode.output import Mark, Output, Overlap, Rank, size_of
from binschema.runtime.locations import Site

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing

Order = Literal["little", "big"]


class Layer(NamedTuple):
    """Some bytes as a big-endian number. `planes[rank]` has the bits that are of at least that rank."""

    value: int
    planes: tuple[int, ...]

    @staticmethod
    def of(data: bytes, start: int, marks: list[Mark]) -> Layer:
        """The bytes that lie from `start` on, with the marks that lie on them."""
        whole, stop = (1 << 8 * len(data)) - 1, start + len(data)
        planes = [whole if rank <= Rank.FIRM else 0 for rank in Rank]
        for mark in marks:
            bits = ((1 << 8 * (mark.stop - mark.start)) - 1 if mark.mask is None else mark.mask) << 8 * (
                stop - mark.stop
            )
            planes = [plane | bits if rank <= mark.rank else plane & ~bits for rank, plane in enumerate(planes)]
        return Layer(int.from_bytes(data), tuple(planes))

    def under(self, new: Layer, cx: Writing) -> tuple[Layer, int]:
        """The result of writing `new` over this, and the bits in which the two clash."""
        old_higher = new_higher = 0
        for old_plane, new_plane in zip(self.planes, new.planes, strict=True):
            old_higher |= old_plane & ~new_plane
            new_higher |= new_plane & ~old_plane
        differing = (self.value ^ new.value) & self.planes[Rank.FIRM] & new.planes[Rank.FIRM]
        cx.has_overridden |= bool(differing & (old_higher | new_higher))
        planes = tuple(one | other for one, other in zip(self.planes, new.planes, strict=True))
        return Layer(self.value & old_higher | new.value & ~old_higher, planes), differing & ~(old_higher | new_higher)

    def mark_on(self, out: Output, start: int, stop: int) -> None:
        out.mark(start, stop, Rank.GAP)
        for rank in list(Rank)[1:]:
            out.mark(start, stop, rank, self.planes[rank])


def clash_with(other: str) -> str:
    name = f"`{other}`" if other else "another field"
    return f"this overlaps {name}, which is given different bytes"


def refuse_clash(cx: Writing, other: str, offset: int, below: tuple[Site, ...] = ()) -> None:
    cx.refuse(clash_with(other), Code.OVERLAP, below, offset)


def merge(cx: Writing, out: Output, offset: int, new: Output, size: int, on_clash: Callable[[int], None]) -> None:
    """Write the first `size` bytes of `new` over those at `offset`. `on_clash` gets the offset of a clash."""
    for start, stop in _outside_gaps(new, size):
        first, last = offset + start, offset + stop
        old = Layer.of(out.read(first, last), first, out.marks_in(first, last))
        merged, clash = old.under(Layer.of(new.read(start, stop), start, new.marks_in(start, stop)), cx)
        if clash:
            on_clash(last - 1 - (clash.bit_length() - 1) // 8)
        if merged.value != old.value:
            out.write_at(first, merged.value.to_bytes(stop - start))
        if merged.planes != old.planes:
            merged.mark_on(out, first, last)


def _outside_gaps(out: Output, size: int) -> Iterator[tuple[int, int]]:
    """The spans up to `size` that are no large gap, in chunks."""
    start = 0
    gaps = [mark for mark in out.marks_in(0, size) if mark.rank == Rank.GAP and mark.stop - mark.start > CHUNK]
    for first, last in (*(gap[:2] for gap in gaps), (size, size)):
        yield from ((offset, min(offset + CHUNK, first)) for offset in range(start, first, CHUNK))
        start = max(start, last)


def overlap_at(out: Output, start: int, stop: int) -> Overlap | None:
    """A span in which members lie over each other, and that reaches into this one."""
    if not (out.is_annotated and out.overlaps):
        return None
    overlaps = out.overlaps
    first, last = (bisect_left(overlaps, end, key=lambda it: it.start) for end in (start - out.longest, stop))
    return next((shared for shared in overlaps[first:last] if shared.stop > start), None)


def fill_slot(cx: Writing, out: Output, offset: int, data: Any, rank: Rank, mask: int | None = None) -> None:
    """Backfill a slot, wherever its bytes have been moved since. `mask` selects the bits to write, if not all."""
    out, shift = out.locate()
    offset, size = offset + shift, size_of(data)
    shared = overlap_at(out, offset, offset + size) if cx.has_overlaps else None
    if type(data) is not Output and mask is None and shared is None:
        out.write_at(offset, data)
        if out.is_annotated or rank > Rank.FIRM:
            out.mark(offset, offset + size, rank)
        return
    if type(data) is Output:
        out.adopt(new := data, offset)
    else:
        new = cx.output()
        new.add(data)
        new.mark(0, size, Rank.GAP if mask else rank)
        new.mark(0, size, rank, mask or 0)
    if shared is None and mask is None:
        out.write_at(offset, new.read(0, size))
        for first, last, its_rank, bits in (Mark(0, size, Rank.FIRM), *new.marks_in(0, size)):
            out.mark(first + offset, last + offset, its_rank, bits)
    elif shared is None:
        word = int.from_bytes(out.read(offset, offset + size)) & ~(mask or 0) | int.from_bytes(data)
        out.write_at(offset, word.to_bytes(size))
        out.mark(offset, offset + size, rank, mask)
    else:
        names = "` or `".join(filter(None, shared.sites))
        merge(cx, out, offset, new, size, lambda at: refuse_clash(cx, names, out.origin + at))


def fill_bits(cx: Writing, out: Output, offset: int, size: int, order: Order, bits: int, mask: int, rank: Rank) -> None:
    """Backfill some bit fields of a word."""
    fill_slot(cx, out, offset, bits.to_bytes(size, order), rank, _in_order(mask, size, order))


def mark_slot(out: Output, offset: int, size: int, order: Order = "big", mask: int | None = None) -> None:
    """Let a slot, or the bits of a word under `mask`, give way to other members until it is filled."""
    out.mark(offset, offset + size, Rank.SOFT, mask and _in_order(mask, size, order))


def _in_order(bits: int, size: int, order: Order) -> int:
    """A word's bits as they lie in its bytes, read as a big-endian number."""
    return int.from_bytes(bits.to_bytes(size, order))


class RankedWord:
    """Gathers the bit fields of one integer, where they may overlap each other or other members."""

    def __init__(self, size: int, order: Order) -> None:
        self.size = size
        self.order = order
        self._parts: list[tuple[int, int, Rank, tuple[Site, ...]]] = []

    def put(self, bits: int, mask: int, rank: Rank, sites: tuple[Site, ...]) -> None:
        self._parts.append((bits, mask, rank, sites))

    def store(self, cx: Writing, out: Output, spare: Any, marks: bool) -> None:
        """Append the word. `spare` gives the bits that no field has."""
        size, start, used = self.size, out.size(), 0
        word = Layer(0, (0,) * len(Rank))
        for index, (bits, mask, rank, sites) in enumerate(self._parts):
            word, clash = word.under(Layer(bits, tuple(mask if each <= rank else 0 for each in Rank)), cx)
            cx.has_overlaps |= bool(used & mask)
            used |= mask
            if clash:
                other = next(part[3] for part in self._parts[:index] if part[1] & clash and part[2] == rank)
                refuse_clash(cx, ".".join(filter(None, other)), out.origin + start, sites)
        out += with_spare(cx, word.value, spare, ~used & (1 << 8 * size) - 1).to_bytes(size, self.order)
        if marks:
            out.mark(start, start + size, Rank.SOFT)
            for rank in list(Rank)[Rank.FIRM :]:
                out.mark(start, start + size, rank, _in_order(word.planes[rank], size, self.order))
        for _, mask, rank, _ in self._parts:
            if rank == Rank.SOFT and mask & word.planes[Rank.FIRM]:
                out.add_overlap(start, start + size, ())
                break


def with_spare(cx: Writing, word: int, spare: Any, mask: int) -> int:
    """The word with those bits of a `$spare` value that lie in `mask`, which no field has."""
    bits = 0 if spare is None else coercion.integer(spare)
    if cx.patching and (lost := bits & ~mask & ~word):
        cx.warn(f"a field that was not there clears the bits {lost:#x}, which no field described", Code.UNOWNED)
    return word | bits & mask

"""Lays out placed members: each is written apart as a `Piece`, and its region puts them together at its end."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache
from operator import attrgetter
from struct import Struct
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, Fault
from binschema.runtime import coercion
from binschema.runtime.blob import LARGE, Blob
from binschema.runtime.encode import inference, overlap
from binschema.runtime.encode.backfill import BackfillJob
from binschema.runtime.encode.inference import Origin, Term, Terms
from binschema.runtime.encode.output import Output, Rank
from binschema.runtime.encode.overlap import Order
from binschema.runtime.locations import Place, Site, path_of
from binschema.runtime.scalars import Integer

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing

_START = attrgetter("start")
_FIRM = Rank.FIRM
SHORT_GAP = 512
_ZEROS = (0, None)

Unplaced = tuple[Sequence[tuple[int, Site]], Sequence[int]]
"""The members of a region that follow each other: the number and site of each, and where each starts."""
NOWHERE = -1 << 64
"""The start of one that is absent. It stays negative whatever is inserted before it."""


class OffsetField:
    """A field that stores an offset, where `offset = times * field + plus`.

    Offsets up to `direct` are stored as they are, by `pack_into`. It is -1 for a field that has no `struct` layout.
    """

    def __init__(self, scalar: Integer, times: int, plus: int, site: Site, layout: str | None) -> None:
        self.scalar, self.times, self.plus, self.site = scalar, times, plus, site
        self.direct = scalar.high if layout and (times, plus) == (1, 0) else -1
        self.pack_into = Struct(layout or "").pack_into


OffsetSlot = tuple[OffsetField, Output, int, Order, Place, int, "BackfillJob | None"]
"""Such a field's output, its offset there, its byte order, the place of its record, its value so far, and its job."""


class Piece:
    """The encoded bytes of a placed member, which go at the offset `at` of their region.

    - `number`: the member's index in its record.
    - `terms`: the fields that can be solved to put it elsewhere. It must be `wanted` for that to be worth doing.
    - `align`: it starts at the first multiple of this from `at` on. `lead` has the fill and the bytes before that.
    - `guessed`: the omitted field, if any, that `at` took for zero because it cannot be inferred.
    - `slot`: instead of terms, where its offset is stored. It `moves` if it is to be given a new one.
    - `place`: that of its record, if that is not the one whose region this is.
    - `was`: in a patch, where it lay. It is `touched` if the patch has set something in it.
    - `is_opaque`: in a patch, another member that lies inside it is a view of its bytes.
    """

    terms: Terms = ()
    wanted = True
    lead: tuple[int, Any] = _ZEROS
    guessed: str | None = None
    rank = Rank.FIRM
    was: tuple[int, int] | None = None
    touched = False
    is_opaque = False
    place: Place = None

    def __init__(
        self, at: int, data: Any, site: Site, number: int, align: int = 1, slot: OffsetSlot | None = None
    ) -> None:
        self.at = at
        self.start = at + -at % align
        self.align = align
        self.slot = slot
        self.moves = slot is not None
        self.data = data
        self.size: int = len(data) + data.held if type(data) is Output else len(data)
        self.site = site
        self.number = number

    @property
    def stop(self) -> int:
        return self.start + self.size

    @property
    def name(self) -> str:
        """What a message calls it: its path if it is another record's."""
        return path_of((self.place, self.site)) if self.place else self.site or self.site.stands_for or ""

    def go_to(self, at: int) -> None:
        self.at, self.start = at, at + -at % self.align

    def solve_for(self, stated: int, terms: Terms, wanted: bool) -> None:
        """Give the piece the fields that can move it. Its offset was `stated` when their values were read."""
        self.stated, self.terms, self.wanted = stated, terms, wanted

    def follow(self) -> None:
        """Move the piece to the offset that its terms now give."""
        if self.terms:
            self.go_to(inference.corrected(self.stated, self.terms))

    def solver(self) -> Term | None:
        """The field to solve for this piece's place: one that was omitted, or for a piece that `moves`, any.

        The last of the innermost record is best, as others may be shared with other pieces.
        """
        free = [term for term in self.terms if term.is_free]
        if len(free) > 1:
            free.sort(key=lambda term: (not term.unknown.is_computed, term.owner.depth if term.owner else 0))
        omitted = [term for term in free if term.origin is Origin.OMITTED]
        return next(reversed(omitted or (free if self.moves else [])), None)


def refuse(cx: Writing, piece: Piece, message: str, offset: int | None = None) -> None:
    """Refuse an overlap, at the piece's own path."""
    with cx.working_at(piece.place) if piece.place else nullcontext():
        cx.refuse(message, Code.OVERLAP, (piece.site,), offset)


@cache
def blanks(fill: int) -> list[bytes]:
    """The fill of each short gap, by its length."""
    return [bytes((fill,)) * count for count in range(SHORT_GAP + 1)]


def follow_open(cx: Writing, size: int, pieces: list[Piece]) -> None:
    """In a region of `size` bytes so far that has an open member, note whether that will read the pieces too."""
    if any(piece.wanted and (piece.moves or piece.solver()) for piece in pieces):
        cx.fill_is_read = cx.placed_is_read = True
    elif any(piece.stop > size for piece in pieces):
        cx.fill_is_read = True


def close(
    cx: Writing,
    out: Output,
    base: int,
    pieces: list[Piece],
    fill: int,
    gaps: Any,
    unplaced: Unplaced,
    marks: bool,
    least: int = 0,
    shares: bool = False,
) -> list[tuple[int, Any]]:
    """Append the pieces to the region that starts at `base`, after finding room for those that have no offset yet.

    `gaps` is the `$` value with the bytes between them; if the region `marks`, those are given a rank. Room is found
    from the offset `least` on. In a region that `shares`, equal pieces get the same place. The result has the gaps
    that were not reached.
    """
    end = len(out) + out.held - base
    kept = [] if gaps is None else kept_gaps(cx, gaps)
    for piece in pieces:
        if piece.terms or piece.slot:
            allocate(cx, pieces, max(end, least), shares)
            break
    if len(pieces) > 1:
        pieces.sort(key=_START)
    for piece in pieces:
        if piece.start > 0:
            break
        if piece.at < 0:
            cx.refuse(f"its offset is {coercion.shown(piece.at)}: it cannot be negative", Code.RANGE, (piece.site,))
    below: list[Piece] = []
    stacked = 0
    for index, piece in enumerate(pieces):
        start, data = piece.start, piece.data
        if start > end:
            if kept or marks or (piece.at < start and (fill or piece.lead is not _ZEROS)):
                _fill_gap(cx, out, base, end, piece, fill, kept)
            elif start - end <= SHORT_GAP:
                out += blanks(fill)[start - end]
            else:
                out.add(cx.repeated(fill, start - end, "this offset"))
        if start >= end:
            if piece.size < LARGE and data.__class__ is bytes:
                out += data
            else:
                out.add(Blob.of(data) if isinstance(data, bytes) else data)
            end = start + piece.size
            if piece.rank is not _FIRM:
                out.mark(base + start, base + end, piece.rank)
        elif piece.size and start >= 0:
            below += pieces[stacked:index]
            stacked = index
            while below and below[-1].stop <= start:
                below.pop()
            _lay_over(cx, out, base, piece, below, unplaced)
            end = max(end, piece.stop)
    pieces.clear()
    return kept


def close_pool(cx: Writing, pieces: list[Piece], fill: int, gaps: Any, old: Any, shares: bool) -> Output:
    """Lay out a pool's pieces, and return its bytes."""
    from binschema.runtime.encode.relocation import make_room

    out = cx.output()
    least = make_room(cx, out, 0, pieces, old, gaps, None)
    kept = close(cx, out, 0, pieces, fill, gaps, ((), ()), False, least, shares)
    if (stop := max((offset + len(data) for offset, data in kept), default=0)) > out.size():
        _fill_gap(cx, out, 0, out.size(), Piece(stop, b"", Site("", None), -1), fill, kept)
    return out


def kept_gaps(cx: Writing, gaps: Any) -> list[tuple[int, Any]]:
    """The offset and the bytes of each gap in a `$:gaps` value, from the last to the first."""
    records = [coercion.record(gap) for gap in coercion.elements(gaps, cx.limits)]
    if any("at" not in gap or "bytes" not in gap for gap in records):
        cx.refuse("each of the gaps must have the keys `at` and `bytes`", Code.FIELD)
        return []
    return sorted(((coercion.integer(gap["at"]), cx.octets(gap["bytes"])) for gap in records), key=lambda gap: -gap[0])


def allocate(cx: Writing, pieces: list[Piece], end: int, shares: bool) -> None:
    """Put the pieces that have no place after `end` and all the others, in order."""
    solved = [piece for piece in pieces if piece.terms]
    groups = _groups(solved)
    for piece in [piece for piece in pieces if not (piece.moves and piece.slot)]:
        if id(piece) not in groups:
            end = max(end, piece.start + piece.size)
        if piece.slot and (job := piece.slot[-1]):
            job.done = True
    for term, group in groups.values():
        if not any(piece.wanted for piece in group):
            end = _move_group(term, group, None, end)
    known: dict[bytes, int] = {}
    content = twin = None
    for piece in sorted(pieces, key=lambda it: it.moves or id(it) in groups) if shares else pieces:
        if shares:
            content = _content(cx, piece)
            twin = known.get(content) if content is not None else None
            twin = twin if twin is not None and not twin % piece.align else None
        if piece.moves and piece.slot:
            stop = _store_offset(cx, piece, end + -end % piece.align if twin is None else twin) + piece.size
            if stop > end:
                end = stop
        elif groups and id(piece) in groups:
            term, group = groups[id(piece)]
            if piece is group[0] and any(each.wanted for each in group):
                end = _move_group(term, group, end if twin is None or len(group) > 1 else twin, end)
        if content is not None:
            known.setdefault(content, piece.start)
    for piece in solved:
        piece.follow()
        inference.pin(piece.terms)
    # Before any piece is laid over the fields that were solved.
    for owner in dict.fromkeys(term.owner for piece in solved for term in piece.terms if term.owner):
        owner.settle()


def move_for_good(cx: Writing, piece: Piece, at: int) -> None:
    """Give the piece that offset, if its fields can be changed to say so."""
    if piece.slot:
        _store_offset(cx, piece, at)
        piece.slot = None
    elif term := next((term for term in reversed(piece.terms) if term.is_free), None):
        _move_group(term, [piece], at, 0)


def _content(cx: Writing, piece: Piece) -> bytes | None:
    """The piece's bytes, if they are final and few enough to compare."""
    data = piece.data
    if type(data) is not Output:
        return bytes(data) if piece.size < LARGE else None
    if jobs := data.is_annotated and data.jobs:
        cx.backfill.catch_up(jobs)
    return None if data.held or not all(job.done for job in jobs or ()) else bytes(data)


def _groups(pieces: list[Piece]) -> dict[int, tuple[Term, list[Piece]]]:
    """For the `id` of each piece that is to be placed by solving a field: that field, and all that it places."""
    by_field: dict[tuple[int, Any], tuple[Term, list[Piece]]] = {}
    solvers = [piece.solver() for piece in pieces]
    for term in filter(None, solvers):
        by_field.setdefault((id(term.owner), term.path), (term, []))
    groups = {}
    for piece, solver in zip(pieces, solvers, strict=True):
        piece.follow()
        keys = [(id(term.owner), term.path) for term in ([solver] if solver else piece.terms)]
        if group := next((by_field[key] for key in keys if key in by_field), None):
            group[1].append(piece)
            groups[id(piece)] = group
    return groups


def _move_group(term: Term, group: list[Piece], to: int | None, end: int) -> int:
    """Solve the field so that the first of its pieces is at `to` or soon after, and give the region's new end."""
    for piece in group:
        piece.follow()
    first = min(group, key=attrgetter("at"))
    term = next(its for its in first.terms if its.owner is term.owner and its.path == term.path)
    move = 0
    if to is not None:
        to += -to % first.align
        move = to - first.at + (first.at - to) % abs(term.rise)
    if move := max(move, -(term.current // term.run) * term.rise) if term.rise > 0 else move:
        term.change_by(move * term.run // term.rise)
    for piece in group:
        piece.follow()
    return max(end, *(piece.stop for piece in group))


def _store_offset(cx: Writing, piece: Piece, start: int) -> int:
    """Put the piece at `start`, or at the next offset that its field can say, and fill that field's slot."""
    assert piece.slot
    field, out, offset, order, place, before, job = piece.slot
    if job:
        out, offset, job.done = job.out, job.start, True
    if start <= field.direct and not (out.held or out.home or out.is_sealed or cx.has_overlaps or cx.builds_tree):
        piece.at = piece.start = start
        field.pack_into(out, offset, start)
        if job:
            job.value = start
        return start
    value = max(-((field.plus - start) // field.times), 0)
    piece.go_to(value * field.times + field.plus)
    if value != before:
        try:
            stored = field.scalar.pack(value, order)
        except Fault as fault:
            message = f"{fault.message}; it is inferred from `{piece.site}`"
            raise cx.error(Fault(message, fault.code), (place, field.site)) from None
        if out.locate()[0].is_sealed:
            # Its bytes have gone through a codec, so they must be written again.
            cx.remembered[place, field.site] = value
            cx.repeat(path_of((place, field.site)))
        else:
            overlap.fill_slot(cx, out, offset, stored, cx.rank(None, None, True))
    if job:
        job.value = value
    if cx.builds_tree:
        cx.filled.append(((place, field.site), value))
    return piece.start


def _fill_gap(cx: Writing, out: Output, base: int, end: int, piece: Piece, fill: int, kept: list[Any]) -> None:
    """Append the bytes from `end` up to the piece: those of the `kept` gaps that lie there, and otherwise fill."""
    first, stop = end, max(piece.at, end)
    while kept and kept[-1][0] < stop:
        offset, data = kept.pop()
        low, high = max(offset, end), min(offset + len(data), stop)
        if low < high:
            out.add(cx.repeated(fill, low - end, "this offset"))
            out.add(data[low - offset : high - offset])
            end = high
        if offset + len(data) > stop:
            kept.append((stop, data[stop - offset :]))
    out.add(cx.repeated(fill, stop - end, "this offset"))
    cx.pad(out, piece.start - stop, *piece.lead)
    out.mark(base + first, base + piece.start, Rank.GAP)


def _lay_over(cx: Writing, out: Output, base: int, piece: Piece, below: list[Piece], unplaced: Unplaced) -> None:
    """Merge a piece with the bytes that are in its place already, and append the rest of it.

    `below` has, in order, the earlier pieces that may reach it. The last one does.
    """
    start, shared = base + piece.start, min(piece.size, out.size() - base - piece.start)
    new = piece.data
    is_plain = type(new) is bytes and not (out.is_annotated and (out.jobs or out.marks_in(start, start + shared)))
    if is_plain and not piece.guessed and piece.rank is _FIRM and out.read(start, start + shared) == new[:shared]:
        out.add(new[shared:])
        return
    if type(new) is not Output:
        new = cx.output()
        new.add(piece.data)
    if piece.rank is not Rank.FIRM:
        new.mark(0, piece.size, piece.rank)

    def owner(offset: int) -> Piece:
        """The member that has the byte."""
        for other in reversed(below):
            if other.start <= offset - base < other.stop:
                return other
        members = [member for member, first in zip(*unplaced, strict=True) if 0 <= first <= offset - base]
        number, site = members[-1] if members else (-1, Site("", None))
        return Piece(0, b"", site, number)

    def on_clash(offset: int) -> None:
        other = owner(offset)
        earlier, later = (other, piece) if piece.place or other.number < piece.number else (piece, other)
        # A table, or a member of it, has outgrown the offsets that were decoded with it.
        is_row = bool(later.place or (later.terms and earlier.site.span == later.site.span))
        hint = "; leave out the offsets to have them worked out" * is_row
        refuse(cx, later, overlap.clash_with(earlier.name) + hint, out.origin + offset)

    other = owner(start)
    if name := piece.guessed or other.guessed:
        message = f"this would lie over another field, as `{name}` is not given and cannot be inferred; give it"
        refuse(cx, piece if piece.guessed else other, message)
    cx.has_overlaps = True
    out.adopt(new, start)
    overlap.merge(cx, out, start, new, shared, on_clash)
    out.add_overlap(start, start + shared, (other.site, piece.site))
    out.add_part(new, shared, piece.size)

"""Members that have an offset of their own. Each is written apart, and its region puts them together at its end."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from binschema.errors import Code
from binschema.expr.functions import align_up
from binschema.runtime import coercion
from binschema.runtime.encode import inference, overlap
from binschema.runtime.encode.inference import Origin, Term, Terms
from binschema.runtime.encode.output import Output, Rank
from binschema.runtime.locations import Site

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing

_START = attrgetter("start")

Unplaced = tuple[Sequence[tuple[int, Site]], Sequence[int]]
"""The members of a region that follow each other: the number and site of each, and where each starts."""


class Piece:
    """The bytes of the member with this `number` in its record, which go at the offset `at` of their region.

    - `terms`: the fields that can be solved to put it elsewhere. It must be `wanted` for that to be worth doing.
    - `align`: it starts at the first multiple of this from `at` on. `lead` has the fill and the bytes before that.
    - `guessed`: the omitted field, if any, that `at` took for zero because it cannot be inferred.
    """

    terms: Terms = ()
    wanted = True
    align = 1
    lead: tuple[int, Any] = (0, None)
    guessed: str | None = None
    rank = Rank.FIRM
    moves = False

    def __init__(self, at: int, data: Any, site: Site, number: int) -> None:
        self.at = self.start = at
        self.data = data
        self.size: int = len(data) + data.held if type(data) is Output else len(data)
        self.site = site
        self.number = number

    @property
    def stop(self) -> int:
        return self.start + self.size

    def go_to(self, at: int) -> None:
        self.at, self.start = at, at + -at % self.align

    def solve_for(self, stated: int, terms: Terms, wanted: bool) -> None:
        """Its offset was `stated` when the terms were read."""
        self.stated, self.terms, self.wanted = stated, terms, wanted

    def follow(self) -> None:
        """Go where the terms now say."""
        if self.terms:
            self.go_to(inference.corrected(self.stated, self.terms))

    def aligned(self, align: int, fill: int, stored: Any) -> None:
        self.align, self.lead = align, (fill, stored)
        self.go_to(self.at)

    def solver(self) -> Term | None:
        """The field to solve for this piece's place: the last that was omitted, or for one that `moves`, any."""
        free = [term for term in self.terms if term.is_free]
        omitted = [term for term in free if term.origin is Origin.OMITTED]
        return next(reversed(omitted or (free if self.moves else [])), None)


def padding(offset: int, multiple: int) -> int:
    """The bytes from an offset up to the next multiple."""
    return align_up(offset, multiple) - offset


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
) -> None:
    """Append the pieces to the region that starts at `base`, after finding room for those that have no place.

    `gaps` is what rode in the tree for the bytes between them. Those are given a rank if the region `marks`.
    Room is found from the offset `least` on.
    """
    end = len(out) + out.held - base
    kept = [] if gaps is None else kept_gaps(cx, gaps)
    for piece in pieces:
        if piece.terms:
            _allocate(pieces, max(end, least))
            break
    if len(pieces) > 1:
        pieces.sort(key=_START)
    for index, piece in enumerate(pieces):
        start = piece.start
        if start < 0:
            cx.refuse(f"its offset is {coercion.shown(start)}: it cannot be negative", Code.RANGE, (piece.site,))
            continue
        if start > end:
            if kept or marks or piece.at < start:
                _fill_gap(cx, out, base, end, piece, fill, kept)
            else:
                out.add(cx.repeated(fill, start - end, "this offset"))
        if start >= end:
            out.add(piece.data)
            if piece.rank is not Rank.FIRM:
                out.mark(base + start, base + start + piece.size, piece.rank)
            end = start + piece.size
        elif piece.size:
            _lay_over(cx, out, base, pieces, index, unplaced)
            end = max(end, piece.stop)


def kept_gaps(cx: Writing, gaps: Any) -> list[tuple[int, Any]]:
    """The offset and the bytes of each gap that rode in the tree, from the last to the first."""
    records = [coercion.record(gap) for gap in coercion.elements(gaps, cx.limits)]
    if any("at" not in gap or "bytes" not in gap for gap in records):
        cx.refuse("each of the gaps must have the keys `at` and `bytes`", Code.FIELD)
        return []
    return sorted(((coercion.integer(gap["at"]), cx.octets(gap["bytes"])) for gap in records), key=lambda gap: -gap[0])


def _allocate(pieces: list[Piece], end: int) -> None:
    """Put the pieces that have no place after `end` and all the others. Those that share a field move together."""
    groups: dict[tuple[int, Any], tuple[Term, list[Piece]]] = {}
    for piece in pieces:
        piece.follow()
        if term := piece.solver():
            groups.setdefault((id(term.owner), term.path), (term, []))[1].append(piece)
    for piece in pieces if groups else ():
        shared = [groups[key] for term in piece.terms if (key := (id(term.owner), term.path)) in groups]
        if not shared:
            end = max(end, piece.stop)
        elif not piece.solver():
            shared[0][1].append(piece)
    for term, group in sorted(groups.values(), key=lambda group: any(piece.wanted for piece in group[1])):
        for piece in group:
            piece.follow()
        first = min(group, key=attrgetter("at"))
        term = next(its for its in first.terms if its.owner is term.owner and its.path == term.path)
        end += -end % first.align
        move = end - first.at + (first.at - end) % abs(term.rise) if any(piece.wanted for piece in group) else 0
        if move := max(move, -term.current * term.rise // term.run) if term.rise > 0 else move:
            term.change_by(move * term.run // term.rise)
        for piece in group:
            piece.follow()
            end = max(end, piece.stop)
    for piece in pieces:
        piece.follow()
        inference.pin(piece.terms)


def _fill_gap(cx: Writing, out: Output, base: int, end: int, piece: Piece, fill: int, kept: list[Any]) -> None:
    """The bytes from `end` up to the piece: what is left of the `kept` gaps there, and fill."""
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


def _lay_over(cx: Writing, out: Output, base: int, pieces: list[Piece], index: int, unplaced: Unplaced) -> None:
    """Merge a piece with the bytes that are in its place already, and append the rest of it."""
    piece = pieces[index]
    start, shared = base + piece.start, min(piece.size, out.size() - base - piece.start)
    new = piece.data
    if type(new) is not Output:
        new = cx.output()
        new.add(piece.data)
    if piece.rank is not Rank.FIRM:
        new.mark(0, piece.size, piece.rank)

    def owner(offset: int) -> tuple[int, Site, str | None]:
        """The number and site of the member that has the byte, and what its offset took for zero."""
        for place in range(index - 1, -1, -1):
            if pieces[place].start <= offset - base < pieces[place].stop:
                return pieces[place].number, pieces[place].site, pieces[place].guessed
        members = [member for member, first in zip(*unplaced, strict=True) if first <= offset - base]
        return (*(members[-1] if members else (-1, Site("", None))), None)

    def on_clash(offset: int) -> None:
        number, site, _ = owner(offset)
        earlier, later = (site, piece.site) if number < piece.number else (piece.site, site)
        overlap.refuse_clash(cx, earlier or earlier.stands_for or "another field", out.origin + offset, (later,))

    _, site, guessed = owner(start)
    if name := piece.guessed or guessed:
        message = f"this would lie over another field, as `{name}` is not given and cannot be inferred; give it"
        cx.refuse(message, Code.OVERLAP, (piece.site if piece.guessed else site,))
    cx.has_overlaps = True
    out.adopt(new, start)
    overlap.merge(cx, out, start, new, shared, on_clash)
    out.add_contest(start, start + shared, (site, piece.site))
    out.add_part(new, shared, piece.size)

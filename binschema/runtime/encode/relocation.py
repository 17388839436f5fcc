"""Keeping a patch from harming anything: a placed member that has outgrown its place moves, or the patch is refused."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from binschema.base.paths import format_path
from binschema.errors import Code, counted
from binschema.runtime.decode.regions import ELSEWHERE
from binschema.runtime.encode.output import Output, Rank
from binschema.runtime.encode.overlap import clash_with
from binschema.runtime.encode.regions import Piece, Unplaced, kept_gaps, move_for_good, refuse
from binschema.runtime.locations import Site

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing

Spans = Mapping[int, tuple[int, int]]
"""Where a region's members were in the data, by their numbers. Those that follow each other are together at -1,
and its end is at -2."""


def floor_of(cx: Writing, out: Output, base: int, old: Spans | None, pieces: list[Piece], number: int, at: int) -> int:
    """In a patch, the offset in a member after which it may grow, if it was interleaved with others. Otherwise 0."""
    if not (cx.patching and old and number in old):
        return 0
    if not any(_meet(old[number], span) for other, span in old.items() if other != number):
        return 0
    return max(out.floor - base, *(stop for _, stop in old.values()), *(piece.stop for piece in pieces)) - at


def make_room(
    cx: Writing,
    out: Output,
    base: int,
    pieces: list[Piece],
    old: Spans | None,
    gaps: Any,
    values: Any,
    unplaced: Unplaced = ((), ()),
) -> int:
    """In a patch, set `moves` on the pieces that must be relocated, and return the first offset that is free."""
    if not (cx.patching and old):
        return 0
    floor = out.floor - base
    end = max(floor, *(stop for _, stop in old.values()))
    touched = getattr(values, "touched", ())
    sequence = Piece(0, b"", Site("", None), -1)
    sequence.size = out.size() - base

    for piece in (sequence, *pieces):
        if piece.number >= -1:
            piece.was, piece.touched = (
                old.get(piece.number),
                bool(touched) if piece is sequence else piece.site in touched,
            )

    payloads = _follow_payloads(cx, pieces, values, unplaced, sequence.size)

    def read(piece: Piece, start: int, stop: int) -> bytes:
        if piece is sequence:
            return out.read(base + start, base + stop)
        data, first, last = piece.data, start - piece.start, stop - piece.start
        return data.read(first, last) if type(data) is Output else bytes(data[first:last])

    def agree(one: Piece, other: Piece) -> bool:
        span = max(one.start, other.start), min(one.stop, other.stop)
        return read(one, *span) == read(other, *span)

    def is_in_the_way(piece: Piece) -> bool:
        return bool(piece.was and piece.was[0] == piece.at and _can_move(piece) and id(piece) not in payloads)

    def payload_around(piece: Piece, host: Piece) -> Site | None:
        """The opaque member of the host that the piece is a view into, if it was and has not outgrown its place."""
        if host is sequence:
            return payloads.get(id(piece))
        if piece is sequence or not (piece.was and host.was) or piece.at != piece.was[0]:
            return None
        if not host.was[0] <= piece.at < piece.stop <= piece.was[1] <= min(host.was[1], host.stop):
            return None
        is_twin = host.site.span == piece.site.span or (host.was == piece.was and _can_move(host))
        return host.site if host.is_opaque and host.was == (host.at, host.stop) and not is_twin else None

    def settles_as_view(piece: Piece, host: Piece) -> bool:
        """If the piece is a view into the host, let the one that was set win."""
        payload = payload_around(piece, host)
        if payload is None:
            return False
        is_set = payload in touched if host is sequence else host.touched
        if is_set and piece.touched:
            refuse(cx, piece, clash_with(payload), out.origin + base + piece.start)
        # The bytes of a member from another record have no ranks of their own.
        for each, wins in ((piece, piece.touched), (host, is_set)):
            if each.number == ELSEWHERE and (piece.touched or is_set):
                each.rank, cx.has_overridden = Rank.SET if wins else Rank.SOFT, True
        return True

    for piece in pieces:
        before = piece.was
        if before and piece.at == before[0] and before[1] < min(piece.stop, end):
            piece.moves = piece.moves or _can_move(piece)
    kept = [] if gaps is None else kept_gaps(cx, gaps)
    unowned = [Piece(offset, data, Site("", None), -2) for offset, data in kept]
    staying = [piece for piece in (sequence, *pieces, *unowned) if piece.size and not (piece.moves or piece.solver())]
    changed = {
        id(piece) for piece in staying if piece.number != -2 and (piece.touched or piece.was != (piece.at, piece.stop))
    }
    for one, other in _overlapping(staying, changed):
        # An omitted member gives way to another, but would clear the bytes that no field owns.
        gives_way = Rank.SOFT in (one.rank, other.rank) and -2 not in (one.number, other.number)
        if one.moves or other.moves or gives_way:
            continue
        first, second = one.was, other.was
        is_old = bool(first and second and _meet(first, second))
        # The sequence has slots that are not filled yet, so what it has grown into agrees with it only by chance.
        is_reached = not is_old and sequence in (one, other) and any(map(is_in_the_way, (one, other)))
        if not is_reached and agree(one, other):
            continue
        if settles_as_view(one, other) or settles_as_view(other, one):
            continue
        if is_old and _fields(one) == _fields(other):
            continue  # Two views of the same bytes.
        # Of the two, the one that has changed gives way if it can.
        pair = sorted((one, other), key=lambda it: (id(it) not in changed, not it.touched))
        if movable := next(filter(_can_move, pair), None):
            movable.moves = True
        elif not (is_old or cx.keep):
            _refuse(cx, *pair)
    return max([floor, *(piece.stop for piece in unowned)])


def _follow_payloads(cx: Writing, pieces: list[Piece], values: Any, unplaced: Unplaced, size: int) -> dict[int, Site]:
    """Keep each piece that lay inside an `unplaced` payload at its place in that, unless it has outgrown the place.

    The result has the payload for the `id` of each. `size` is that of all the unplaced members.
    """
    found = {}
    members = [(start, site) for (_, site), start in zip(*unplaced, strict=True) if start >= 0]
    for (start, site), (stop, _) in pairwise([*members, (size, Site("", None))]):
        low, high = values.get(f"${site}:span", (0, 0))
        for piece in pieces if high else ():
            first, last = piece.was or (0, 0)
            at = first + start - low
            if low <= first < first + piece.size <= last <= high and at + piece.size <= stop and not piece.moves:
                piece.follow()
                if piece.at == first != at:
                    move_for_good(cx, piece, at)
                if piece.at == at:
                    found[id(piece)] = site
    for piece in pieces if found else ():
        if id(piece) in found and piece.was:
            piece.was = piece.at, piece.at + piece.was[1] - piece.was[0]
    return found


def strand(cx: Writing, gaps: list[tuple[int, Any]], size: int, is_root: bool) -> None:
    """In a patch, see to the `gaps` that a region of `size` bytes has not reached, since its last member is gone.

    Those of the root can stay, after it. In any other record what follows would be read from them.
    """
    beyond = [(max(at, size), data[max(size - at, 0) :]) for at, data in reversed(gaps) if at + len(data) > size]
    if is_root:
        cx.stranded = beyond
    elif beyond and cx.patching and not cx.keep:
        what = f"the {counted(len(beyond[0][1]), 'byte')} at its offset {beyond[0][0]}, which no field describes"
        cx.refuse(f"this would end before {what}, and lose them", Code.OVERLAP)


def _meet(one: tuple[int, int], other: tuple[int, int]) -> bool:
    return max(one[0], other[0]) < min(one[1], other[1])


def _can_move(piece: Piece) -> bool:
    return piece.slot is not None or any(term.is_free for term in piece.terms)


def _fields(piece: Piece) -> set[Any]:
    return {id(piece)} if piece.slot else {(id(term.owner), term.path) for term in piece.terms}


def _overlapping(pieces: list[Piece], changed: set[int]) -> Iterator[tuple[Piece, Piece]]:
    """The pairs that overlap, and of which one at least has changed."""
    open_changed: list[Piece] = []
    open_others: list[Piece] = []
    for piece in sorted(pieces, key=lambda piece: piece.start):
        open_changed = [other for other in open_changed if other.stop > piece.start and not other.moves]
        yield from ((other, piece) for other in open_changed)
        if id(piece) in changed:
            open_others = [other for other in open_others if other.stop > piece.start]
            yield from ((other, piece) for other in open_others)
        (open_changed if id(piece) in changed else open_others).append(piece)


def _refuse(cx: Writing, culprit: Piece, victim: Piece) -> None:
    if victim.number == -2:
        what = f"the {counted(victim.size, 'byte')} at offset {victim.start} of its struct, which no field describes"
    else:
        what = f"`{victim.name}`" if victim.site else "the fields at the start of its struct"
    held = [format_path(term.path) for term in (*culprit.terms, *victim.terms)]
    remedy = f"; give `{held[0]}` another value, or leave it to be inferred" if held else ", and neither can move"
    subject = "this" if culprit.site else "the fields that follow each other here"
    refuse(cx, culprit, f"{subject} would overlap {what}{remedy}")

"""Answers peeks and questions about the window's end for the generator, which has not written those bytes yet.

A value is assumed, and compared with the bytes at the end. If they differ, all is written again with the true one.
A constraint, and a field that stores a distance to the window's end, assume nothing: they wait, and then look.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from binschema.errors import Code
from binschema.runtime import coercion
from binschema.runtime.blob import Blob
from binschema.runtime.encode import regions
from binschema.runtime.encode.backfill import BackfillJob, Phase
from binschema.runtime.encode.output import Output
from binschema.runtime.locations import NotYet, Place, Site, path_of
from binschema.runtime.lookahead import PastEnd
from binschema.runtime.run import joined

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing


class WindowBounds:
    """A window that is being written. Once it is closed, it ends at the offset `stop` of `out`."""

    out: Output | None = None
    stop = 0

    def close(self, out: Output, stop: int) -> None:
        self.out, self.stop = out, stop


Spot = tuple[WindowBounds | None, Output, int]
"""Where an expression looks ahead from: the innermost window if there is one, the output, and the offset in that."""


def _ahead(cx: Writing, spot: Spot) -> tuple[Output, int, int, Blob]:
    """The output, the span in it from the spot to the window's end, and any bytes of the file after that."""
    window, out, offset = spot
    home, shift = out.locate()
    if window is None and (cx.is_ending or home.is_sealed):
        return home, shift + offset, home.size(), Blob.of(b"" if home.is_sealed else cx.following)
    if window is None or window.out is None:
        raise NotYet
    its_home, its_shift = window.out.locate()
    if its_home is not home and not (cx.is_ending or home.is_sealed):
        raise NotYet
    return home, shift + offset, its_shift + window.stop, Blob.of(b"")


def final_left(cx: Writing, spot: Spot) -> int:
    """The number of bytes from the spot to its window's end, once that is known."""
    _, start, stop, following = _ahead(cx, spot)
    return stop - start + len(following)


def final_peek(cx: Writing, spot: Spot, size: int) -> bytes:
    """The bytes at the spot, once the output is complete."""
    home, start, stop, following = _ahead(cx, spot)
    if not (cx.is_ending or home.is_sealed):
        raise NotYet
    data = joined(cx.stored(home, (start, min(start + size, stop)))) if start < stop else b""
    data += bytes(following[: size - len(data)])
    if len(data) < size:
        raise PastEnd(size, len(data))
    return data


def _confirm(cx: Writing, place: Place, key: Any, used: Any, find: Callable[[], Any]) -> None:
    def work(_: BackfillJob) -> None:
        if (actual := find()) not in (used, None):
            cx.remembered[place, key] = actual
            cx.repeat(path_of(place))

    cx.assuming = True
    # It has an output of its own, so that no checksum asks for it before the window is closed.
    cx.add_job(Output(), 0, 0, place, work, Phase.CONFIRM)


def bytes_left(cx: Writing, key: int, spot: Spot) -> int:
    """Guess the number of bytes from the spot to its window's end. `key` tells apart several guesses at one place."""
    place = cx.here()
    left: int = cx.remembered.get((place, key), 0)
    _confirm(cx, place, key, left, partial(final_left, cx, spot))
    return left


def peek(cx: Writing, key: int, spot: Spot, size: int) -> bytes:
    """Guess the bytes at a spot. If the window lacks them, reading the output back shows whether that matters."""
    place = cx.here()
    assumed: bytes = cx.remembered.get((place, key)) or bytes(size)
    _confirm(cx, place, key, assumed, lambda: final_peek(cx, spot, size) if final_left(cx, spot) >= size else None)
    return assumed


class Footer:
    """The members of a record whose offsets count back from its window's end, which is taken to be at `end`."""

    def __init__(self, cx: Writing, window: WindowBounds | None) -> None:
        self._cx, self._window, self._place = cx, window, cx.here()
        self.end: int = cx.remembered.get((self._place, "footer"), 0)
        self.pieces: list[regions.Piece] = []

    def close(self, out: Output, base: int, fill: int, kept: Any, gaps: Any, marks: bool, can_move: bool) -> None:
        """Append the members to the record at `base`, after all its others.

        `kept` and `gaps` are from `lookahead.keep_footer`: the end that it had, or minus the bytes that it shared,
        and the bytes before it and in it that no member has. Unless it `can_move`, a wrong `end` costs another pass.
        """
        cx, pieces = self._cx, self.pieces
        if not pieces:
            return
        length = self.end - min(piece.at for piece in pieces)
        end, kept = out.size() - base + length, 0 if kept is None else coercion.integer(kept)
        end = max(end + kept if kept < 0 else max(end, kept), length, self.end)
        for piece in pieces:
            piece.go_to(piece.at + end - self.end)
            if piece.stop > end:
                cx.refuse(f"{piece.size} bytes do not fit in the last {end - piece.start}", Code.SIZE, (piece.site,))
                return
        before, inside = (regions.kept_gaps(cx, each or ()) for each in gaps)
        found = [*before, *((offset + end - length, data) for offset, data in inside)]
        pieces.append(regions.Piece(end, b"", Site("", None), -1))
        regions.close(cx, out, base, pieces, fill, [{"at": at, "bytes": it} for at, it in found], ((), ()), marks)
        find = partial(final_left, cx, (self._window, out, base))
        _confirm(cx, self._place, "footer", end if can_move else self.end, find)

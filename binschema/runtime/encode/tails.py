"""The tail of a window: the bytes after its content, in which lazy members may lie.

Those are written after everything else. So the tail that they make is remembered, and the next pass writes it with the
window, whose size and checksums then follow.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code
from binschema.runtime.encode import regions
from binschema.runtime.encode.output import Output
from binschema.runtime.encode.regions import Piece
from binschema.runtime.locations import Place, path_of

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing


class _Learned(NamedTuple):
    """A tail as the given values had it, and as the lazy members have left it."""

    given: bytes
    data: bytes
    is_resized: bool


class Tail:
    """The tail from `start` to `stop` in `out`. It is made where the content ends, and closed where the window does.

    `rest` is what to pad the window with. `pieces` has the members that lie in the window, each with the offset of its
    stream in `out`. A tail that `is_fixed` cannot be used, because the content would read it.
    """

    def __init__(self, cx: Writing, out: Output, place: Place, rest: Any, is_fixed: bool) -> None:
        self._cx, self._out, self._place, self._is_fixed = cx, out, place, is_fixed
        self._learned: _Learned | None = cx.remembered.get((place, "tail")) if place else None
        self.start = self.stop = out.size()
        self.pieces: list[tuple[int, Piece]] = []
        self.rest, self.shrinks = rest, False
        if learned := self._learned:
            self.rest, self.shrinks = learned.data, len(learned.data) < len(learned.given)
            if learned.is_resized:
                cx.pad(out, len(learned.data), 0, learned.data, True)
                self.rest = None

    def close(self) -> None:
        self.stop = self._out.size()

    def arrange(self) -> None:
        """Find room for the pieces that have no offset or have outgrown their place, and refuse what does not fit."""
        cx = self._cx
        self._given = self._learned.given if self._learned else self._out.read(self.start, self.stop)
        end = self.start + len(self._given)
        for base, piece in self.pieces:
            old_stop = base + piece.at + _old_size(piece)
            if self._is_fixed:
                if base + piece.stop > self.stop:
                    room = max(self.stop - base - piece.at, 0)
                    self._refuse(piece, f"{piece.size} bytes do not fit in the {room} that its stream has left")
            elif piece.was and old_stop < min(base + piece.stop, end):
                piece.moves = any(term.is_free for term in piece.terms)
                covered = self._given[max(old_stop - self.start, 0) : max(base + piece.stop - self.start, 0)]
                if not piece.moves and any(covered):
                    self._refuse(piece, "this grows over the bytes after it, and its offset cannot change")
        for base in {base for base, piece in self.pieces if piece.solver() and not self._is_fixed}:
            pieces = [piece for its, piece in self.pieces if its == base]
            regions.allocate(cx, pieces, (end if cx.patching else self.start) - base, False)
        self._spans = [(base + piece.at - self.start, piece) for base, piece in self.pieces]

    def learn(self, whole: Output) -> None:
        """Ask for another pass if the pieces, which now lie in the `whole` output, have changed the tail."""
        if self._is_fixed or not self._spans:
            return
        cx, size = self._cx, len(self._given)
        needed = max(0, *(at + piece.size for at, piece in self._spans))
        was_full = cx.patching and max(at + _old_size(piece) for at, piece in self._spans) == size
        is_resized = needed > size or (was_full and needed < size)
        data = bytearray(self._given[:needed] + bytes(cx.repeated(0, needed - size)) if is_resized else self._given)
        for at, piece in self._spans:
            if (skipped := max(-at, 0)) < piece.size:
                data[at + skipped : at + piece.size] = whole.read(piece.start + skipped, piece.stop)
        if data != (self._learned.data if self._learned else self._given):
            cx.remembered[self._place, "tail"] = _Learned(self._given, bytes(data), is_resized)
            cx.repeat(path_of(self._place))

    def _refuse(self, piece: Piece, message: str) -> None:
        with self._cx.working_at(piece.place):
            self._cx.refuse(message, Code.SIZE, (piece.site,))


def _old_size(piece: Piece) -> int:
    return piece.was[1] - piece.was[0] if piece.was else piece.size

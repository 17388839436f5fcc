"""Lazy members when encoding. A placed one is written if it is given, and laid over the output when that is complete.

A virtual one is evaluated only if something needs it. Bytes that have gone through a codec cannot be written over, so
a member that lies in them is only compared with what they decode to.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, Fault
from binschema.expr.operators import FAILURES
from binschema.runtime import coercion
from binschema.runtime.encode import keys, regions, windows
from binschema.runtime.encode.output import Output
from binschema.runtime.encode.regions import Piece
from binschema.runtime.encode.tails import Tail
from binschema.runtime.lazy_members import Evaluator, LazyMember, LiveRecord, RecordDescription, Substream
from binschema.runtime.locations import Place, Site, place_of_failure

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing

_SIZE = -1
"""The number of the question for a stream's size, among those that are asked of a window."""


class _WrittenWindow(Substream):
    """A stream that is being written. Its size is assumed when asked for, first as the `guess`, then confirmed."""

    cx: Writing
    window: windows.WindowBounds | None
    guess: int
    assumed: int | None = None
    tail: Tail | None = None

    @property
    def size(self) -> int:
        if self.assumed is None:
            is_complete = self.data.is_sealed and not self.window
            guess = self.data.size() - self.start if is_complete else self.guess
            self.cx.remembered.setdefault((self.cx.here(), _SIZE), guess)
            self.assumed = windows.bytes_left(self.cx, _SIZE, (self.window, self.data, self.start))
        return self.assumed


class _WrittenRecord(LiveRecord):
    """A record that is being written. `given` has its values, and `links` the terms behind its parameters."""

    given: Any
    links: tuple[Any, ...]


class Encoding(Evaluator):
    """Evaluates lazy members for the generator.

    `_homes` has the stream and the offset of each placed member's output, by the `id` of that.
    `streams` has those whose window is still open.
    `old_size` is that of the data that the values were decoded from, where it mattered.
    """

    old_size = 0

    def __init__(self, cx: Writing) -> None:
        super().__init__(cx)
        self.cx = cx
        self._homes: dict[int, tuple[_WrittenWindow, int]] = {}
        self.streams: list[_WrittenWindow] = []
        self._placed: list[tuple[_WrittenWindow, Piece, Place]] = []

    # What generated code calls

    def record(
        self, shape: RecordDescription, place: Place, given: Any, links: tuple[Any, ...], *enclosure: Any
    ) -> LiveRecord:
        record = _WrittenRecord(self, shape, place, *enclosure)
        record.given, record.links = given, links
        # A placed member may infer a length after its record has been written, which takes another pass.
        self.cx.assuming = self.cx.locating = True
        return record

    def stream(self, out: Output, start: int, window: windows.WindowBounds | None, guess: int) -> Substream:
        stream = _WrittenWindow(out, start, out.origin + start)
        stream.cx, stream.window, stream.guess = self.cx, window, guess
        self.streams.append(stream)
        return stream

    def tail(self, first: int, out: Output, rest: Any, is_fixed: bool) -> Tail:
        """The tail of a window whose content ends here, and has made the `streams` from the `first` on."""
        streams = [stream for stream in self.streams[first:] if stream.data is out]
        del self.streams[first:]
        tail = Tail(self.cx, out, self.cx.here() if streams else None, rest, is_fixed)
        for stream in streams:
            stream.tail = tail
        return tail

    def leave(self, record: LiveRecord, stream: _WrittenWindow, piece: Piece) -> None:
        record.outcomes[piece.site] = stream, piece
        self._homes[id(piece.data)] = stream, piece.at

    # Evaluating

    def demand(self, record: LiveRecord, name: str) -> None:
        assert isinstance(record, _WrittenRecord)
        cx, member = self.cx, record.shape.members[name]
        if name in record.outcomes:
            return
        with cx.working_at(record.place):
            try:
                self.call(cx, record, member)
            except FAILURES as failure:
                raise cx.error(failure, place_of_failure(failure, record.place)) from failure.__cause__
        record.outcomes.setdefault(name, None)
        cx.on_rewind(lambda: (record.outcomes.pop(name, None), record.values.pop(name, None)))

    def visit(self, record: LiveRecord, place: Place, depth: int) -> None:
        assert isinstance(record, _WrittenRecord)
        self._limits.require("data_depth", depth // 2, "the nesting")
        self.walk_inside(record.tree, record.shape.members, place, depth)
        for name, member in record.shape.members.items():
            if record.given.get(name) is not None or name in getattr(record.given, "touched", ()):
                self._add(record, member, depth + 1)

    def _add(self, record: _WrittenRecord, member: LazyMember, depth: int) -> None:
        cx, name = self.cx, member.name
        if not member.is_placed:
            if not cx.is_fresh(record.given) and name in getattr(record.given, "touched", ()):
                message = "this is computed from other members; set those instead"
                with cx.working_at(record.place):
                    cx.refuse(message, Code.COMPUTED, (member.site,))
            return
        if record.given.get(name) is None:
            return
        self.demand(record, name)
        if (outcome := record.outcomes[name]) is None:
            with cx.working_at(record.place):
                keys.refuse_absent(cx, record.given, (name,), {name: member.site})
            return
        self._placed.append((outcome[0], outcome[1], record.place))
        record.tree[name] = record.values[name]
        if name in self.deep:
            self.walk(record.values[name], (record.place, name), depth)

    # Completing the output

    def write(self, write_root: Callable[[], Any], out: Output, values: Any) -> Any:
        """Write the root, then its placed members, and lay those and `cx.absolutes` over the output."""
        cx, extras = self.cx, values if isinstance(values, Mapping) else {}
        least = coercion.integer(extras.get("$:size") or 0)
        self.old_size = abs(least)
        self.walk(tree := write_root(), None, 0)
        pieces, tails = list(cx.absolutes), self._arranged_tails()
        for stream, piece, place in self._placed:
            if (start := self._start_of(stream)) is None or not piece.size:
                continue
            if stream.window or id(stream.data.locate()[0]) in self._homes:
                piece.terms = ()  # Its tail has found room for it, if there is any.
            elif piece.at < 0 and stream.assumed == 0 and not least:
                # It counts back from an end that nothing else decides, so it follows the other members.
                cx.remembered["$:size"] = max(cx.remembered.get("$:size", 0), out.size() - piece.at)
            if piece.at < 0:
                with cx.working_at(place):
                    cx.refuse(
                        f"its offset is {coercion.shown(piece.at)}: it cannot be negative", Code.RANGE, (piece.site,)
                    )
                continue
            piece.stated = start + getattr(piece, "stated", 0)
            piece.go_to(start + piece.at)
            pieces.append(piece)
        gaps, old = extras.get("$:between"), extras.get("$:between:spans")
        end = self._make_room(out, pieces, gaps, old) if cx.patching and old else 0
        if least := max(least, cx.remembered.get("$:size", 0)):
            pieces.append(Piece(least, b"", Site("", None), -1))
        regions.close(cx, out, 0, pieces, 0, gaps, ((), ()), False, end)
        for tail in tails:
            tail.learn(out)
        return tree

    def _arranged_tails(self) -> list[Tail]:
        """The tails of the windows that members lie in, with those members in their places."""
        tails: dict[Tail, None] = {}
        for stream, piece, place in self._placed:
            piece.place = place
            if stream.tail and not self.cx.keep and piece.size and piece.at >= 0 and self._start_of(stream) is not None:
                stream.tail.pieces.append((stream.start, piece))
                tails[stream.tail] = None
        for tail in tails:
            tail.arrange()
        return list(tails)

    def _start_of(self, stream: _WrittenWindow) -> int | None:
        """Where a stream starts in the output, unless it is not stored as it is."""
        home, shift = stream.data.locate()
        if home.is_sealed:
            return None
        if id(home) not in self._homes:
            return shift + stream.start  # type: ignore[no-any-return]
        outer, offset = self._homes[id(home)]
        start = self._start_of(outer)
        return None if start is None else start + offset + shift + stream.start

    def _make_room(self, out: Output, pieces: list[Piece], gaps: Any, old: Mapping[int, tuple[int, int]]) -> int:
        """In a patch, a member that has grown moves to the end, or else must not cover bytes that no member has."""
        cx, end = self.cx, old[-2][1]
        unowned = [] if gaps is None else regions.kept_gaps(cx, gaps)
        sequence = Piece(0, b"", Site("", None), -1)
        sequence.size, sequence.was = out.size(), old[-1]
        for piece in (sequence, *pieces):
            if piece.was is None or piece.size <= piece.was[1] - piece.was[0]:
                continue
            if piece.at + piece.was[1] - piece.was[0] < end and any(term.is_free for term in piece.terms):
                piece.moves = True
                continue
            for offset, data in unowned if not cx.keep else ():
                if offset < piece.stop and piece.at < offset + len(data):
                    message = f"this grows over the {len(data)} bytes at offset {offset}, which no member describes"
                    with cx.working_at(piece.place):
                        cx.refuse(message, Code.OVERLAP, (piece.site,))
        return end


def require_given(value: Any) -> Any:
    """What is given for a placed member that another member needs."""
    if value is None:
        raise Fault("this has no value, and another member needs it; give one", Code.FIELD)
    return value

"""A reader that is given a stream's bytes as they arrive, and gives back its frames. It does no I/O."""

from __future__ import annotations

from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, DecodeError, Fault, SchemaError
from binschema.operations.arguments import refusal
from binschema.operations.engine import Engine, Inputs
from binschema.operations.frames.framing import CONVINCING, framing_of
from binschema.operations.frames.lookahead import FrameSearch
from binschema.operations.frames.receiving import Outcome, Receiver, Wait, is_fatal

_LEAST_EVIDENCE = 8
# Each start that is tried before a delimiter decodes all the bytes up to it.
_FURTHEST_BEFORE_A_DELIMITER = 2048


class Frame(NamedTuple):
    """A frame that verified: the `size` bytes at `offset` in the stream, and their tree of values."""

    offset: int
    size: int
    value: Any


class Skipped(NamedTuple):
    """A run of bytes that are in no frame. `error` says why not for the first of them.

    It is None where they are only spare delimiters, which some protocols send between frames.
    """

    offset: int
    size: int
    error: DecodeError | None


Event = Frame | Skipped


class Reader:
    """Decodes one stream. In order, its events cover every byte exactly once.

    Bad data raises a `DecodeError` unless `resync` is on. If the same call has frames to give first, it returns
    them, and the next call raises. Every call after that raises too.
    """

    def __init__(self, engine: Engine, inputs: Inputs, resync: bool, verify: bool) -> None:
        if resync and not verify:
            raise SchemaError("resync tells frames from noise by their checks, so it must verify", Code.BAD_ARGUMENT)
        framing = framing_of(engine)
        self._receiver = Receiver(engine, inputs, framing, verify)
        self._resync = resync
        self._delimiter = framing.delimiter
        self._is_convincing = framing.bits >= CONVINCING
        # No frame can end before the first delimiter, so with one there is nothing to look ahead for.
        looks_ahead = resync and framing.bits >= _LEAST_EVIDENCE and not framing.delimiter
        self._lookahead = FrameSearch(self._receiver, framing.bits) if looks_ahead else None

        self._reported = 0  # the end of the last event
        self._at = 0  # where a frame may start; the bytes between the two are being skipped
        self._reason: DecodeError | None = None  # why they are
        self._is_lost = False  # whether `_at` is where a frame failed to start
        self._wait: Wait | None = None
        self._overtaken = 0  # a frame that waits is false if it starts before this
        self._failure: DecodeError | None = None

    def feed(self, chunk: bytes | bytearray | memoryview) -> list[Event]:
        """Take the stream's next bytes, and return the events that they complete."""
        if not isinstance(chunk, (bytes, bytearray, memoryview)):
            raise refusal("chunk", "bytes", chunk)
        if self._failure:
            raise self._failure
        if self._receiver.has_ended:
            raise SchemaError("the reader is closed", Code.BAD_ARGUMENT)
        self._receiver.add(bytes(chunk))
        events = self._events()
        if self._failure and not events:
            raise self._failure
        return events

    def close(self) -> list[Event]:
        """End the stream, and return the events that remain. A frame that is cut short is bad data."""
        if self._failure:
            raise self._failure
        self._receiver.has_ended = True
        events = self._events()
        if self._failure:
            raise self._failure
        self._at = self._receiver.end
        self._report_skipped(events)
        return events

    def _events(self) -> list[Event]:
        receiver = self._receiver
        events: list[Event] = []
        while not self._failure and (self._find_start() if self._is_lost else self._at < receiver.end):
            outcome = self._attempt()
            if isinstance(outcome, Wait):
                if not self._is_overtaken():
                    self._wait = outcome
                    break
                outcome = Fault("a later frame starts inside this one", Code.TRUNCATED)
            self._wait = None
            if isinstance(outcome, Fault):
                self._fail(outcome, events)
                continue
            if self._reported < self._at:
                self._report_skipped(events)
            events.append(Frame(self._at, outcome[1], outcome[0]))
            self._at = self._reported = self._at + outcome[1]
        receiver.discard(self._at)
        return events

    def _attempt(self) -> Outcome:
        receiver, wait = self._receiver, self._wait
        if wait is None or receiver.has_ended:
            return receiver.attempt(self._at)
        if receiver.end < wait.stop:
            return wait
        is_full = receiver.end - wait.start >= receiver.limit
        if wait.byte is not None and not is_full and receiver.find(wait.byte, wait.stop - 1) is None:
            wait.stop = receiver.end + 1
            return wait
        return receiver.attempt(self._at, wait.progress)

    def _is_overtaken(self) -> bool:
        if self._lookahead and self._overtaken <= self._at:
            self._overtaken = self._lookahead.frame_after(self._at) or 0
        return self._at < self._overtaken

    def _fail(self, fault: Fault, events: list[Event]) -> None:
        """Handle a failure to decode a frame at `_at`."""
        receiver, delimiter = self._receiver, self._delimiter
        if delimiter and receiver.between(self._at, self._at + len(delimiter)) == delimiter and not is_fatal(fault):
            self._at += len(delimiter)
        elif self._resync and not is_fatal(fault):
            self._reason = self._reason or receiver.explain(self._at, fault)
            self._is_lost = True
            self._at += not delimiter
        else:
            self._failure = receiver.explain(self._at, fault)
            self._report_skipped(events)

    def _find_start(self) -> bool:
        """Move on to the next place where a frame may start. False if that has not arrived."""
        receiver, delimiter = self._receiver, self._delimiter
        if delimiter is None:
            self._at, is_there = receiver.candidate(self._at)
            self._is_lost = not is_there
            return is_there
        # Noise may have run into the start of a frame, but only strong checks tell that from a damaged one's tail.
        reach = _FURTHEST_BEFORE_A_DELIMITER if self._is_convincing else 0
        found = receiver.find(delimiter, self._at)
        if found is None:
            self._at = max(self._at, receiver.end - reach - len(delimiter))
            return False
        self._at = max(self._at + 1, found - reach) if reach and self._at + 1 < found else found + len(delimiter)
        self._is_lost = False
        return self._at < receiver.end

    def _report_skipped(self, events: list[Event]) -> None:
        if self._reported < self._at:
            events.append(Skipped(self._reported, self._at - self._reported, self._reason))
        self._reported, self._reason = self._at, None

"""The bytes of a stream that are still needed, and attempts to decode a frame at one place in them.

Offsets count from the start of the stream.
"""

from __future__ import annotations

import struct
from typing import Any

from binschema.codegen.decode.frames import frame_decoder
from binschema.errors import Code, DecodeError, Fault, FinalFault, VerifyError
from binschema.expr.operators import FAILURES
from binschema.limits import LimitFault
from binschema.operations import decoding
from binschema.operations.engine import Engine, Inputs
from binschema.operations.frames.framing import Framing
from binschema.report import Check, Report
from binschema.runtime.decode.arrival import Arriving, Endless, Incomplete, IncompletePeek, ResumePoint
from binschema.runtime.locations import as_fault
from binschema.runtime.root_extras import for_caller


class Wait:
    """A frame that may start at `start`. It needs the stream to reach `stop`, and `byte` to come if there is one."""

    __slots__ = ("byte", "progress", "start", "stop")

    def __init__(self, start: int, stop: int, byte: int | None, progress: ResumePoint) -> None:
        self.start = start
        self.stop = stop
        self.byte = byte
        self.progress = progress


Outcome = tuple[Any, int] | Wait | Fault
"""A frame's value and size, or what it waits for, or why there is none."""


class Receiver:
    """Buffers the stream from `start` to `end`, and tries to decode frames in it. Once it `has_ended`, none waits."""

    def __init__(self, engine: Engine, inputs: Inputs, framing: Framing, verify: bool) -> None:
        self.start = self.end = 0
        self.has_ended = False
        self.limit = engine.limits.frame_size
        self._engine, self._inputs, self._sync, self._verify = engine, inputs, framing.sync, verify
        self._decode = engine.program.function(frame_decoder(engine.program, engine.root))
        self._buffer = bytearray()
        # Generated code reads `bytes`. One copy, of the stream from `_base` on, serves until more arrives.
        self._data, self._base = b"", 0

    def add(self, chunk: bytes) -> None:
        self._buffer += chunk
        self.end += len(chunk)

    def discard(self, offset: int) -> None:
        """Let go of what comes before `offset`."""
        del self._buffer[: offset - self.start]
        self.start, self._data, self._base = offset, b"", self.end

    def between(self, start: int, stop: int) -> bytes:
        return bytes(self._buffer[start - self.start : stop - self.start])

    def find(self, needle: bytes | int, start: int) -> int | None:
        found = self._buffer.find(needle, start - self.start)
        return None if found < 0 else self.start + found

    def candidate(self, start: int) -> tuple[int, bool]:
        """The first offset from `start` on that the sync bytes do not rule out, and whether it is worth an attempt."""
        if self._sync is None:
            return start, start < self.end
        offset, needle = self._sync
        found = self.find(needle, start + offset)
        return (max(start, self.end - offset - len(needle) + 1), False) if found is None else (found - offset, True)

    def attempt(self, start: int, progress: ResumePoint | None = None) -> Outcome:
        """Decode the frame at `start`. With the `progress` of a `Wait`, waiting again repeats little of its work."""
        if progress and progress.inner and not self.has_ended and type(outcome := self._run(start, progress)) is Wait:
            return outcome
        return self._run(start, ResumePoint())

    def _run(self, start: int, progress: ResumePoint) -> Outcome:
        engine, inputs, (data, at) = self._engine, self._inputs, self._view(start)
        cx = Arriving(inputs.env, inputs.sections, engine.limits, keys=inputs.keys)
        cx.checking, cx.progress, progress.met = self._verify, progress, 0
        extras: dict[str, Any] = {}
        arguments = decoding.start_arguments(engine, cx, data, inputs, at, extras)
        end = arguments[3] = min(len(data), at + self.limit)
        try:
            try:
                tree, stop = self._decode(*arguments)
            except Incomplete as lack:
                if lack.stop <= end:  # The bytes are there, but were reserved for later members.
                    lack.stop, lack.byte = end + 1, None
                if not self.has_ended or lack.stop - at > self.limit:
                    return self._wait(start, lack.stop - at, lack.byte, progress)
                if (lack.stop > end + 1 or lack.byte is not None) and type(lack) is not IncompletePeek:
                    return Fault("the stream ends inside a frame", Code.TRUNCATED)
                tree, stop = engine.fast_decoder(*arguments)  # The end of the data may stand for a delimiter.
            whole = memoryview(data)[:stop] if engine.module.whole_input else data
            tree, size = decoding.finish(engine, cx, whole, inputs, at, False, tree, stop, extras)
        except (*FAILURES, RecursionError) as failure:
            fault = cx.limits.exceeded("data_depth", "the nesting") if type(failure) is RecursionError else failure
            if self._is_shortage(fault) and not self.has_ended:
                return self._wait(start, end + 1 - at, None, progress)
            return as_fault(fault)
        if not size:
            return _Unplaced("a frame must take at least one byte", Code.SIZE)
        return tree if engine.is_record else for_caller(tree), size

    def _is_shortage(self, failure: Exception) -> bool:
        if isinstance(failure, Fault):
            return failure.code == Code.TRUNCATED
        # The usual decoder may run off the data unchecked, and it is what follows offsets out of a window.
        reach = self._engine.reach
        return isinstance(failure, (struct.error, IndexError)) and (reach.absolute or reach.has_regions)

    def _wait(self, start: int, size: int, byte: int | None, progress: ResumePoint) -> Wait | Fault:
        if size > self.limit:
            return _Unplaced(self._engine.limits.exceeded("frame_size", "the frame").message, Code.LIMIT)
        return Wait(start, start + size, byte, progress)

    def _view(self, start: int) -> tuple[bytes, int]:
        """Data that ends where the stream does, and where `start` is in it."""
        if start < self._base or self._base + len(self._data) != self.end:
            self._data, self._base = self.between(start, self.end), start
        return self._data, start - self._base

    def explain(self, start: int, fault: Fault) -> DecodeError:
        """The error for an attempt that failed, with its path. This runs the traced decoder, which is slow."""
        engine, inputs, (data, at) = self._engine, self._inputs, self._view(start)
        if not isinstance(fault, (Endless, _Unplaced)):
            cx = decoding.start_tracing(engine, data, inputs, at, self._verify)
            cx.halts = cx.shares = True
            extras: dict[str, Any] = {}
            try:
                tree, stop = engine.decoder(traced=True)(
                    *decoding.start_arguments(engine, cx, data, inputs, at, extras)
                )
                decoding.finish(engine, cx, data, inputs, at, False, tree, stop, extras)
            except (*FAILURES, RecursionError) as failure:
                return _moved(decoding.located(cx, failure), start - at)
        return DecodeError(fault.message, fault.code, fault.span if isinstance(fault, Endless) else None, offset=start)


class _Unplaced(Fault):
    """A fault of the frame as a whole, which the traced decoder knows nothing of."""


def is_fatal(fault: Fault) -> bool:
    """Whether the fault is the caller's, such as a missing variable, so that no other data would do better."""
    return isinstance(fault, FinalFault) and not isinstance(fault, LimitFault)


def _moved(error: DecodeError, distance: int) -> DecodeError:
    """The error at its offset in the stream. A failed check becomes a `VerifyError`, which has no value."""
    offset = error.offset = (error.offset or 0) + distance
    if error.code != Code.CHECK:
        return error
    failed = VerifyError(error.message, error.code, error.span, path=error.path, offset=offset)
    check = Check(error.path or "", offset, "failed", message=error.message, span=error.span)
    failed.value, failed.report = None, Report((check,))
    return failed

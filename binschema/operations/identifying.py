"""Whether data is in a schema's format, judged by the checks that hold in a bounded run of the decoder."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

from binschema.base.node import walk
from binschema.errors import Code, FinalFault
from binschema.expr import nodes as e
from binschema.expr.operators import FAILURES
from binschema.limits import LimitFault
from binschema.model.declarations import Declaration
from binschema.model.lookup import content
from binschema.model.members import Assert, Let
from binschema.operations import decoding, evidence
from binschema.operations.arguments import require_offset
from binschema.operations.engine import Engine, Inputs
from binschema.report import Check, Entry, Match
from binschema.runtime.blob import Blob
from binschema.runtime.checksums import Algorithm
from binschema.runtime.decode.tracing import TraceStep, Tracing
from binschema.runtime.variables import Missing

# The evidence, in bits, that a possible and a sure match need: where all checks hold, and where one fails.
_INTACT, _DAMAGED = (8, 24), (20, 32)

_MOST_STEPS, _MOST_STEPS_UNPROVEN = 20_000, 2_000
_MOST_FAILURES = 8
_MOST_HASHED = 64 << 20
_MOST_DECOMPRESSED = 16 << 20
# Only the two ends of a large file are tried, unless they give this many bits of evidence.
_LARGE_FILE, _END_SIZE, _WORTH_READING = 4 << 20, 128 << 10, 16


def match(engine: Engine, data: Any, inputs: Inputs, at: int) -> Match | None:
    """Judge how well the data fits. It tries the cheapest first: one constant, both ends of a large file, all of it."""
    require_offset(at)
    if engine.module.generates_only:
        return None
    if first := evidence.first_constant(engine.program.layout, engine.root.type, at):
        offset, expected = first
        if data[offset : offset + len(expected)] != expected:
            return None
    trial = None
    if len(data) - at > _LARGE_FILE:
        trial = _Trial(engine, data[at : at + _END_SIZE] + data[-_END_SIZE:], inputs, 0)
        trial.is_partial = True
    if trial is None or trial.bits_for >= _WORTH_READING:
        trial = _Trial(engine, data, inputs, at)
    bits = trial.bits_for - trial.bits_against
    possible, sure = _DAMAGED if trial.problem else _INTACT
    # A short constant starts many files, so a weak match must also account for all the bytes.
    if bits < (sure if trial.trailing and not trial.problem else possible):
        return None
    kinds = [kind for kind, worth in trial.clues.values() if worth >= 1]
    constants, checksums, others = map(kinds.count, ("constant", "checksum", "other"))
    return Match(bits >= sure, int(bits), constants, checksums, others, trial.problem, trial.trailing, trial.is_partial)


class _Constraint(Check):
    """Marks a check as that of a constraint, and not of a field's `= expr`."""


class _Enough(FinalFault):
    """The run has done as much work as it may."""


class _Probing(Tracing):
    """Traces a bounded number of values, hashes a bounded number of bytes, and copies nothing large."""

    notes = shares = True
    steps = failures = hashed = 0

    def enter(self, key: str | int, offset: int, type_: Any = None, bits: Any = None) -> None:
        self.steps += 1
        if self.steps > (_MOST_STEPS if self.checks else _MOST_STEPS_UNPROVEN):
            raise _Enough("", Code.LIMIT)
        super().enter(key, offset, type_, bits)

    def leave(self, value: Any, stop: int, number: int | None = None) -> TraceStep:
        return super().leave(b"" if isinstance(value, Blob) else value, stop, number)

    def keep(self, *_: Any, **__: Any) -> None:
        """Keep no padding: it is no evidence, and looking through it could take as long as reading a whole disk."""

    def keep_gaps(self, *_: Any, **__: Any) -> None:
        pass

    def checksum(self, algorithm: Algorithm, *ranges: list[Blob]) -> Any:
        self.hashed += sum(len(blob) for blobs in ranges for blob in blobs)
        if self.hashed > _MOST_HASHED:
            raise Missing("it covers too many bytes")
        return super().checksum(algorithm, *ranges)

    def compare(self, mark: TraceStep, actual: Any, expected: Callable[[], Any], unless: Any = None) -> None:
        super().compare(mark, actual, expected, unless)
        self._stop_if_hopeless()

    def require(self, mark: TraceStep, holds: Callable[[], Any], text: str, message: Any, actual: Any = None) -> None:
        super().require(mark, holds, text, message, actual)
        self.checks[-1] = _Constraint(*self.checks[-1])
        self._stop_if_hopeless()

    def _stop_if_hopeless(self) -> None:
        if self.checks[-1].status == "failed":
            self.failures += 1
            if len(self.checks) == 1 or self.failures > _MOST_FAILURES:
                raise _Enough("", Code.LIMIT)


class _Trial:
    """One run, and the evidence in it. `clues` has each piece once, however many elements repeat it."""

    def __init__(self, engine: Engine, data: Any, inputs: Inputs, at: int) -> None:
        self.data = data
        self.clues: dict[Hashable, tuple[str, float]] = {}
        self.bits_against = 0.0
        self.problem: Check | None = None
        self.trailing = 0
        self.is_partial = False
        cx, tree = self._run(engine, inputs, at)
        root = Declaration.of_root(engine.module, engine.root)
        found = [(Entry("", (), at, 0, tree, "group"), root), *root.of_entries(cx.entries)]
        assertions = self._add_guards(found)
        by_path = {entry.path: (entry, declared) for entry, declared in found}
        for check in cx.checks:
            if (assertion := assertions.get(check.span)) is not None:
                self._add(check, id(assertion), "other", evidence.of_test(assertion.test))
            elif check.path in by_path:
                self._add_field_check(check, *by_path[check.path])
        self.problem = next((Check(*check) for check in cx.checks if check.status == "failed"), self.problem)
        self.bits_for = sum(bits for _, bits in self.clues.values())

    def _run(self, engine: Engine, inputs: Inputs, at: int) -> tuple[_Probing, Any]:
        limits = engine.limits._replace(decompressed_size=min(engine.limits.decompressed_size, _MOST_DECOMPRESSED))
        cx = _Probing(inputs.env, decoding.with_payload(engine, self.data, inputs, at).sections, limits)
        cx.start(at, engine.root.span)
        extras: dict[str, Any] = {}
        tree = None
        try:
            arguments = decoding.start_arguments(engine, cx, self.data, inputs, at, extras)
            value, stop = engine.decoder(traced=True)(*arguments)
            tree, size = decoding.finish(engine, cx, self.data, inputs, at, False, value, stop, extras)
            self.trailing = 0 if inputs.payload else len(self.data) - at - size
        except (*FAILURES, RecursionError, MemoryError) as failure:
            error = decoding.located(cx, failure)
            cx.cut_short(error.offset or 0)
            if isinstance(failure, (_Enough, LimitFault, Missing)):
                self.is_partial = True
            else:
                self.problem = Check(error.path or "", error.offset or 0, "failed", message=error.message)
        self.is_partial |= cx.hashed > _MOST_HASHED
        return cx, tree

    def _add_guards(self, found: list[tuple[Entry, Declaration]]) -> dict[object, Assert]:
        """Count the guards that were passed. Returns the assertions of the records that were met, by their spans."""
        reached = {id(declared.member) for _, declared in found if declared.member}
        ended = {declared for entry, declared in found if isinstance(entry.value, dict)}
        assertions: dict[object, Assert] = {}
        for declared in dict.fromkeys(declared for _, declared in found):
            for scope in declared.records:
                assert scope.record
                has_ended = declared in ended and len(declared.records) == 1
                for member, held in evidence.guards(scope.record.members):
                    if isinstance(member, Assert) and member.span:
                        assertions[member.span] = member
                    elif has_ended if member is None else id(member) in reached:
                        self.clues |= {id(guard.node): ("constant", guard.bits) for guard in held}
        return assertions

    def _add_field_check(self, check: Check, entry: Entry, declared: Declaration) -> None:
        member = declared.member
        if entry.bits or entry.nested or entry.form == "virtual":
            width = entry.bits[1] if entry.bits else 64
            stored = min(evidence.of_value(entry.value if entry.number is None else entry.number), width)
        else:
            width = 8 * min(entry.size, 64)
            stored = evidence.of_value(bytes(self.data[entry.offset : entry.offset + width // 8]))
        if isinstance(check, _Constraint):
            if declared.requires:
                bits = evidence.of_test(declared.requires, declared.type and content(declared.type))
                kind = "constant" if bits == stored else "other"
                self._add(check, id(declared.requires), kind, min(bits, stored if check.status == "passed" else width))
        elif member and not isinstance(member, Let) and member.value:
            if not declared.is_derived:
                self._add(check, id(member), "constant", stored if check.status == "passed" else width)
            elif check.status == "passed":  # a stale checksum or size is damage, and no sign of another format
                kind = "checksum" if any(isinstance(node, e.Checksum) for node in walk(member.value)) else "other"
                self._add(check, (id(member), repr(check.actual)), kind, stored)

    def _add(self, check: Check, key: Hashable, kind: str, bits: float) -> None:
        """Count one check as evidence. Only the first failure counts against a match, as it may cause the others."""
        if check.status == "passed":
            self.clues[key] = max(self.clues.get(key, (kind, 0)), (kind, bits), key=lambda clue: clue[1])
        elif check.status == "failed":
            self.bits_against = self.bits_against or bits

"""The state of one run of the generator: its inputs, its pending work, and the means to undo an attempt."""

from __future__ import annotations

import sys
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys
from binschema.errors import Code, EncodeError, Fault, SchemaError, SchemaWarning
from binschema.expr.operators import FAILURES
from binschema.runtime import coercion
from binschema.runtime.blob import LARGE, Blob, masked, open_file
from binschema.runtime.encode import jobs
from binschema.runtime.encode.backfill import Backfill, BackfillJob, Phase
from binschema.runtime.encode.edits import Edits
from binschema.runtime.encode.inference import MOST_PASSES
from binschema.runtime.encode.output import Output, Rank, Stream, size_of
from binschema.runtime.locations import (
    NotYet,
    Place,
    innermost_span,
    is_fault,
    locate,
    path_of,
    place_of_failure,
    place_of_stack,
)
from binschema.runtime.run import LoggedCall, Run

if TYPE_CHECKING:
    from binschema.limits import Limits
    from binschema.runtime.crypto.keys import NamedKey
    from binschema.runtime.decode.state import Reading
    from binschema.runtime.encode.lazy_members import Encoding
    from binschema.runtime.encode.regions import Piece


class Checkpoint(NamedTuple):
    """What `rewind` goes back to."""

    journal: int
    calls: int
    tentative: int
    doomed: int
    refusal: EncodeError | None
    counters: tuple[int, int, int]


class Writing(Run):
    """The state of one run of the generator, which generated code calls `cx`.

    With `keep`, given values are written as they are, and no constraint is checked. The class's attributes are the
    starting values.

    An *attempt* writes a record with values that may be wrong. `tentative` counts the open ones, and `doomed` those
    that are already known to need repeating. Meanwhile `journal` has what undoes each change, and an error waits in
    `refusal`, as the next pass may cure it. While the run is `assuming` a value that only its end can confirm, the
    whole run is such an attempt.
    """

    uses_defaults = True
    has_changes = False
    builds_tree = False
    tracks_sources = False
    held_keys: Container[Any] = ()
    lacks_inputs = False
    """Whether a constraint that needs a variable or section that was not given is skipped, and not refused."""

    following: Any = b""
    """The bytes that will come after the output in its file, which looking ahead may see."""

    stranded: Sequence[tuple[int, Any]] = ()
    """In a patch: the offsets and bytes of the root's gaps that lie beyond its new end."""

    tentative = 0
    doomed = 0
    assuming = False
    locating = False
    """Whether what is learned is `remembered` by its place, for the passes to come."""
    has_overridden = False
    placed_is_read = False
    """Whether the bytes that `fill_is_read` is about may be of a member whose place the generator chose."""
    is_ending = False
    """Whether all has been laid out, and only jobs are left."""
    _entry: Any = None
    _base: Place = None

    def __init__(
        self,
        env: Mapping[str, Any],
        sections: Mapping[str, Any],
        limits: Limits,
        read_file: coercion.FileReader = open_file,
        keys: Mapping[str, NamedKey] = {},
    ) -> None:
        super().__init__(env, sections, limits, read_file, keys)
        # Every run reads these. CPython finds an instance's attribute several times as fast as its class's.
        self.keep = self.patching = self.has_work = self.has_overlaps = False
        self.fill_is_read = False
        """Whether a member that runs to its window's end has bytes after it, which decoding will give to it."""
        self.refusal: EncodeError | None = None
        self._changed: str | None = None

    @cached_property
    def lazy(self) -> Encoding:
        from binschema.runtime.encode.lazy_members import Encoding

        return Encoding(self)

    @cached_property
    def journal(self) -> list[Callable[[], object]]:
        return []

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def late(self) -> dict[int, tuple[dict[str, Any], dict[str, BackfillJob]]]:
        """By `id`, each record that has values which jobs supply, with those jobs by name."""
        return {}

    @cached_property
    def backfill(self) -> Backfill:
        self.has_work = True
        return Backfill(self._do)

    @cached_property
    def absolutes(self) -> list[Piece]:
        """The members whose offsets count from the start of the data."""
        return []

    @cached_property
    def warnings(self) -> list[SchemaWarning]:
        self.has_work = True
        return []

    @cached_property
    def filled(self) -> list[tuple[Place, Any]]:
        """The places and values of the backfilled fields, to be put in the tree in place of their zeros."""
        self.has_work = True
        return []

    @property
    def checking(self) -> bool:
        return not self.keep

    def run(self, function: Callable[..., Any], values: Any) -> tuple[Any, Output]:
        """Call `function(self, out, values)`, and do what waits. The result is its value, and the bytes."""
        overlap_, passes = None, 0
        while (passes := passes + 1) <= MOST_PASSES:
            out = self.output()
            try:
                value = function(self, out, values)
                if self.has_work:
                    self._finish_jobs()
            except (*FAILURES, EncodeError, RecursionError, MemoryError) as failure:
                if self._changed is None or not self.may_be_cured(failure):
                    error = self.error(failure)
                    raise self.refusal or error from failure.__cause__
            except SchemaError:
                # Fields that overlap by mistake can make checksums cover each other.
                if self._changed is None:
                    raise self.refusal or sys.exception() from None  # type: ignore[misc]
            if self._changed is None:
                if self.refusal:
                    raise self.refusal
                return value, out
            if self.refusal and self.refusal.code == Code.OVERLAP:
                overlap_ = overlap_ or self.refusal
            name, self.locating = self.restart(), True
        # A member that lies over its own omitted offset keeps changing that, and the first complaint says why.
        message = f"the layout does not settle: `{name}` keeps changing"
        raise overlap_ or EncodeError(message, Code.CYCLE, path=name or None)

    def restart(self) -> str | None:
        """Reset the state for another pass, keeping the results of calls. Returns the field that asked for the pass."""
        name, state = self._changed, vars(self)
        self.replay(self.calls)
        for key in _PER_PASS:
            state.pop(key, None)
        self.has_work = self.has_overlaps = self.fill_is_read = False
        self.refusal = self._changed = None
        return name

    @property
    def will_restart(self) -> bool:
        """Whether the whole output is to be written again."""
        return self._changed is not None

    def repeat(self, name: str) -> None:
        """Ask for the whole output to be written again, because of the field so named."""
        self._changed = self._changed or name
        self.doomed += 1

    # Outputs

    def output(self, origin: int = 0) -> Output:
        out = Output()
        out.limits, out.origin = self.limits, origin
        out.held, out.home, out.is_sealed = 0, None, False
        return out

    def sealed(self, out: Output) -> bytes:
        """Finish an output and return its bytes, for a codec or the like. It cannot be backfilled afterwards."""
        out.is_sealed = True
        if out.is_annotated:
            # An offset in it that a region has yet to give is a guess, and a wrong one costs another pass.
            for job in out.jobs:
                job.done |= job.work is None
            for job in list(out.jobs):
                try:
                    self.backfill.finish([job])
                except NotYet:
                    jobs.guess_slot(self, job)
        self.limits.require("fill_size", out.size(), "the content of a codec")
        return out.read(0, out.size())

    def pad(self, out: Output, count: int, fill: int, stored: Any, marks: bool = False) -> None:
        """Append `count` bytes of padding: `fill`, and at the end any `stored` bytes from a `$` key."""
        if count > 0:
            kept = b"" if stored is None else self.octets(stored)[-count:]
            out.add(self.repeated(fill, count - len(kept)))
            if kept:
                out.add(kept)
            if marks:
                out.mark(out.size() - count, out.size(), Rank.SOFT)

    def reader(self) -> Reading:
        """A decoder's state, for values that are read out of other values."""
        from binschema.runtime.decode.state import Reading

        reading = Reading(self.env, self.sections, self.limits, self.read_file, self.keys)
        reading.checking, reading.later, reading.absolutes = False, [], []
        return reading

    def stored(self, data: Any, span: tuple[int, int], zeros: tuple[tuple[int, int], ...] = ()) -> list[Blob]:
        if type(data) is not Output:
            return super().stored(data, span, zeros)
        out, shift = data.locate()
        start, stop = span[0] + shift, span[1] + shift
        if stop > out.size() and not self.is_ending:
            raise NotYet
        hidden = [(first + shift, last + shift) for first, last in zeros]
        if out.is_annotated and out.jobs:
            job = self.backfill.current
            hidden += [(job.start, job.stop)] if job and job.out is out else []
            self.backfill.await_span(out, start, stop, hidden)
        return super().stored(Stream(out), (start, stop), tuple(hidden))

    def add_piece(self, pieces: list[Piece], piece: Piece, index: int) -> None:
        """Add a piece to a region outside its record, which will solve its fields after the record is written."""
        pieces.insert(index, piece)
        self.on_rewind(lambda: pieces.__delitem__(slice(index, index + 1)))
        for term in piece.terms:
            self.assuming = True
            if term.owner:
                term.owner.awaited.add(term.path)

    def whole(self, piece: Piece | None) -> list[Blob]:
        """The bytes of a placed member, as a range."""
        data = b"" if piece is None else piece.data
        return self.stored(data, (0, size_of(data))) if type(data) is Output else masked(data, 0, len(data), ())

    # Given values

    def octets(self, value: Any, least: int = 0) -> Any:
        """A given byte string as bytes, or as a `Blob` if it is large."""
        data = coercion.octets(value, self.limits, least, self.read_file)
        return bytes(data) if type(data) is Blob and len(data) < LARGE else data

    def numbers_of(self, value: Any) -> Any:
        """An array or a byte string, in any form, as a sequence."""
        return value if isinstance(value, (list, tuple)) or hasattr(value, "dtype") else bytes(self.octets(value))

    def held_in(self, values: Any) -> Container[Any]:
        """The keys of a record or array whose values must stay as they are given."""
        return values.held if isinstance(values, Edits) else self.held_keys

    def rank(self, values: Any, key: Any, derived: bool = False) -> Rank:
        """The priority of the value under `key` where fields overlap."""
        if isinstance(values, Edits) and key in values.touched:
            return Rank.SET
        return Rank.DERIVED if derived and self.patching else Rank.FIRM

    def is_fresh(self, values: Any) -> bool:
        """Whether the caller gave these values, and they were not read from the data that is patched."""
        return not self.patching or (isinstance(values, Edits) and values.supplied)

    # Faults

    def here(self) -> Place:
        """The place in the tree that the generated code is working on."""
        job = self.backfill.current if self.has_work else None
        return job.place if job else place_of_stack(sys._getframe(), self._entry or Writing.run.__code__, self._base)

    @contextmanager
    def working_at(self, place: Place) -> Iterator[None]:
        """Around a call of generated code whose value lies at `place`, wherever its caller's does."""
        outer = self._entry, self._base
        self._entry, self._base = sys._getframe(2), place
        try:
            yield
        finally:
            self._entry, self._base = outer

    def error(self, failure: BaseException, place: Place = None) -> EncodeError:
        """The error for a caught failure, with its path."""
        if isinstance(failure, EncodeError):
            return failure
        place = place or place_of_failure(failure)
        if isinstance(failure, RecursionError):
            failure = self.limits.exceeded("data_depth", "the nesting")
        return locate(EncodeError, failure, place)

    def refuse(self, message: str, code: str, below: Keys = (), offset: int | None = None) -> None:
        """Raise an error about the values, or save it if the current attempt may be repeated.

        `below` is the path from the current place to the member at fault.
        """
        if self.refusal is None:
            place = self.here()
            for step in below:
                place = place, step
            error = locate(EncodeError, Fault(message, code), place, offset)
            if not (self.tentative or self.assuming):
                raise error
            self.refusal = error

    def warn(self, message: str, code: str) -> None:
        place = self.here()
        self.warnings.append(SchemaWarning(message, code, innermost_span(place), path=path_of(place) or None))
        self.on_rewind(self.warnings.pop)

    def may_be_cured(self, failure: BaseException) -> bool:
        """Whether a failure may have come from a value that has changed since."""
        return isinstance(failure, EncodeError) or (isinstance(failure, FAILURES) and is_fault(failure))

    # Attempts

    @property
    def is_drafting(self) -> bool:
        """Whether the bytes that are being written will be thrown away, so that no function may be called on them."""
        return self.doomed > 0 or self.refusal is not None

    def on_rewind(self, undo: Callable[[], object]) -> None:
        if self.tentative:
            self.journal.append(undo)

    def begin_attempt(self) -> Checkpoint:
        counters = self.depth, self.turns, self.expanded
        checkpoint = Checkpoint(len(self.journal), len(self.calls), self.tentative, self.doomed, self.refusal, counters)
        self.tentative += 1
        return checkpoint

    def end_attempt(self) -> None:
        """Commit an attempt, and raise the error that waited in it, if any."""
        self.tentative -= 1
        if not self.tentative:
            self.journal.clear()
            if self.refusal and not self.assuming:
                raise self.refusal

    def rewind(self, checkpoint: Checkpoint) -> None:
        """Undo an attempt. The caller's functions give the same results when it is made again."""
        self.replay(self._undo(checkpoint))
        self.turn()

    def _undo(self, checkpoint: Checkpoint) -> list[LoggedCall]:
        while len(self.journal) > checkpoint.journal:
            self.journal.pop()()
        self.tentative, self.refusal = checkpoint.tentative, checkpoint.refusal
        self.doomed = checkpoint.doomed + (self._changed is not None)
        self.depth, self.turns, self.expanded = checkpoint.counters
        calls = self.calls[checkpoint.calls :]
        del self.calls[checkpoint.calls :]
        return calls

    def begin_draft(self) -> Checkpoint:
        """Start a member that is written only for its size and its values, and again when its lengths are known."""
        checkpoint = self.begin_attempt()
        self.doomed += 1
        return checkpoint

    def end_draft(self, checkpoint: Checkpoint) -> list[LoggedCall]:
        """Undo a draft's effects, and return its calls, to `replay` when the member is written again."""
        return self._undo(checkpoint)

    # Work that waits

    def add_job(
        self, out: Output, start: int, size: int, place: Place, work: Any, phase: Phase = Phase.FILL
    ) -> BackfillJob:
        job = BackfillJob(out, start, start + size, place, work, phase)
        if work:
            self.backfill.jobs.append(job)
        if self.tentative:
            self.journal.append(job.cancel)
        return job

    def _do(self, job: BackfillJob) -> None:
        assert job.work
        try:
            job.work(job)
        except FAILURES as failure:
            if isinstance(failure, NotYet) and not self.is_ending:
                raise
            raise self.error(failure, job.place) from failure.__cause__
        job.done = True
        self.on_rewind(job.reopen)

    def _finish_jobs(self) -> None:
        self.is_ending = True
        for phase in Phase:
            if self._changed is None:
                self.backfill.finish([job for job in self.backfill.jobs if job.phase is phase and not job.done])


_PER_PASS = (
    *("tentative", "doomed", "assuming", "has_overridden", "placed_is_read", "is_ending", "depth", "turns", "expanded"),
    *("lazy", "late", "journal", "backfill", "absolutes", "warnings", "filled", "calls"),
)

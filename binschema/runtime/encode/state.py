"""The generator's state, and its two phases (rule 3).

Phase one lays everything out, with zeros where a value has to wait. It is repeated while inferred fields
change. A fault that a later layout may cure is *refused* softly: it counts only if nothing changed.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Mapping
from typing import Any

from binschema.base.paths import Keys, select
from binschema.errors import Code, EncodeError, Fault, SchemaError, SchemaWarning
from binschema.expr.operators import FAILURES
from binschema.limits import Limits
from binschema.runtime import coercion
from binschema.runtime.blob import Blob, plain
from binschema.runtime.decode.state import Reading
from binschema.runtime.decode.tracing import violation
from binschema.runtime.encode.backfill import Backfill, Job
from binschema.runtime.encode.inference import Floater, Inference
from binschema.runtime.encode.output import Output
from binschema.runtime.encode.overlay import Overlay
from binschema.runtime.locations import Place, innermost_span, keys_of, locate, path_of
from binschema.runtime.run import Missing, Run
from binschema.runtime.scalars import Scalar

_MOST_LAYOUTS = 64
Compute = Callable[[], Any]


class Writing(Run):
    """With `keep`, given values are written as they are. A patch has `forced`: the paths that were set.

    There, `keep` applies to those paths alone, and `movable` gains each member that an offset field places, with the
    spans of all in its record. `current` is the field whose expression is running, for warnings.
    """

    uses_defaults = True
    forced: frozenset[Keys] | None = None
    overlaps = False
    lacks_inputs = False
    fill_is_read = False

    def __init__(self, env: Mapping[str, Any], sections: Mapping[str, Any], limits: Limits, keep: bool) -> None:
        super().__init__(env, sections, limits)
        self.keep = keep
        self.infer = Inference(self.refuse, self.is_held, self.is_kept)
        self._seen: dict[Place, Any] = {}
        self.derived: set[Place] = set()
        self.current: Place = None

    @property
    def checking(self) -> bool:
        return not self.keep

    def run(self, lay_out: Callable[[Output], Any]) -> tuple[Any, Output]:
        """Both phases: the tree as it was laid out, and its bytes."""
        for _ in range(_MOST_LAYOUTS):
            self.infer.begin()
            self.depth = self.turns = 0
            self.fill_is_read = False
            self.backfill = Backfill()
            self.warnings: list[SchemaWarning] = []
            self.islands: list[tuple[int, int]] = []
            self.floating: list[Floater] = []
            self.movable: list[tuple[Floater, list[tuple[int, int]]]] = []
            self._filled: list[tuple[Place, Any]] = []
            self._later: list[Compute] = []
            self._refusal: EncodeError | None = None
            out = self.output()
            try:
                value = lay_out(out)
                self.infer.settle()
                self._fill_blanks(out)
                self.backfill.finish(job for job in self.backfill.jobs if not job.reads)
                if not self.infer.changed:
                    self.backfill.finish(self.backfill.jobs)
                    for step in self._later:
                        step()
            except EncodeError:
                if not self.infer.changed:
                    raise
            except SchemaError:
                # Fields that overlap by mistake can make checksums cover each other.
                if not (self.infer.changed or self._refusal):
                    raise
            if not self.infer.changed:
                if self._refusal:
                    raise self._refusal
                return value, out
        names = ", ".join(dict.fromkeys(f"`{path_of(place)}`" for place in self.infer.changed[:5]))
        raise self.error(
            Fault(f"the layout does not settle: {names} keeps changing", Code.CYCLE), self.infer.changed[0]
        )

    def with_backfill(self, tree: Any) -> Any:
        """The tree that `run` gave, with the backfilled values in place of their zeros."""
        while self._filled:
            place, value = self._filled.pop()
            if place and place[1] != "":
                *path, name = keys_of(place)
                select(tree, tuple(path))[name] = plain(value)
        return tree

    def afterwards(self, step: Compute) -> None:
        """Run a step when the layout is complete and backfilled."""
        self._later.append(step)

    def output(self) -> Output:
        return Overlay(self.limits, self) if self.overlaps else Output(self.limits)

    def sealed(self, out: Output) -> bytes:
        """The bytes of an output that is stored through something else, and so cannot wait for phase two."""
        self._fill_blanks(out)
        self.backfill.finish(out.jobs)
        self.limits.require("fill_size", len(out), "the content of a codec")
        return out[0 : len(out)]

    def reader(self) -> Reading:
        """A decoder's state, for values that are read out of other values."""
        reading = Reading(self.env, self.sections, self.limits)
        reading.checking, reading.later, reading.islands = False, [], []
        return reading

    # Faults

    def error(self, failure: Exception, place: Place) -> EncodeError:
        error = locate(EncodeError, failure, place)
        if error.code == Code.OUT_OF_RANGE and (reason := self.infer.reasons.get(place)):
            return locate(
                EncodeError, Fault(f"{error.message}; it is inferred from `{path_of(reason)}`", error.code), place
            )
        return error

    def refuse(self, place: Place, message: str, code: str, offset: int | None = None) -> None:
        # A field that could not be inferred is left at zero, so a constraint that fails may only follow from that.
        if self._refusal is None or (self._refusal.code == Code.CHECK and code == Code.SIZE):
            self._refusal = locate(EncodeError, Fault(message, code), place, offset)

    def warn(self, message: str, code: str, place: Place = None) -> None:
        span = innermost_span(place or self.current)
        self.warnings.append(SchemaWarning(message, code, span, path=path_of(place or self.current) or None))

    # Given values

    def is_kept(self, place: Place) -> bool:
        return self.keep and (self.forced is None or self.is_set(place))

    def is_set(self, place: Place) -> bool:
        return bool(self.forced) and keys_of(place) in (self.forced or ())

    def is_held(self, place: Place) -> bool:
        return self.keep if self.forced is None else self.is_set(place)

    def rank(self, place: Place) -> int:
        """In a patch, what was set stands over what derives from it, and that over what was there."""
        if self.forced is None:
            return 0
        keys = keys_of(place)
        if any(keys[: len(path)] == path for path in self.forced):
            return 2
        return int(place in self.infer.learned or place in self.derived)

    def clash(self, earlier: Place, later: Place, offset: int) -> None:
        self.refuse(later, f"this overlaps `{path_of(earlier)}`, which is given different bytes", Code.OVERLAP, offset)

    def read_back(
        self, place: Place, out: Output, span: tuple[int, int], order: Any, shift: int, scalar: Scalar
    ) -> Any:
        """An omitted field's value. It is zero unless another field lies over it, which shows after the layout."""

        def look() -> None:
            word = int.from_bytes(out[span[0] : span[1]], order)
            try:
                seen = scalar.value(word >> shift & (1 << scalar.bits) - 1)
            except Fault as fault:
                raise self.error(fault, place) from None
            if seen != assumed and seen == seen:
                self._seen[place] = seen
                self.infer.changed.append(place)

        assumed = scalar.accept(self._seen.get(place))
        self._later.append(look)
        return assumed

    # Backfill

    def defer(
        self,
        place: Place,
        out: Output,
        span: tuple[int, int],
        compute: Compute,
        reads: bool,
        pack: Callable[[Any], bytes] | None,
        assumed: Any = None,
    ) -> None:
        """Backfill a span with `pack`. Without one, or for another size, lay out again if `assumed` was wrong."""

        def work() -> None:
            try:
                self.current = place
                value = compute()
                if pack and len(data := pack(value)) == span[1] - span[0]:
                    out.put(span[0], data, place)
                    self._filled.append((place, value))
                elif assumed is None or not coercion.same(value, assumed):
                    self.infer.learn(place, value)
            except FAILURES as failure:
                raise self.error(failure, place) from None

        self.backfill.add(out, Job(place, *span, work, reads))

    def _fill_blanks(self, out: Output, span: tuple[int, int] | None = None) -> None:
        """All of them, or those in a span that is about to be read."""
        first, last = 0, len(out.blanks)
        if span:
            first, last = (bisect_left(out.blanks, end, key=lambda blank: blank[0]) for end in span)
        for offset, place, function, *arguments in out.blanks[first:last]:
            try:
                out.put(offset, function(self, *arguments), place)
            except FAILURES as failure:
                raise self.error(failure, place) from None
        del out.blanks[first:last]

    def stored(self, data: Any, span: tuple[int, int], zeros: tuple[tuple[int, int], ...] = ()) -> list[Blob]:
        self._fill_blanks(data, span)
        self.backfill.await_span(data, span, zeros)
        return super().stored(data, span, zeros)

    # Constraints

    def require(self, place: Place, holds: Compute, text: str, message: Any, actual: Any = None) -> None:
        try:
            if self.checking and not holds():
                self.refuse(place, violation(text, message, actual), Code.CHECK)
        except Missing as missing:
            if not self.lacks_inputs:
                self.refuse(place, missing.message, missing.code)
        except FAILURES as failure:
            self._refusal = self._refusal or self.error(failure, place)

    def require_later(self, place: Place, *check: Any) -> None:
        self._later.append(lambda: self.require(place, *check))

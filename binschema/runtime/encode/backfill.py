"""Backfill jobs: work that waits for enclosing records, and so can be ordered only at run time.

Within a record the plan fixes the order. A field that reads an enclosing record, or a later label, becomes a job
if what it reads is not final yet. A job that reads a range first has the jobs in that range done.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import IntEnum
from operator import attrgetter
from typing import Any

from binschema.errors import Code, SchemaError
from binschema.runtime.encode.output import Output
from binschema.runtime.locations import NotYet, Place, innermost_span, path_of, spans_of

_START = attrgetter("start")


class Phase(IntEnum):
    """The phase in which a job runs at the end, unless another needs it sooner. The caller's functions come late."""

    CONFIRM = 0
    CHECK = 1
    FILL = 2


class BackfillJob:
    """Pending work on the span from `start` to `stop` of `out`, whose bytes are not final until it is done.

    A job without `work` only marks a slot that the plan's own code will fill. One for a member leaves its `value`.
    """

    __slots__ = ("done", "out", "phase", "place", "start", "stop", "value", "work")

    def __init__(
        self, out: Output, start: int, stop: int, place: Place, work: Callable[[BackfillJob], None] | None, phase: Phase
    ) -> None:
        self.out = out
        self.start = start
        self.stop = stop
        self.place = place
        self.work = work
        self.phase = phase
        self.done = False
        self.value: Any = None
        if start < stop:
            out.add_job(self)

    def cancel(self) -> None:
        self.done = True

    def reopen(self) -> None:
        self.done = False


class _Wait(Exception):
    """Raised when the current job needs these `jobs` to be done first."""

    def __init__(self, jobs: list[BackfillJob]) -> None:
        self.jobs = jobs


class Backfill:
    """The jobs of one run. `do(job)` does one. A stack, not recursion, holds those that wait: chains may be long."""

    def __init__(self, do: Callable[[BackfillJob], None]) -> None:
        self.jobs: list[BackfillJob] = []
        self.current: BackfillJob | None = None
        self._do = do

    def await_span(self, out: Output, start: int, stop: int, zeros: Iterable[tuple[int, int]]) -> None:
        """Run the jobs inside a span so that its bytes are final, except those that are read as `zeros`."""
        first = max(bisect_left(out.jobs, start, key=_START) - 1, 0)
        while first and out.jobs[first].done and out.jobs[first].stop > start:
            first -= 1
        needed = [
            job
            for job in out.jobs[first : bisect_left(out.jobs, stop, key=_START)]
            if not job.done and job is not self.current and job.stop > start
            if not any(low <= job.start and job.stop <= high for low, high in zeros)
        ]
        self.await_jobs(needed)

    def await_jobs(self, needed: list[BackfillJob]) -> None:
        """Have these jobs done, now or before the current one is tried again."""
        if any(job.work is None for job in needed):
            raise NotYet
        if needed and self.current:
            raise _Wait(needed)
        self.finish(needed)

    def catch_up(self, jobs: Iterable[BackfillJob]) -> None:
        """Do those of the jobs that need not wait any longer."""
        for job in sorted((job for job in jobs if job.work), key=attrgetter("phase")):
            with suppress(NotYet):
                self.finish([job])

    def finish(self, jobs: Iterable[BackfillJob]) -> None:
        for first in jobs:
            stack = [] if first.done else [first]
            waiting: dict[BackfillJob, None] = {}
            while stack:
                job = self.current = stack[-1]
                try:
                    if not job.done:
                        self._do(job)
                except _Wait as wait:
                    waiting[job] = None
                    if closing := next((other for other in wait.jobs if other in waiting), None):
                        raise _cycle([*list(waiting)[list(waiting).index(closing) :], closing]) from None
                    stack += reversed(wait.jobs)
                else:
                    waiting.pop(stack.pop(), None)
                finally:
                    self.current = None


def _cycle(jobs: list[BackfillJob]) -> SchemaError:
    names = [path_of(job.place) or f"line {spans_of(job.place)[-1].line}" for job in jobs]
    span = innermost_span(jobs[0].place)
    return SchemaError(f"these cover each other: {' -> '.join(names)}", Code.CYCLE, span, path=path_of(jobs[0].place))

"""Phase two: the values that had to wait, each computed after those whose bytes it reads (rule 3)."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Callable, Iterable

from binschema.errors import Code, SchemaError
from binschema.runtime.encode.output import Output
from binschema.runtime.locations import Place, innermost_span, path_of, spans_of


class Job:
    """The work of filling in the span from `start` to `stop`. It `reads` if it needs the output's bytes."""

    __slots__ = ("done", "place", "reads", "start", "stop", "work")

    def __init__(self, place: Place, start: int, stop: int, work: Callable[[], None], reads: bool) -> None:
        self.place = place
        self.start = start
        self.stop = stop
        self.work = work
        self.reads = reads
        self.done = False


class _Wait(Exception):
    """The current job needs these first."""

    def __init__(self, jobs: list[Job]) -> None:
        self.jobs = jobs


class Backfill:
    """The jobs of one layout. A stack, not recursion, holds those that wait: chains of them may be long."""

    def __init__(self) -> None:
        self.jobs: list[Job] = []
        self.current: Job | None = None

    def add(self, out: Output, job: Job) -> None:
        self.jobs.append(job)
        if out.jobs and job.start < out.jobs[-1].start:
            insort(out.jobs, job, key=_start)
        else:
            out.jobs.append(job)

    def await_span(self, out: Output, span: tuple[int, int], zeros: tuple[tuple[int, int], ...]) -> None:
        """Have what is reserved in the span filled in, but for what is read as zeros."""
        first = max(bisect_left(out.jobs, span[0], key=_start) - 1, 0)
        needed = [
            job
            for job in out.jobs[first : bisect_left(out.jobs, span[1], key=_start)]
            if not job.done and job is not self.current and job.stop > max(span[0], job.start)
            if not any(start <= job.start and job.stop <= stop for start, stop in zeros)
        ]
        if needed and self.current:
            raise _Wait(needed)
        self.finish(needed)

    def finish(self, jobs: Iterable[Job]) -> None:
        for first in jobs:
            if first.done:
                continue
            stack = [first]
            waiting: dict[Job, None] = {}
            while stack:
                job = self.current = stack[-1]
                try:
                    if not job.done:
                        job.work()
                except _Wait as wait:
                    waiting[job] = None
                    if closing := next((other for other in wait.jobs if other in waiting), None):
                        raise _cycle([*list(waiting)[list(waiting).index(closing) :], closing]) from None
                    stack += reversed(wait.jobs)
                else:
                    job.done = True
                    waiting.pop(stack.pop(), None)
                finally:
                    self.current = None


def _start(job: Job) -> int:
    return job.start


def _cycle(jobs: list[Job]) -> SchemaError:
    names = [path_of(job.place) or f"line {spans_of(job.place)[-1].line}" for job in jobs]
    span = innermost_span(jobs[0].place)
    return SchemaError(f"these cover each other: {' -> '.join(names)}", Code.CYCLE, span, path=path_of(jobs[0].place))

"""The kinds of backfill job: filling a slot, making a check, and confirming a value that had to be guessed."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from binschema.runtime import coercion
from binschema.runtime.blob import Blob
from binschema.runtime.encode import content, overlap
from binschema.runtime.encode.backfill import BackfillJob, Phase
from binschema.runtime.encode.output import Output
from binschema.runtime.locations import NotYet, Place, path_of
from binschema.runtime.scalars import Scalar

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing

Compute = Callable[[], Any]
type Filler = Callable[[Writing, BackfillJob, Any], Any]
"""Writes a value into a job's slot, and returns it as it would be decoded."""


def defer(
    cx: Writing, place: Place, out: Output, start: int, size: int, fill: Filler | None, compute: Any, *arguments: Any
) -> BackfillJob:
    """Have a slot filled later with `compute(*arguments)`. A `let` has nothing to `fill`."""

    def work(job: BackfillJob) -> None:
        value = compute(*arguments)
        supply(cx, job, fill(cx, job, value) if fill else value)

    return cx.add_job(out, start, size, place, work)


def fill_bytes(cx: Writing, job: BackfillJob, value: Any) -> Any:
    """The `Filler` for a byte string."""
    store(cx, job, stored := content.exactly(cx, job.stop - job.start, value))
    return stored


def number_filler(scalar: Scalar, order: overlap.Order) -> Filler:
    def fill(cx: Writing, job: BackfillJob, value: Any) -> Any:
        store(cx, job, scalar.pack(value, order))
        return scalar.named(scalar.accept(value))

    return fill


def store(cx: Writing, job: BackfillJob, data: Any) -> None:
    overlap.fill_slot(cx, job.out, job.start, data, cx.rank(None, None, True))


def supply(cx: Writing, job: BackfillJob, value: Any) -> None:
    """Give a member its value from its job."""
    job.value = value
    if job.place and job.place[1] and value is not None:
        cx.filled.append((job.place, value))
        cx.on_rewind(cx.filled.pop)


def result(cx: Writing, job: BackfillJob) -> Any:
    """The value of a member that has a job. Raises `NotYet` if that cannot be done yet."""
    if not job.done:
        cx.backfill.await_jobs([job])
    return job.value


def check_later(cx: Writing, place: Place, out: Output, check: Compute) -> None:
    cx.add_job(out, 0, 0, place, lambda _: check(), Phase.CHECK)


def assume(cx: Writing, place: Place, out: Output, start: int, size: int | None, given: Any, compute: Compute) -> Any:
    """Guess the value of a field that is needed before the records around it are complete, and confirm it later."""
    assumed = cx.remembered.get(place, given)
    confirm_later(cx, place, out, start, size, assumed, compute)
    return assumed


def confirm_later(
    cx: Writing, place: Place, out: Output, start: int, size: int | None, value: Any, compute: Any
) -> None:
    """Check at the end that `compute` gives the guessed `value`.

    If not, the output is written again with its result.
    """

    def work(job: BackfillJob) -> None:
        computed = compute()
        if computed is not None and not coercion.same(computed, value, may_omit=False):
            cx.remembered[place] = computed
            cx.repeat(path_of(place))

    cx.assuming = True
    known = len(value) if isinstance(value, (bytes, Blob)) else 0
    cx.add_job(out, start, known if size is None else size, place, work, Phase.CONFIRM)


def assume_omitted(cx: Writing, out: Output, start: int, size: int, order: Any, shift: int, scalar: Scalar) -> Any:
    """The value of an omitted number that something reads: zero, unless another field turns out to lie over it."""
    place = cx.here() if cx.locating else None
    assumed, cx.assuming = scalar.accept(cx.remembered.get((place, shift))), True

    def work(_: BackfillJob) -> None:
        if not cx.is_ending:
            raise NotYet
        home, offset = out.locate()
        word = 0
        if overlap.overlap_at(home, start + offset, start + offset + size):
            word = int.from_bytes(home.read(start + offset, start + offset + size), order)
        seen = scalar.value(word >> shift & (1 << scalar.bits) - 1)
        if seen != assumed and seen == seen:
            if place:
                cx.remembered[place, shift] = seen
            cx.repeat(path_of(place))

    cx.add_job(out, start, 0, place, work, Phase.CONFIRM)
    return assumed


def guess_slot(cx: Writing, job: BackfillJob) -> None:
    """Give the slot of a job that cannot be done yet the bytes of the last pass, and confirm them at the end."""
    key, out = (job.place, "slot"), job.out
    if len(known := cx.remembered.get(key, b"")) == job.stop - job.start:
        out.write_at(job.start, known)
    guessed, cx.assuming = out.read(job.start, job.stop), True

    def confirm(_: BackfillJob) -> None:
        result(cx, job)
        if (actual := out.read(job.start, job.stop)) != guessed:
            cx.remembered[key] = actual
            cx.repeat(path_of(job.place))

    cx.add_job(out, 0, 0, job.place, confirm, Phase.CONFIRM)

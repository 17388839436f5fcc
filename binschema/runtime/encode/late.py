"""Reads the values in other records that a backfill job may have yet to supply.

Until the run's end a tree has a placeholder for such a value. `cx.late` has the jobs, by the `id` of the tree.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from binschema.runtime.encode import jobs
from binschema.runtime.encode.backfill import BackfillJob
from binschema.runtime.locations import NotYet

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing


def note(cx: Writing, record: dict[str, Any], name: str, job: BackfillJob) -> None:
    """Say that the record's member has its value from the job."""
    # The record is kept, so that no other can get its `id`.
    own = cx.late.setdefault(id(record), (record, {}))[1]
    own[name] = job
    cx.on_rewind(lambda: own.pop(name, None))


def with_member(cx: Writing, record: Any, name: str, waits: bool) -> Any:
    """The record, or a stand-in in which this member is final.

    If that is not known yet, a reader that `waits` gets `NotYet`, and any other a guess that is confirmed later.
    """
    if not ((noted := cx.late.get(id(record))) and (job := noted[1].get(name))):
        return record

    def final() -> Any:
        # The job of an offset has no value if it left that as it was.
        return record[name] if (value := jobs.result(cx, job)) is None else value

    try:
        return {name: final()}
    except NotYet:
        if waits:
            raise
    return {name: jobs.assume(cx, job.place, job.out, 0, 0, record[name], final)}


def whole(cx: Writing, value: Any, waits: bool) -> Any:
    """A copy of a record or an array in which every value is final, as `with_member` gives it."""
    if cx.late and type(value) is dict:
        return {name: whole(cx, with_member(cx, value, name, waits)[name], waits) for name in value}
    if cx.late and type(value) is list:
        return [whole(cx, item, waits) for item in value]
    return value

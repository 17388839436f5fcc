"""Finds the members whose values may be known only after their record is written, and writes the code that waits.

Such a *late* member has a variable for its backfill job, which is None unless it had to wait. An expression that reads
it asks the job, and so may have to wait in its turn. Only the record's own computed members and constraints can do
that: a value that anything else reads is guessed instead.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from binschema.base.node import Node, nodes_of
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.members import Assert, Field, Let, Member
from binschema.model.plan import RecordPlan
from binschema.model.plan.lengths import Length, Way
from binschema.model.plan.reads import overlap
from binschema.model.sizing import digest_size
from binschema.model.timing import is_value, looks_out, ranges_read
from binschema.runtime.encode import jobs

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def begin(w: Encoder) -> None:
    """Find the current record's late members, and write the variables for their jobs."""
    progress, plan = w.progress, w.progress.plan
    if plan.spliced and _can_wait(w):
        progress.first_job = w.code.assign("first_job", "len(cx.backfill.jobs)")
    if w.word or not (_can_wait(w) or w.usage.absolute) or w.reach.live:
        return
    progress.late += [length.path for length in plan.lengths.values() if _is_refilled(w, plan, length)]
    if not _can_wait(w) and any(reads_late(w, expr) for it in plan.outline.items for expr in _deferrable(it.member)):
        progress.late.clear()
    read = w.usage.refs | {it.name for it in nodes_of((Field, Let), w.record.record) if it.requires}
    names = [name for name in w.scope.table if name in read and _may_be_computed_late(w, name)] * _can_wait(w)
    while found := [name for name in names if any(_is_late(w, member) for member in w.scope.table[name])]:
        progress.late += [(name,) for name in found]
        names = [name for name in names if name not in found]
    for name in dict.fromkeys(str(path[0]) for path in progress.late):
        progress.jobs[name] = w.code.assign(f"{name}_job", "None")


def _can_wait(w: Encoder) -> bool:
    return w.definition.name in w.reach.waiting and w.definition.semantics.looks_ahead


def _deferrable(member: Member) -> Iterator[e.Expr]:
    if isinstance(member, (Field, Let)):
        yield from filter(None, (member.value, member.requires))
    elif isinstance(member, Assert):
        yield from filter(None, (member.test, member.message))


def _is_private(w: Encoder, name: str) -> bool:
    """Whether only the record's own expressions read the members so named, and only for their values."""
    return not (name in w.reach.attrs or name in w.reach.outer or name in w.reach.tallied or name in w.usage.tested)


def guesses_offsets(w: Encoder, plan: RecordPlan) -> bool:
    """Whether a region outside the record solves an offset of it that only another pass can then write."""
    return any(_is_solved_outside(w, it) and not _is_refilled(w, plan, it) for it in plan.lengths.values())


def _is_solved_outside(w: Encoder, length: Length) -> bool:
    return length.is_offset and length.way is Way.TRACKED and any(_leaves_record(w, it.member) for it in length.uses)


def _is_refilled(w: Encoder, plan: RecordPlan, length: Length) -> bool:
    """Whether a region outside the record solves this offset, and its holder can be filled in again then."""
    if not (_is_solved_outside(w, length) and _is_private(w, str(length.path[0]))) or plan.is_read_by_layout(
        *length.path
    ):
        return False
    return all(
        plan.step(holder, "infer")
        and not (id(holder) in plan.assumed or holder.value or plan.outline[holder].in_bits)
        and (_can_wait(w) or not holder.requires)
        and w.layout.size(holder.type)
        and not w.program.planner.uses.depends_on_position(holder.type)
        for holder in length.holders
    )


def _leaves_record(w: Encoder, member: Node) -> bool:
    is_root = w.definition is w.program.root and w.definition.name not in w.reach.recursive
    owners = {region.owner for region in w.program.regions.below(member)} - {"self", "root" if is_root else None}
    return bool(owners) or any(field.placement.absolute for field in nodes_of(Field, member))


def _may_be_computed_late(w: Encoder, name: str) -> bool:
    """Whether nothing but expressions that can wait read the members so named.

    The layout may read a `let`: if it needed a final value there, what the `let` reads would not be late.
    """
    plan, members = w.progress.plan, w.scope.table[name]
    is_free = not any(id(it) in plan.assumed or plan.held_by(it) for it in members)
    is_needed = plan.is_read_by_layout(name) and any(isinstance(it, Field) for it in members)
    return is_free and _is_private(w, name) and not is_needed


def _is_late(w: Encoder, member: Field | Let) -> bool:
    return reads_late(w, member.value) if isinstance(member, Let) else may_wait(w, member.value)


def slot_size(w: Encoder, field: Field) -> int | None:
    """The size of the slot in which a job can put the computed field. None if its value must be guessed instead."""
    assert field.value
    is_needed = w.subject.needed and field.name not in w.progress.jobs
    if is_needed or w.word or not isinstance(field.type, (t.Int, t.Float, t.Bytes)):
        return None
    size = w.layout.size(field.type)
    return digest_size(field.value) if size is None else size


def measures_window(expr: e.Expr) -> bool:
    """Whether the expression needs the end of its window, and peeks at nothing: a peek covers its own field."""
    return bool(nodes_of((e.BytesLeft, e.WindowEnd), expr)) and not nodes_of(e.Peek, expr)


def may_wait(w: Encoder, *exprs: e.Expr | None) -> bool:
    """Whether any of the expressions may need something that waits for the records around this one."""
    return _can_wait(w) and any(
        looks_out(expr)
        or not all(is_value(w.scope, range_) for range_ in ranges_read(expr))
        or (w.scope.record and (measures_window(expr) or reads_late(w, expr)))
        for expr in exprs
        if expr
    )


def reads_late(w: Encoder, expr: e.Expr) -> bool:
    """Whether the expression reads a late member of the current record."""
    late = w.progress.late
    reads = w.program.planner.uses.reader.reads(w.scope, expr) if late else ()
    return any(overlap(it.path, path) for it in reads if it.owner is w.scope and not it.measure for path in late)


def final_value(w: Encoder, name: str | None, local: str) -> str:
    """The source of a member's value for an expression that can wait. `local` has it unless it is late."""
    job = w.progress.jobs.get(name or "")
    return f"({w.call(jobs.result, 'cx', job)} if {job} else {local})" if job else local


def flush_if_late(w: Encoder, name: str | None) -> None:
    """Put a late member's slot in the output, since whatever reads the member next may run its job."""
    if name in w.progress.jobs:
        w.sync()


def keeping_job(w: Encoder, name: str | None, call: str) -> str:
    """The statement that makes a `call` for a member's job, and keeps the job if the member is late."""
    job = w.progress.jobs.get(name or "")
    return f"{job} = {call}" if job else call

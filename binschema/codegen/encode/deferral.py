"""Finds the members whose values may be known only after their record is written, and writes the code that waits.

Such a *late* member has a variable for its backfill job, which is None unless it had to wait. An expression that reads
it asks the job, and so may have to wait in its turn. Only computed members and constraints can do that: a value that
a layout reads is guessed instead. `late_reads` has the reads from other records.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from binschema.base.node import Node, nodes_of
from binschema.codegen.encode import late_reads
from binschema.codegen.encode.progress import Progress
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.members import Assert, Field, Let, Member
from binschema.model.plan import RecordPlan
from binschema.model.plan.lengths import Length, Way
from binschema.model.plan.reads import overlap
from binschema.model.sizing import digest_size
from binschema.model.timing import is_value, looks_out, needs_inputs, ranges_read
from binschema.runtime.encode import jobs, late

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


_PACKED = t.Int, t.Float, t.Bytes


def begin(w: Encoder) -> None:
    """Find the current record's late members, and write the variables for their jobs."""
    progress, plan = w.progress, w.progress.plan
    if plan.spliced and _can_wait(w):
        progress.first_job = w.code.assign("first_job", "len(cx.backfill.jobs)")
    if not (_can_wait(w) or w.usage.absolute) or w.reach.live:
        return
    progress.late += [length.path for length in plan.lengths.values() if _is_refilled(w, plan, length)]
    if not _can_wait(w) and any(_reads_own(w, expr) for it in plan.outline.items for expr in _deferrable(it.member)):
        progress.late.clear()
    read = w.reach.outer | {it.name for it in nodes_of((Field, Let), w.record.record) if it.requires}
    names = [name for name in w.scope.table if w.record.builds or w.is_read(name) or name in read] * _can_wait(w)
    while found := [name for name in names if any(_is_late(w, member) for member in w.scope.table[name])]:
        progress.late += [(name,) for name in found if _may_be_computed_late(w, name)]
        names = [name for name in names if name not in found]
    for name in dict.fromkeys(str(path[0]) for path in progress.late):
        progress.jobs[name] = w.code.assign(f"{name}_job", "None")


def end(w: Encoder, progress: Progress, tree: str) -> None:
    """Write the code that tells the readers of a record's `tree` which of its values are late."""
    for name, job in (progress.jobs | {name: slot.job for name, slot in progress.offset_slots.items()}).items():
        w.code.when(job, w.call(late.note, "cx", tree, ascii(name), job))


def _can_wait(w: Encoder) -> bool:
    return w.definition.name in w.reach.waiting and w.definition.semantics.looks_ahead


def _deferrable(member: Member) -> Iterator[e.Expr]:
    if isinstance(member, (Field, Let)):
        yield from filter(None, (member.value, member.requires))
    elif isinstance(member, Assert):
        yield from filter(None, (member.test, member.message))


def _is_urgent(w: Encoder, plan: RecordPlan, name: str) -> bool:
    """Whether another record needs the value of a member so named where that record stands."""
    is_shared = name in w.reach.attrs or name in w.reach.outer or name in w.reach.tallied
    return is_shared and any(member in w.program.planner.urgent for member in plan.scope.table[name])


def guesses_offsets(w: Encoder, plan: RecordPlan) -> bool:
    """Whether a region outside the record solves an offset of it that only another pass can then write."""
    return any(_is_solved_outside(w, it) and not _is_refilled(w, plan, it) for it in plan.lengths.values())


def _is_solved_outside(w: Encoder, length: Length) -> bool:
    return length.is_offset and length.way is Way.TRACKED and any(_leaves_record(w, it.member) for it in length.uses)


def _is_refilled(w: Encoder, plan: RecordPlan, length: Length) -> bool:
    """Whether a region outside the record solves this offset, and its holder can be filled in again then."""
    is_needed = plan.is_read_by_layout(*length.path)
    if not _is_solved_outside(w, length) or is_needed or _is_urgent(w, plan, str(length.path[0])):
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
    # A placeholder cannot say whether a `let` will be there, nor how many elements an array will have.
    is_tested = name in w.usage.tested or any(isinstance(it, Let) and needs_inputs(it.value) for it in members)
    is_certain = all(isinstance(it, Field) and isinstance(it.type, _PACKED) for it in members)
    return is_free and (is_certain or not is_tested) and not (is_needed or _is_urgent(w, plan, name))


def _is_late(w: Encoder, member: Field | Let) -> bool:
    return can_defer(w, member) if isinstance(member, Let) else may_wait(w, member.value)


def can_defer(w: Encoder, let: Let) -> bool:
    """Whether a `let` reads a late value, and a job can stand in for it."""
    is_needed = w.progress.plan.is_read_by_layout(let.name) and late_reads.is_any_in(w, let.value)
    return not is_needed and reads_late(w, let.value)


def slot_size(w: Encoder, field: Field) -> int | None:
    """The size of the slot in which a job can put the computed field. None if its value must be guessed instead."""
    assert field.value
    is_needed = (w.subject.needed or (w.record.builds and field.name)) and field.name not in w.progress.jobs
    if is_needed or not all(map(_has_placeholder, nodes_of(t.BaseType, field.type))):
        return None
    size = w.word.size if w.word else w.layout.size(field.type)
    return digest_size(field.value) if size is None and isinstance(field.type, _PACKED) else size


def _has_placeholder(type_: t.Type) -> bool:
    """Whether the type can be written without a value, and then written over, with no other effect."""
    if isinstance(type_, t.Array):
        return not (type_.requires or type_.until or type_.proceed)
    return isinstance(type_, (*_PACKED, t.Flag, t.Text, t.Digits, t.Uuid, t.Scaled, t.Window))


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
    """Whether the expression may read a late member, of the current record or of another, and can wait for it."""
    return _reads_own(w, expr) or (_can_wait(w) and late_reads.is_any_in(w, expr))


def _reads_own(w: Encoder, expr: e.Expr) -> bool:
    paths = w.progress.late
    reads = w.program.planner.uses.reader.reads(w.scope, expr) if paths else ()
    return any(overlap(it.path, path) for it in reads if it.owner is w.scope and not it.measure for path in paths)


def final_value(w: Encoder, name: str | None, local: str) -> str:
    """The source of a member's value for an expression that can wait. `local` has it unless it is late."""
    job = w.progress.jobs.get(name or "")
    return f"({w.call(jobs.result, 'cx', job)} if {job} else {local})" if job else local


def flush_if_late(w: Encoder, name: str | None) -> None:
    """Put a late member's slot in the output, since whatever reads the member next may run its job."""
    if name in w.progress.jobs:
        w.sync()


def write_job(w: Encoder, name: str | None, call: str) -> None:
    """Write the `call` that makes a member's job, and keep the job if the member is late."""
    job = w.progress.jobs.get(name or "")
    w.code.line(f"{job} = {call}" if job else call)
    if job and w.record.frame and name in w.reach.outer:
        w.code.line(w.call(late.note, "cx", f"{w.record.frame}.values", ascii(name), job))

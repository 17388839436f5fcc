"""Writes the generator's code for pools, and for the offsets of members that lie outside their record."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.codegen.enclosures import region_of
from binschema.codegen.encode import lengths, positions, slots, windows
from binschema.codegen.encode.appends import apart
from binschema.codegen.encode.progress import OffsetSlot
from binschema.codegen.program import Program
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.struct_formats import plain_number
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.members import Field, Region
from binschema.model.plan.lengths import Length, Way, coefficients
from binschema.model.plan.schedule import PlanStep
from binschema.model.plan.uses import reads_bytes
from binschema.model.regions import pools_of
from binschema.runtime.encode import overlap, regions
from binschema.runtime.encode.inference import Fit
from binschema.runtime.encode.output import Rank

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


@contextmanager
def tracked(w: Encoder, record: t.Record) -> Iterator[None]:
    """Wrap a record's members in the code that makes a list for each pool, and variables for each `@in` member."""
    code, progress = w.code, w.progress
    for pool in pools_of(record):
        code.line(f"{w.record.frame}.regions[{pool.name!a}] = []")
        windows.open_region(w, pool)
    for field in stored_fields(record.members):
        if field.placement.region and field.name in w.record.spans and field.name not in progress.pieces:
            progress.pieces[field.name or ""] = code.assign(f"{field.name}_piece", "None")
    for length in (length for length in progress.plan.lengths.values() if length.way is Way.ALLOCATED):
        name, job, is_used = str(length.path[0]), "", ""
        if w.record.builds or w.program.shared(_needs_jobs, w.program):
            job = code.optional(f"{name}_job", "None")
            is_used = (
                code.assign(f"uses_{name}", "False") if progress.plan.outline[length.uses[0].member].blocks else ""
            )
        progress.offset_slots[name] = OffsetSlot(code.fresh("omitted"), code.fresh("slot"), job, is_used)
    yield
    # An offset whose member has turned out to be absent waits no longer.
    for slot in (slot for slot in progress.offset_slots.values() if slot.is_used):
        code.when(f"{slot.job} and not {slot.is_used}", f"{slot.job}.done = True")


def write_allocated(w: Encoder, field: Field, length: Length, value: str, key: ExtrasKey) -> None:
    """Write an offset field as a slot, which the region fills if the offset is omitted or a patch moves the member."""
    code, type_, use = w.code, field.type, length.uses[0]
    assert isinstance(type_, t.Int) and use.expr
    times, plus = coefficients(w.scope, use.expr, length.path) or (1, 0)
    layout, site = plain_number(type_), w.site_of(field, field.name)
    spec = regions.OffsetField(w.integer(type_), times, plus, site, layout)
    (omitted, slot, job, _), place, start = w.progress.offset_slots[field.name or ""], w.place(up=1), w.position()
    # A member whose offset lies under a codec is moved by a patch only in the next pass.
    has_moved = f" or (cx.patching and ({place}, {field.name!a}) in cx.remembered)" * (t.Coded in w.reach.kinds)
    code.line(f"{omitted} = {value} is None{has_moved * w.mode.holding}")
    code.when(omitted, f"{value} = cx.remembered.get(({place}, {field.name!a}), 0) if cx.locating else 0")
    if job:
        its_place = w.place() if w.record.builds else None
        job = f"({job} := cx.add_job({w.data}, {start}, {type_.bits // 8}, {its_place}, None))"
    parts = w.constant(spec, "offset_field"), w.data, start, w.order(type_.endian), place, value, job or "None"
    may_move = f"{omitted} or (cx.patching and not {w.subject.held})" if w.mode.holding else omitted
    code.line(f"{slot} = ({', '.join(parts)}) if {may_move} else None")
    w.write(type_, value, key)
    if w.data != "out":
        w.sync()


def slot_for(w: Encoder, field: Field) -> OffsetSlot:
    """The variables for a placed field's offset. They are constants if its region does not fill that in."""
    for length in w.progress.plan.lengths.values():
        if length.way is Way.ALLOCATED and length.uses[0].member is field:
            return w.progress.offset_slots[str(length.path[0])]
    return OffsetSlot("False", "None", "", "")


def recall(w: Encoder, field: Field, piece: str, key: ExtrasKey) -> None:
    """Write the code that tells a piece, in a patch, where it used to lie.

    It stays there unless its offset is omitted or it is in the way.
    """
    code, progress = w.code, w.progress
    if w.mode.holding:
        with code.block("if cx.patching"):
            code.line(f"{piece}.moves = {slot_for(w, field).omitted}")
            code.line(f"{piece}.was = {w.stored(key, 'span')}")
            code.line(f"{piece}.touched = {field.name!a} in getattr({progress.values}, 'touched', ())")


def _needs_jobs(program: Program) -> bool:
    """Whether a slot needs a job: a checksum or a shared pool may read it before it is filled, or a pool move it."""
    for definition in map(program.definition, program.reach.usages):
        record = definition.type
        if reads_bytes(program.names, definition):
            return True
        if isinstance(record, t.Record) and (pools := pools_of(record)):
            plan = program.planner.of(program.names.of(definition).inside(record))
            if any(pool.placement.pool == "shared" or id(pool) in plan.spliced for pool in pools):
                return True
    return False


def write_pool(w: Encoder, field: Field, value: str, key: ExtrasKey) -> None:
    """Write a pool, once the last of its members has been written."""
    code, step = w.code, w.progress.plan.step(field, "compute")

    def write() -> None:
        pieces = region_of(w, Region("self", field.name))
        arguments = pieces, w.fill_of(None), w.stored(key, "gaps"), w.stored(key, "gaps:spans")
        w.sync()
        code.line(f"{value} = {w.call(regions.close_pool, 'cx', *arguments, field.placement.pool == 'shared')}")
        code.line(f"{w.data}.add({value})")
        w.sync()
        end = f"{value}.size()"
        if isinstance(field.type, t.Window):
            size, actual = lengths.Size(w, field.type.size), code.assign("length", end)
            size.fit(actual, "bytes", Fit.FOLLOWS if size.constant is None else Fit.PADS, size.is_omitted)
            w.pad(f"{size.stated} - {actual}", w.fill_of(None), "None")
            end = size.stated
        windows.close_pool(w, field, value, end)

    def write_in_place() -> None:
        with positions.positioned(w, field, value, key):
            write()

    code.line(f"{value} = b''")
    if step is None:
        write_in_place()
    elif field.placement.at:
        slots.postpone(w, step, write_in_place, rebinds=True)
    else:
        _write_before_members(w, field, step, key, write)


def _write_before_members(w: Encoder, field: Field, step: PlanStep, key: ExtrasKey, write: Callable[[], None]) -> None:
    """Have a pool that stands before its members inserted at its `step`, or else filled into room that is reserved."""
    code, inference, out = w.code, w.progress.inference, w.data
    is_inserted, room, job = id(field) in w.progress.plan.spliced, "", ""
    with positions.positioned(w, field, "b''", key):
        start = code.assign("start", w.position())
        if not is_inserted:
            stated = w.size(field.type.size) if isinstance(field.type, t.Window) else "0"
            room = code.assign("room", f"{inference}.learned.get(({field.name!a},), max({stated}, 0))")
            w.append(code.assign("blank", f"cx.repeated(0, {room})"), None, computed=True)
            w.sync()
            job = code.assign("job", f"cx.add_job({out}, {start}, {room}, None, None)")
    w.progress.offsets[step] = [start]

    def fill() -> None:
        w.sync()
        with apart(w) as part:
            write()
        data = code.assign("final", part.source(w))
        filled = w.call(overlap.fill_slot, "cx", out, start, data, w.constant(Rank.FIRM, "FIRM"))
        if is_inserted:
            slots.insert(w, step, out, start, f"cx.repeated(0, {data}.size())")
            code.line(filled)
        else:
            code.line(f"{job}.done = True")
            code.when(f"{data}.size() == {room}", filled)
            code.line(f"{inference}.confirm({field.name!a}, {room}, {data}.size())")

    slots.postpone(w, step, fill, rebinds=True)

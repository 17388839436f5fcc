"""Writes the code for backfill: room is reserved for a field, and filled at the step that the plan gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from copy import copy
from typing import TYPE_CHECKING

from binschema.codegen import record_scope, statements
from binschema.codegen.bitfields import Shift
from binschema.codegen.encode import bits, deferral, scalars
from binschema.codegen.encode.appends import Apart, Appends, apart, packed
from binschema.codegen.record_state import ExtrasKey
from binschema.model import types as t
from binschema.model.lookup import names_of
from binschema.model.members import Field, Let
from binschema.model.plan.schedule import PlanStep
from binschema.model.regions import lies_in_region
from binschema.runtime.encode import jobs, overlap
from binschema.runtime.encode.output import Rank, size_of

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder

_CONTEXT = ("subject", "watched", "marks", "plain", "field_fill", "mode", "here")


def postpone(w: Encoder, step: PlanStep, work: Callable[[], None], rebinds: bool = False) -> None:
    """Have `work` write its lines when the step comes, with the writer's state restored to what it is now.

    If it `rebinds`, the member's value is final only after that.
    """
    code, progress, member, frame = w.code, w.progress, step.member, w.record.frame
    context, place, bound = {name: getattr(w, name) for name in _CONTEXT}, code.place, dict(w.scope.bound)
    name = member.name if isinstance(member, (Field, Let)) else None
    is_shown = rebinds and frame and name in w.reach.outer
    if step.guarded:
        code.line(f"{progress.guards[id(member)]} = True")
    if is_shown:
        code.line(f"{frame}.pending.add({name!a})")

    def finish() -> None:
        if step.guarded:
            w.sync()
        outer, code.place = code.place, place
        with statements.branch(w, f"if {progress.guards[id(member)]}") if step.guarded else nullcontext():
            w.scope.bound |= bound
            if isinstance(member, (Field, Let)) and name:
                w.scope.bound[name] = member
            with w.setting(**context):
                w.trusted.clear()
                work()
                w.trusted.clear()
            deferral.flush_if_late(w, name)
            if rebinds and name and isinstance(member, (Field, Let)):
                record_scope.rebind(w, member)
            if is_shown:
                code.line(f"{frame}.pending.discard({name!a})")
        code.place = outer

    progress.finishers[step] = finish


def finish(w: Encoder, steps: Iterable[PlanStep]) -> None:
    for step in steps:
        if id(step.member) not in w.progress.skipped:
            w.progress.finishers.pop(step)()


def insert(w: Encoder, step: PlanStep, out: str, at: str, data: str) -> None:
    """Write the code that inserts the bytes of a step's member, and corrects the variables for offsets after it."""
    item, progress = step.item, w.progress
    if progress.first_job:
        # What these jobs refer to is about to move.
        w.code.line(f"cx.backfill.catch_up(cx.backfill.jobs[{progress.first_job}:])")
    grown = w.code.assign("grown", f"{out}.insert_at({at}, {data})")
    for other, names in progress.offsets.items():
        if other in progress.finishers and other.item.first > item.first and not lies_in_region(other.member):
            with w.code.block(f"if {progress.guards[id(other.member)]}") if other.guarded else nullcontext():
                for name in names:
                    w.code.line(f"{name} += {grown}", name)
    starts = w.region.starts if w.region else []
    moved = [name for field, name in starts if item.first < progress.plan.outline[field].first <= step.time]
    for name, (start, stop) in w.record.spans.items():
        members = [progress.plan.outline[member] for member in w.scope.table[name]]
        if all(map(lies_in_region, w.scope.table[name])):
            continue
        if any(member is item for member in members):
            moved.append(stop)
        elif min(member.first for member in members) > item.first and name not in w.record.ahead:
            moved += [start, stop]
    for name in moved:
        w.code.line(f"{name} += {grown}", name)
    for name in w.record.spans:
        if w.record.frame and name in w.reach.outer and name in w.scope.bound:
            record_scope.publish(w, name)


class SlotWriter:
    """Reserves room for a field at the position, to be filled later. With no `size`, its bytes are inserted instead.

    The room holds zeros, or for a plain integer the value of the variable `draft`, which often proves to be right.
    """

    def __init__(self, w: Encoder, field: Field, step: PlanStep, size: int | None, draft: str | None = None) -> None:
        self.w, self.field, self.step, self.size = w, field, step, size
        self.out, self.appends, self.word = w.data, w.appends, w.word
        code, hint = w.code, field.name or "slot"
        self.start = w.word.start if w.word else code.optional(f"{hint}_at", w.position())
        self.index = code.fresh(f"{hint}_index")
        self.job = ""
        self.draft: str | None = None
        # Once a region has put its members together, or where members may overlap, only an offset finds the bytes.
        self.is_indexed = not (
            w.marks
            or field.placement.region
            or (step.kind == "infer" and field.name in w.progress.jobs)
            or (
                w.progress.plan.is_tiled
                and (step.anchor is None or step.time > w.progress.plan.outline.end or step.item.blocks)
            )
        )
        if w.word:
            self.shift = w.word.shift
            w.word.is_revisited |= w.data != "out"
            bits.put(w, "0", w.layout.size(field.type, in_bits=True) or 0, self.shift, "True")
        elif size is not None:
            w.mark_omitted(size)
            if size > 4096:
                code.line(f"cx.limits.require('fill_size', {size}, 'this slot')")
            is_number = isinstance(field.type, t.Int) and isinstance(field.type.endian, str)
            number = field.type if is_number and isinstance(field.type, t.Int) else None
            self.draft = draft if number and self.is_indexed and not (number.enum or number.bcd) else None
            self.entry = w.append(self.draft or "0" if number else f"bytes({size})", size, number)
            self.entry.index = self.index
            w.progress.blank.update([id(field)] if self.is_indexed and not self.draft else [])
        self.hold_open(self.word.size if self.word else size or 0)
        w.progress.offsets[step] = [self.start, *[self.index] * (self.word is None and size is not None)]

    def hold_open(self, size: object) -> None:
        """Write the code that marks these bytes as not final, so that checksums in other definitions wait for them."""
        if (self.w.shares_bytes or self.field.placement.region) and size:
            self.job = self.w.code.assign("job", f"cx.add_job({self.out}, {self.start}, {size}, None, None)")

    def fill(self, value: str, key: ExtrasKey) -> None:
        """Write the field, whose value is now in the variable `value`."""
        w, code = self.w, self.w.code
        rank = w.subject.rank or w.constant(Rank.FIRM, "FIRM")
        if self.word:
            self._fill_bits(value, key, rank)
        else:
            is_leaf = isinstance(self.field.type, (t.Primitive, t.Bytes, t.Text))
            is_drafted = self.draft and self.entry not in self.appends.entries
            if is_drafted:
                self.appends.flush()
                w.sync()
            with statements.branch(w, f"if {value} is not {self.draft}") if is_drafted else nullcontext():
                with apart(w, f"{self.out}.origin + {self.start}") as part, w.setting(marks=w.marks and not is_leaf):
                    w.write(self.field.type, value, key)
                if self.size is None:
                    self.appends.flush()
                    insert(w, self.step, self.out, self.start, part.source(w))
                else:
                    self._overwrite(part, rank)
        w.progress.blank.discard(id(self.field))
        if self.job:
            code.line(f"{self.job}.done = True")

    def _overwrite(self, part: Apart, rank: str) -> None:
        w, entries = self.w, [] if part.output else part.entries
        is_simple = self.is_indexed and bool(entries) and all(entry.type for entry in entries)
        if is_simple and self.entry in self.appends.entries:
            at = self.appends.entries.index(self.entry)
            if len(entries) == 1 or at == len(self.appends.entries) - 1:
                self.appends.entries[at : at + 1] = entries
                return
        self.appends.flush()
        if is_simple:
            w.code.line(packed(w, entries, f"{self.out}, {self.index}"))
        else:
            w.code.line(w.call(overlap.fill_slot, "cx", self.out, self.start, part.source(w), rank))

    def _fill_bits(self, value: str, key: ExtrasKey, rank: str) -> None:
        w, word = self.w, self.word
        assert word
        if w.word and w.word.name == word.name:
            bits.write_at(w, self.field.type, self.shift, value, key)
            return
        self.appends.flush()
        _write_over_bits(w, self.field.type, value, key, word, self.shift, f"{self.out}, {self.start}", rank)


def _write_over_bits(
    w: Encoder, type_: t.Type, value: str, key: ExtrasKey, word: bits.WordWriter, shift: Shift, where: str, rank: str
) -> None:
    """Write a bit field into a word that is in the output already. `where` is the source of that and its offset."""
    own = copy(word)
    own.name, own.may_overlap, own.branches = w.code.assign("bits", "0"), False, w.branches
    with w.setting(word=own):
        bits.write_at(w, type_, 0, value, key)
    placed = f"{own.name} << ({shift})", _mask(w, type_, shift)
    w.code.line(w.call(overlap.fill_bits, "cx", where, word.size, word.order, *placed, rank))


def _mask(w: Encoder, type_: t.Type, shift: Shift) -> str:
    return f"{(1 << (w.layout.size(type_, in_bits=True) or 0)) - 1:#x} << ({shift})"


def mark_unfilled(w: Encoder, field: Field, start: str, size: int, slot: SlotWriter | None) -> None:
    """Write the code that lets a job's slot give way meanwhile, as members of a region may share their bytes."""
    part = (w.word.order, _mask(w, field.type, slot.shift if slot else w.word.shift)) if w.word else ()
    w.code.line(w.call(overlap.mark_slot, w.data, start, size, *part))


def write_filler(w: Encoder, field: Field, key: ExtrasKey, slot: SlotWriter | None) -> str:
    """Write the `jobs.Filler` for a field that is at the position or in the `slot`, and return its name."""
    code, word = w.code, w.word
    function, job, value = code.fresh(f"fill_{field.name or 'slot'}"), code.fresh("job"), code.fresh("value")
    header, subject = len(code.lines), w.subject._replace(needed=True)
    context = w.setting(appends=Appends(w, w.data), subject=subject, watched=True, marks=False)
    with context, statements.branch(w, f"def {function}(cx, {job}, {value})"):
        if word:
            word.is_revisited = True
            where, rank = f"{job}.out, {job}.start", "cx.rank(None, None, True)"
            _write_over_bits(w, field.type, value, key, word, slot.shift if slot else word.shift, where, rank)
        else:
            with w.setting(here=""), apart(w) as part:
                w.write(field.type, value, key)
            code.line(w.call(jobs.store, "cx", job, part.source(w)))
        code.line(f"return {value}")
    code.capture(header)
    return function


def write_inferred(w: Encoder, field: Field, step: PlanStep, value: str, key: ExtrasKey) -> None:
    """Write a slot for a length or an offset that is solved later. Until then `value` holds the starting value."""
    progress, code, type_ = w.progress, w.code, field.type
    type_ = type_.inner if isinstance(type_, t.BitField) else type_
    assert isinstance(type_, (t.Int, t.VarInt, t.Digits))
    length = progress.plan.held_by(field)[0]
    omitted = code.optional("omitted", f"{value} is None")
    seen = None
    if w.marks and isinstance(type_, t.Int) and type_ is field.type and not length.is_offset:
        word = w.word
        where = (
            (word.start, word.size, word.order, word.shift)
            if word
            else (w.position(), type_.bits // 8, w.order(type_.endian), 0)
        )
        seen = scalars.omitted_number(w, type_, *where)
    scalars.coerce_integer(w, value) if isinstance(type_, t.VarInt) else scalars.coerce_number(w, type_, value, seen)
    before = code.optional("before", value)
    # A length with a default usually keeps it.
    slot = SlotWriter(w, field, step, w.layout.size(field.type), before if field.default else None)

    def fill() -> None:
        if progress.inference:
            code.line(f"{value} = {progress.inference}.learned.get({length.path!a}, {value})")
        source = next((use.member.name for use in length.uses if isinstance(use.member, Field)), None)
        subject = w.subject._replace(inferred_from=ascii(source), needed=False)
        if seen:
            w.sync()
            # An omitted field that is as it was assumed gives way to any that lie over it.
            soft, rank = w.constant(Rank.SOFT, "SOFT"), subject.rank or w.constant(Rank.FIRM, "FIRM")
            subject = subject._replace(rank=f"({soft} if {omitted} and {value} == {before} else {rank})")
        with (
            statements.branch(w, f"if not {omitted} or {value} or {before}") if seen else nullcontext(),
            w.setting(subject=subject),
        ):
            slot.fill(value, key)
        if seen and slot.job:
            code.line(f"{slot.job}.done = True")

    _postpone_holder(w, field, step, fill, value, slot.out, slot.start)


def write_twice(w: Encoder, field: Field, step: PlanStep, value: str, key: ExtrasKey) -> None:
    """Write a member that contains inferred numbers twice: now as a draft, for its size, and when they are known."""
    code, inference, names = w.code, w.progress.inference, ascii(names_of(field))
    given, out, appends = code.assign(f"given_{field.name}", value), w.data, w.appends
    w.sync()
    start, draft = code.assign("start", w.position()), code.assign("draft", "cx.begin_draft()")
    w.write(field.type, value, key)
    w.sync()
    calls = code.assign("calls", f"cx.end_draft({draft})")
    size = code.assign("size", f"{w.position()} - {start}")
    if w.marks:
        code.line(f"{out}.mark({start}, {start} + {size}, {w.constant(Rank.SOFT, 'SOFT')})")
    is_read = w.shares_bytes or field.placement.region
    job = code.assign("job", f"cx.add_job({out}, {start}, {size}, None, None)") if is_read else None
    w.progress.offsets[step] = [start]

    def again() -> None:
        appends.flush()
        code.line(f"{value} = {inference}.apply({names}, {given})")
        code.line(f"cx.replay({calls})")
        with apart(w, f"{out}.origin + {start}") as part:
            w.write(field.type, value, key)
        data = code.assign("final", part.source(w))
        code.line(f"{inference}.written({names}, {value})")
        if job:
            code.line(f"{job}.done = True")
        rank = w.subject.rank or w.constant(Rank.FIRM, "FIRM")
        code.when(f"{w.call(size_of, data)} == {size}", w.call(overlap.fill_slot, "cx", out, start, data, rank))
        with code.block("else"):
            code.line(f"{inference}.repeat(({field.name!a},))")

    _postpone_holder(w, field, step, again, value, out, start)


def _postpone_holder(
    w: Encoder, field: Field, step: PlanStep, work: Callable[[], None], value: str, out: str, start: str
) -> None:
    """Postpone the `work` that fills in a field with inferred numbers, which is at `start` in `out`.

    If a region outside the record may change them yet, the work becomes a function, which that region calls again.
    """
    code, appends = w.code, w.appends

    def work_twice() -> None:
        function = code.fresh(f"fill_{field.name}")
        appends.flush()
        w.sync()
        header = len(code.lines)
        with statements.branch(w, f"def {function}({out}, {start}, {value}={value})"):
            work()
            code.line(f"return {value}")
        code.capture(header)
        refusal = code.assign("refusal", "cx.refusal")
        code.line(f"{value} = {function}({out}, {start})")
        place = w.place() if w.definition.name in w.reach.deferring else "cx.here()"
        arguments = ", ".join(map(str, (place, out, start, w.layout.size(field.type), value, function, refusal)))
        deferral.write_job(w, field.name, f"{w.progress.inference}.refill({field.name!a}, {arguments})")

    postpone(w, step, work_twice if field.name in w.progress.jobs else work, rebinds=True)

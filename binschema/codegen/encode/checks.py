"""Writes the generator's code for each `= expr`, `let` and constraint."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from binschema.base.node import children, nodes_of, walk
from binschema.codegen import computed, record_scope
from binschema.codegen.encode import aliases, deferral, slots, windows
from binschema.codegen.record_state import ExtrasKey
from binschema.errors import Code
from binschema.expr import nodes as e
from binschema.expr.emit import NOT
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.lookup import subject_of
from binschema.model.members import Assert, Field, Let
from binschema.model.sizing import digest_size
from binschema.model.timing import calls_function, needs_inputs, reads_output
from binschema.runtime.encode import derivation, jobs
from binschema.runtime.locations import NotYet
from binschema.runtime.mismatch import violation

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder

# The source of an expression that may have to wait is written twice, to save a call, unless it is longer than this.
_LONGEST_REPEATED = 200


def rule_of(w: Encoder, field: Field) -> str:
    assert field.value
    nodes = walk(field.value)
    follows = any(isinstance(node, (e.Ref, e.Attr, e.Stored, e.Extent)) for node in nodes)
    measures = any(isinstance(node, (e.SizeOf, e.Checksum)) for node in nodes)
    rule = derivation.Rule(computed.text_of(field.value), follows, measures, computed.unless(w, field))
    return w.constant(rule, "rule")


def derived(w: Encoder, field: Field, given: str) -> str:
    """The source of the value of a field that has an expression. `given` is the variable for what is given for it."""
    assert field.value
    if field.name is None and not (field.policy.wraps or w.needs_inputs(field.value)) and isinstance(field.type, t.Int):
        return w.source(field.value)
    text, held = computed.fitted(w, field, field.value, w.progress.is_closed, given), w.subject.held
    if _may_skip(w, field):
        text = f"None if cx.is_drafting else {text}"
    if field.name is None and not field.default:
        return text
    if w.needs_inputs(field.value):
        default = [f"lambda: {computed.fitted(w, field, field.default)}"] if field.default else []
        return w.call(derivation.derive, "cx", given, held, rule_of(w, field), f"lambda: {text}", *default)
    if field.policy.unless is None and not w.mode.holding:
        return text
    tests = [*[held] * (field.policy.unless is None), f"{given} is not None"]
    tests.append(w.call(derivation.stands, "cx", given, held, rule_of(w, field)))
    return f"{given} if {' and '.join(tests)} else {text}"


def _may_skip(w: Encoder, field: Field) -> bool:
    """Whether the field's expression is left out where its result would be thrown away."""
    assert field.value
    return _calls_out(w, field.value) or w.progress.plan.can_skip(field)


def _calls_out(w: Encoder, expr: e.Expr) -> bool:
    return w.usage.calls_out and calls_function(expr)


def compute(
    w: Encoder, field: Field, value: str, given: str, key: ExtrasKey, slot: slots.SlotWriter | None = None
) -> None:
    """Set the variable `value` to the field's value. Its bytes are at the position, or in the `slot`."""
    assert field.value
    code, stored = w.code, w.scope.resolve(field.type).type
    w.sync_for(field.value)
    is_plain = not (w.mode.holding or field.policy.unless or w.needs_inputs(field.value) or _may_skip(w, field))
    if not deferral.may_wait(w, field.value):
        code.line(f"{value} = {derived(w, field, given)}")
    else:
        if reads_output(field.value):
            w.sync()
        size = deferral.slot_size(w, field)
        is_measured = size is not None and deferral.measures_window(field.value)
        with w.setting(waits=True, anchors=windows.final_anchors(w, field.value) if is_measured else w.anchors):
            text = derived(w, field, given)
        function = w.closure(text, field.value)
        if (calls := _calls_out(w, field.value)) or len(text) > _LONGEST_REPEATED:
            function = code.assign("compute", f"cx.retriable({function})" if calls else function)
            text = f"{function}()"
        with code.block("try"):
            code.line(f"{value} = {text}")
        with code.block(f"except {w.constant(NotYet)}"):
            meanwhile = _deferred(w, field, function, given, key, slot, size)
            code.line(f"{value} = {meanwhile}")
        is_plain = is_plain and meanwhile == "0"
    if is_plain and isinstance(stored, t.Int) and not stored.enum and (field.name or field.policy.wraps):
        w.trusted.add(value)
    if field.policy.fixed and field.name and given != "None":
        _check_constant(w, field, value, given)


def _check_constant(w: Encoder, field: Field, value: str, given: str) -> None:
    stored = w.scope.resolve(field.type).type
    scalar = w.scalar_name(stored) if isinstance(stored, (t.Int, t.Float, t.Flag, t.Digits, t.Uuid, t.Scaled)) else None
    differs = f"{given} is not None and {given} is not {value}"
    if isinstance(stored, (t.Int, t.Bytes)):
        differs = f"{given} is not None and ({given}.__class__ is not {value}.__class__ or {given} != {value})"
    if w.mode.holding and len(w.scope.table[field.name or ""]) > 1:
        # What a patch has read may be the constant of another branch.
        differs += f" and cx.is_fresh({w.progress.values})"
    w.code.when(differs, w.call(derivation.check_constant, value, given, scalar))


def _deferred(
    w: Encoder, field: Field, function: str, given: str, key: ExtrasKey, slot: slots.SlotWriter | None, size: int | None
) -> str:
    """Write the code that postpones a field to a backfill job, and return the source of its placeholder value.

    With no `size` for a slot, that is a guess.
    """
    assert field.value
    type_, start = field.type, w.word.start if w.word else slot.start if slot else w.position()
    if size is None:
        size = w.word.size if w.word else w.layout.size(type_)
        size = digest_size(field.value) if size is None and isinstance(type_, t.Bytes) else size
        return w.call(jobs.assume, "cx", w.place(), w.data, start, size, given, function)
    if isinstance(type_, (t.Int, t.Float)) and not w.word:
        fill = w.call(jobs.number_filler, w.scalar_name(type_), w.order(type_.endian))
    elif isinstance(type_, t.Bytes) and not w.word:
        fill = w.constant(jobs.fill_bytes)
    else:
        fill = slots.write_filler(w, field, key, slot)
    deferral.write_job(w, field.name, w.call(jobs.defer, "cx", w.place(), w.data, start, size, fill, function))
    if w.reach.has_regions and not w.marks:
        slots.mark_unfilled(w, field, start, size, slot)
    if isinstance(type_, t.Int) and not w.marks:
        return "0"
    return f"bytes({size})" if isinstance(type_, t.Bytes) and constant(type_.count) is None else "None"


def confirm(w: Encoder, field: Field, value: str, given: str) -> None:
    """Write the check that a field's guessed value is what its expression gives, now that this can be computed."""
    assert field.value
    w.sync_for(field.value)
    with w.setting(waits=(waits := deferral.may_wait(w, field.value))):
        text = derived(w, field, given)
    now = f"{w.progress.inference}.confirm({field.name!a}, {value}, {text})"
    later = w.call(jobs.confirm_later, "cx", w.place(), w.data, 0, 0, value, w.closure(text, field.value))
    _now_or_later(w, field.value, lambda: w.code.line(now), later if waits else None)


def _now_or_later(w: Encoder, expr: e.Expr, now: Callable[[], None], later: str | None) -> None:
    """Write `now`, and the statement `later`, if there is one, for when the expression must wait."""
    if later is None:
        now()
        return
    if reads_output(expr):
        w.sync()
    with w.code.block("try"):
        now()
    with w.code.block(f"except {w.constant(NotYet)}"):
        w.code.line(later)


def backfill_after_labels(w: Encoder, field: Field) -> None:
    """Write a slot for a nameless value that needs a later label, and the job that fills it.

    There may be very many, so each job is a top-level function and not a closure.
    """
    type_, value = field.type, field.value
    assert value
    size = w.layout.size(type_)
    assert size is not None
    start = w.code.assign("start", w.position())
    used = {node.name for node in walk(field) if isinstance(node, e.Ref)}
    with w.keeping_position(value, *(it for it in children(type_) if isinstance(it, e.Expr))):
        held = [
            *w.changing(value, getattr(type_, "endian", None)),
            *(w.parameters[it] for it in used if it in w.parameters),
        ]
        text = w.source(value)
        if isinstance(type_, t.Int):
            text = f"{w.scalar_name(type_)}.pack({w.source(value)}, {w.order(type_.endian)})"
    function = w.program.globals.reserve("backfill")
    arguments = ["cx", *held]
    w.code.helper(function, arguments, text)
    w.code.line(
        w.call(jobs.defer, "cx", w.place(), w.data, start, size, w.constant(jobs.fill_bytes), function, *arguments)
    )
    with w.ranked():
        w.append(f"bytes({size})", size)


def write_let(w: Encoder, let: Let) -> None:
    local, plan = w.record.locals[let.name], w.progress.plan
    is_wanted = w.record.builds or w.is_read(let.name) or let.requires or not reads_output(let.value)

    waits = is_wanted and deferral.reads_late(w, let.value)
    # One that nothing reads needs no variable for its job, but may be put off all the same.
    is_unread = not (w.is_read(let.name) or let.name in w.reach.outer or w.record.builds)
    is_deferred = waits and deferral.can_defer(w, let) and (let.name in w.progress.jobs or is_unread)

    def evaluate() -> None:
        w.sync_for(let.value)
        with w.setting(late=w.progress.is_closed, waits=waits):
            text = record_scope.let_value(w, let) if is_wanted else "None"
        later = f"{local} = {w.call(jobs.assume, 'cx', w.place(), w.data, 0, 0, 0, w.closure(text, let.value))}"
        may_wait = waits or (reads_output(let.value) and deferral.may_wait(w, let.value))
        _now_or_later(w, let.value, partial(w.code.line, f"{local} = {text}"), later if may_wait else None)

    def finish() -> None:
        if is_deferred:
            _defer_let(w, let, local)
            return
        evaluate()
        if not w.progress.is_lazy:
            aliases.check_given_let(w, let, local)

    with w.at(w.site_of(let, None if let.hidden else let.name)), w.keeping_position(let.value):
        if step := plan.step(let, "compute"):
            evaluate() if id(let) in plan.early else w.code.line(f"{local} = None")
            record_scope.bind(w, let)
            slots.postpone(w, step, finish, rebinds=True)
        else:
            finish()
            record_scope.bind(w, let)
        requirement(w, let, local)


def _defer_let(w: Encoder, let: Let, local: str) -> None:
    """Write a `let` that reads a late member as a function, which a job calls if that is not final yet."""
    code, function = w.code, w.code.fresh(f"compute_{let.name}")
    w.sync()
    header = len(code.lines)
    with code.block(f"def {function}(cx=cx)"):
        with w.setting(late=w.progress.is_closed, waits=True):
            code.line(f"{local} = {record_scope.let_value(w, let)}")
        aliases.check_given_let(w, let, local)
        code.line(f"return {local}")
    if w.word:
        code.capture(header)  # Bit fields are inlined, so a loop may reuse their variables.
    with code.block("try"):
        code.line(f"{local} = {function}()")
    with code.block(f"except {w.constant(NotYet)}"):
        deferral.write_job(w, let.name, w.call(jobs.defer, "cx", w.place(), w.data, 0, 0, None, function))
        code.line(f"{local} = {None if needs_inputs(let.value) else 0}")


def requirement(w: Encoder, member: Field | Let, value: str) -> None:
    def check() -> None:
        assert member.requires
        final = deferral.final_value(w, member.name, value)
        with w.about(final, subject_of(member)):
            _require(w, member.requires, None, final, is_late=final != value)

    if member.requires is not None:
        with w.keeping_position(member.requires):
            slots.postpone(w, step, check) if (step := w.progress.plan.step(member, "check")) else check()


def refuse_frozen(w: Encoder, field: Field) -> None:
    """Write the refusal of a patch that sets the field while it is `frozen`."""
    if w.mode.holding and (test := field.policy.frozen):
        w.sync_for(test)
        is_set = w.call(derivation.is_set, w.progress.values, ascii(field.name))
        refusal = f"cx.refuse({field.policy.frozen_reason!a}, {Code.COMPUTED!a})"
        w.code.when(f"not cx.keep and {is_set} and {w.number(test, NOT)}", refusal)


def element_requirement(w: Encoder, array: t.Array, item: str) -> None:
    if array.requires is not None:
        with w.about(item, array.element), w.keeping_position(array.requires):
            _require(w, array.requires, None, item)


def constraint(w: Encoder, constraint: Assert) -> None:
    check = partial(_require, w, constraint.test, constraint.message, "None")
    with w.at(w.site_of(constraint)), w.keeping_position(constraint.test, constraint.message):
        step = w.progress.plan.step(constraint, "check") if w.scope.record else None
        slots.postpone(w, step, check) if step else check()


def _require(w: Encoder, test: e.Expr, message: e.Expr | None, actual: str, is_late: bool = False) -> None:
    """Write a check. It `is_late` if it is about a member whose value a job may supply."""
    w.sync_for(test, message)
    waits, is_optional = is_late or deferral.may_wait(w, test, message), w.needs_inputs(test)
    looks = [node for part in (test, message) if part and w.usage.looks_ahead for node in nodes_of(e.Lookahead, part)]
    if looks and all(id(node) in w.spots for node in looks):
        with w.setting(anchors=windows.final_anchors(w, test, message), late=w.progress.is_closed, waits=waits):
            general = w.call(derivation.require, "cx", computed.constraint_arguments(w, test, message), actual)
        w.code.line(w.call(jobs.check_later, "cx", "cx.here()", w.data, w.capturing(f"lambda: {general}")))
        return
    with w.setting(waits=waits, late=bool(w.scope.record) and w.progress.is_closed):
        general = ""
        if waits or is_optional:
            general = w.call(derivation.require, "cx", computed.constraint_arguments(w, test, message), actual)
        now = partial(w.code.line, general)
        if not is_optional:
            tests = [*["cx.checking"] * w.mode.holding, *["not cx.is_drafting"] * _calls_out(w, test)]
            fails = " and ".join([*tests, f"not {w.number(test, NOT)}"])
            words = w.call(violation, computed.complaint(w, test, message, now=True), actual)
            now = partial(w.code.when, fails, f"cx.refuse({words}, {Code.CHECK!a})")
    later = w.call(jobs.check_later, "cx", w.place(), w.data, w.closure(general, test)) if waits else None
    _now_or_later(w, test, now, later)

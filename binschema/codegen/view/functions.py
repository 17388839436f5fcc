"""The functions of a view, by role.

Those of a record take the record, and have the label of a step; the empty label means the record itself.

| role | result |
| --- | --- |
| `read` | the step's value, and where it stops or a lazy value that knows |
| `start`, `stop` | the step's ends |
| `arm` | the number of the arm that a condition takes |
| `plain` | a field's bytes before its codec |
| `expected` | what a field's `= expr` gives, and the value that stands for not computed |
| `ranges` | the spans of the data that the step's checks read |
| `require` | nothing: it tells a `Tracing` of the step's constraints |

Those of an array take the array, an index and the position: `read`, `stop` and `proceeds`. `until` takes an element
too. `skim` is a quicker `stop`, which decodes what the element's size depends on in one go, and may fail on more.
`locate` is a skim that notes, in their regions, the spans of the element's members that lie outside it.

Both have `decode`, `stream`, `verify` and `trace`, which take a state too, and read the whole value as the decoder does
in that mode. With a label, the last two read one step.
"""

from __future__ import annotations

from contextlib import nullcontext

from binschema.codegen import computed, record_scope, statements
from binschema.codegen.decode import checks, records, regions
from binschema.codegen.decode.decoder import DecodeMode
from binschema.codegen.decode.lookahead import stop_unless
from binschema.codegen.ranges import span_of
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import SourceBuilder
from binschema.codegen.view.dependents import checked_by
from binschema.codegen.view.forms import ArrayForm, Form, RecordForm
from binschema.codegen.view.outline import Step
from binschema.codegen.view.writer import ViewWriter
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.lookahead import from_the_end
from binschema.model.timing import ranges_read
from binschema.runtime.view.lazy import stop_of, whole

_MODES = {
    "decode": DecodeMode(),
    "stream": DecodeMode(stream=()),
    "verify": DecodeMode(counts=True),
    "trace": DecodeMode(traced=True),
}


def write(form: Form, code: SourceBuilder, name: str, role: str, label: str) -> None:
    for variable in ("record", "array", "value", "index"):
        code.fresh(variable)
    if role in _MODES and not label:
        _write_whole(form, code, name, _MODES[role])
    elif isinstance(form, ArrayForm):
        _write_element(form, code, name, role)
    elif isinstance(form, RecordForm) and role in _MODES:
        _write_member(form, code, name, form.steps[label], _MODES[role])
    else:
        assert isinstance(form, RecordForm)
        step, is_traced = form.steps.get(label), role == "require"
        with code.block(f"def {name}(record{', cx' * is_traced})"):
            _load(code, "record", *["cx"] * (not is_traced), "data", "end")
            w = ViewWriter(form, step, code, DecodeMode(is_traced))
            key = w.enter_scopes()
            _write_step(w, step, role, key) if step else _write_record(w, role, key)


def _load(code: SourceBuilder, holder: str, *names: str) -> None:
    for name in names:
        code.line(f"{name} = {holder}.{name}", name)


def _write_whole(form: Form, code: SourceBuilder, name: str, mode: DecodeMode) -> None:
    with code.block(f"def {name}(value, cx)"):
        code.line(f"record = value{'.owner' * bool(form.owner)}")
        code.line("data, p, end = value.data, value.start, value.end")
        owner = form.owner or form
        assert isinstance(owner, RecordForm)
        w = ViewWriter(owner, form.step, code, mode)
        tree, w.index = code.fresh("tree"), "value.index"
        w.given_index = w.index
        if form.owner:
            w.read(form.type, tree, w.enter_scopes())
            if owner.record:
                checks.close(w)
        else:
            up = ["record.up"] * (form.definition.name in w.reach.outward)
            given = [w.call(whole, f"record.arguments[{index}]") for index in range(len(w.parameters))]
            context = w.context_arguments(t.Named(form.definition.name))
            arguments = ", ".join(["cx, data, p, end", *up, *given, *context])
            code.line(f"{tree}, p = {w.function_for(form.definition)}({arguments})")
        code.line(f"return {tree}, {w.position()}")


def _write_member(form: RecordForm, code: SourceBuilder, name: str, step: Step, mode: DecodeMode) -> None:
    """The decoder's own lines for one member, checks and all."""
    with code.block(f"def {name}(record, cx)"):
        _load(code, "record", "data", "end")
        w = ViewWriter(form, step, code, mode)
        w.enter_scopes()
        w.move_to(step.cursor)
        w.localize(step)
        w.lossless = False
        if isinstance(step.member, m.Field) and not step.member.placement.at:
            w.need(0)
        statements.members(w, (step.member,))
        checks.close(w)
        code.line("return None, record.start")


def _write_element(form: ArrayForm, code: SourceBuilder, name: str, role: str) -> None:
    array = form.array
    assert form.owner
    with code.block(f"def {name}(array, index, p{', value' * (role == 'until')})"):
        code.line("record = array.owner", "record")
        _load(code, "array", "cx", "data", "end")
        w = ViewWriter(form.owner, form.step, code, DecodeMode())
        key, w.place, w.index = w.enter_scopes(), "(array.place, index)", "index"
        if role == "until":
            assert array.until
            with w.about("value", array.element):
                code.line(f"return {w.number(array.until)}")
        elif role == "proceeds":
            assert array.proceed
            stop_unless(w, array.proceed, "return False")
            code.line("return True")
        elif role in ("skim", "locate"):
            w.skims, w.locates, w.skipping, w.lossless = True, role == "locate", role == "skim", False
            w.read(array.element, code.fresh("item"), key)
            code.line(f"return {w.position()}")
        else:
            code.line(f"return {_value(w, array.element, role, key)}")


def _value(w: ViewWriter, type_: t.Type, role: str, key: ExtrasKey, group: str | None = None) -> str:
    """Read the value at the position. The result is the source of what a `read`, `stop` or `plain` function gives."""
    code, value = w.code, w.code.fresh("item")
    w.lazy, w.lossless, w.skipping = group is None, False, role == "stop"
    w.plain = code.assign("plain", "None") if role == "plain" else None
    if not (isinstance(type_, t.Primitive) or (w.skipping and w.layout.size(type_) is not None)):
        w.need(0)
    w.read(type_, value, key)
    if role == "read":
        return f"{group or value}, {w.position()}"
    return w.plain or (w.call(stop_of, "p") if w.position() == "p" else w.position())


def _write_record(w: ViewWriter, role: str, key: ExtrasKey) -> None:
    form, code = w.form, w.code
    if not form.record:
        w.cursor = code.assign("here", "record.start"), 0
        code.line(f"return {_value(w, form.type, role, key)}")
        return
    if w.reach.has_regions and not form.owner and w.program.regions.is_host(w.definition):
        # It ends with the last of the members that others have put in it, and only reading them all finds that.
        code.line("return record.form['decode', ''](record, cx)[1]")
        return
    if form.size is not None:
        code.line(f"return record.start + {form.size}")
        return
    code.line(f"p = {w.source_of(form.outline.last)}")
    for step in form.steps.values():
        if isinstance(field := step.member, m.Field) and field.placement.at and not field.placement.is_elsewhere:
            guard = step.guard and f"if record['arm', {step.guard[0].label!a}] == {step.guard[1]}"
            with code.block(guard) if guard else nullcontext():
                stop = "end" if from_the_end(w.scope, field) else f"record['stop', {step.label!a}]"
                code.line(f"p = max(p, {stop})")
    if form.record.align > 1:
        w.lossless = False
        records.align(w, "record.start", str(form.record.align), key, 0)
    code.line(f"return {w.position()}")


def _write_step(w: ViewWriter, step: Step, role: str, key: ExtrasKey) -> None:
    code, member = w.code, step.member
    if role == "arm" and step.guard:
        # This comes first, as a branch that is not taken has no positions.
        code.when(f"record['arm', {step.guard[0].label!a}] != {step.guard[1]}", "return None")
    w.move_to(step.cursor)
    w.place = f"(record.place, {w.constant(w.form.sites[step.label], f'site_{step.label}')})"
    if role in ("expected", "ranges", "require"):
        _write_checks(w, step, role)
    elif isinstance(member, m.Field):
        _write_field(w, step, member, role, key)
    elif isinstance(member, m.Let) and role == "read":
        w.pass_through(member.value)
        code.line(f"return {record_scope.let_value(w, member)}, None")
    elif role == "arm":
        for number, test in enumerate(step.tests):
            code.when(w.number(test), f"return {number}")
        code.line(f"return {len(step.tests)}")
    elif role == "stop" and step.exits:
        arm = code.assign("arm", f"record['arm', {step.label!a}]")
        for number, cursor in enumerate(step.exits):
            code.when(f"{arm} == {number}", f"return {w.source_of(cursor)}")
    elif role == "read":
        statements.members(w, (member,))
    else:
        if step.is_fatal:
            code.line(f"record['read', {step.label!a}]")
        code.line(f"return {w.position()}")


def _write_field(w: ViewWriter, step: Step, field: m.Field, role: str, key: ExtrasKey) -> None:
    code, w.lossless = w.code, False
    if role == "stop" and not _has_stated_size(w, field.type):
        code.line(f"return {w.constant(stop_of)}(record['read', {step.label!a}][1])")
        return
    with (regions.elsewhere if field.placement.region else records.placed)(w, field, key):
        start = w.cursor
        if role == "start":
            result = w.position()
        else:
            result = _value(w, field.type, role, key, w.localize(step) if step.is_group else None)
        # What follows a placed field keeps account of the bytes that were read, and a view keeps none.
        result, w.cursor = code.assign("result", result) if field.placement.at else result, start
    code.line(f"return {result}")


def _has_stated_size(w: ViewWriter, type_: t.Type) -> bool:
    """Whether `skipping` passes over the type without reading it."""
    if isinstance(type_, t.Select):
        return _has_stated_size(w, type_.then) and (type_.otherwise is None or _has_stated_size(w, type_.otherwise))
    return w.layout.size(type_) is not None or isinstance(type_, (t.Window, t.Bytes, t.Text, t.Delimited))


def _write_checks(w: ViewWriter, step: Step, role: str) -> None:
    code, member, start = w.code, step.member, f"record['start', {step.label!a}]"
    if role == "ranges":
        ranges = [range_ for expr in checked_by(member) for range_ in ranges_read(expr)]
        stored = (it.replace(plain=False) if isinstance(it, e.Stored) else it for it in ranges)
        code.line(f"return [{', '.join(span_of(w, it)[1] for it in stored)}]")
        return
    if isinstance(member, m.Field):
        w.cursor = code.optional("start", start), 0
    if role == "expected":
        assert isinstance(member, m.Field) and member.value
        unless = w.emitter.literal(computed.unless(w, member))
        code.line(f"return {computed.fitted(w, member, member.value, late=True)}, {unless}")
        return
    if isinstance(member, m.Assert):
        checks.constraint(w, member)
    elif isinstance(member, (m.Field, m.Let)):
        value = code.assign("actual", w.call(whole, f"record['read', {step.label!a}][0]"))
        w.enter_member(member, member.name, None)
        mark = w.leave(value)
        checks.requirement(w, member, value, mark)
    checks.close(w)

"""Writes the code that encodes records: it checks the given keys, and writes each field as the plan says."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from binschema.base.node import nodes_of, walk
from binschema.codegen import computed, record_scope, statements
from binschema.codegen.encode import (
    aliases,
    bits,
    checks,
    deferral,
    lengths,
    positions,
    scalars,
    slots,
    specialisation,
    windows,
)
from binschema.codegen.encode.progress import Progress
from binschema.codegen.record_state import ExtrasKey, RegionState
from binschema.codegen.source import LazyLocal, Setting
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.dependencies import nodes_reached
from binschema.model.layout import split_at_end
from binschema.model.lookup import Scope, is_hidden, members_of, names_of
from binschema.model.members import Assign, Field, If, Let, Member
from binschema.model.plan.lengths import Way, is_plain_number
from binschema.model.sizing import inferred_fields
from binschema.model.timing import calls_function, follows_labels, needs_inputs
from binschema.runtime.encode import content, derivation, keys
from binschema.runtime.encode.inference import Inference
from binschema.runtime.locations import Site

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder

_SAME_ALL_RUN = e.Const, e.Env, e.Unary, e.Binary, e.Conditional, e.Items
# Up to so many keys of a complete record are looked up in less time than a set takes to go through them.
_FEW_KEYS = 6


def write(w: Encoder, record: t.Record, values: str) -> None:
    code, scope = w.code, w.scope.inside(record)
    members = members_of(record.members)
    merges = any(isinstance(member, Field) and member.merges is not None for member in members)
    progress = w.progresses[id(scope)] = Progress(w.program.planner.of(scope), values)
    stored = {it.name for it in members if isinstance(it, Field) and not is_hidden(it)}
    if merges or not (w.literals.get(values) or set()) <= stored - {it.name for it in members if isinstance(it, Let)}:
        w.literals[values] = None
    literal = w.literals.get(values)
    _take_values(w, progress, frozenset(name for it in members if not is_hidden(it) for name in names_of(it)), merges)
    aliases.write_through(w, scope, values)
    if w.word and w.word.spare is None:
        w.word.spare = code.optional("spare", f"{values}.get('$spare')") if literal is None else "None"
    tree, extras = code.fresh("tree"), LazyLocal.existing(code, values)
    sites = {name: Site(name, it.span) for it in members if not _is_derived(w, scope, it) for name in names_of(it)}
    with _repeated(w, progress), record_scope.record(w, record, tree, extras, w.watched or merges) as state:
        conditional = set() if merges else sites.keys() - state.certain
        _begin(w, progress, conditional if literal is None else conditional & literal)
        body, closing = split_at_end(record)
        with positions.regions_of(w, record):
            positions.write_members(w, body, ExtrasKey(extras, "$"), record.fill, progress.plan.is_host)
        if progress.taken:
            _refuse_absent(w, record, sites)
        if record.align > 1:
            count = w.call(content.padding, f"{w.position()} - {state.base}", record.align)
            padding = code.assign("padding", count)
            if w.layout.is_open(record, streams=False):
                code.when(padding, "cx.fill_is_read = True")
            w.pad(padding, record.fill, w.stored(ExtrasKey(extras, "$"), "align"))
        record_scope.mark_end(w)
        progress.is_closed = True
        slots.finish(w, progress.closing)
        statements.members(w, closing)
    if merges:
        its = w.constant(sites, "sites")
        code.line(w.call(keys.refuse_absent, "cx", values, w.call(keys.left_out, values, tree, its), its))
    if w.watched or merges:
        deferral.end(w, progress, tree)
        code.line(f"{values} = {tree}")


def _take_values(w: Encoder, progress: Progress, names: frozenset[str], merges: bool) -> None:
    """Write the code that turns the record's given value into a dict, and refuses unknown keys."""
    code, values, known = w.code, progress.values, w.constant(names, "keys")
    if w.mode.holding:
        progress.held = code.optional("held", "cx.held_keys")
    if w.literals.get(values) is not None:
        return
    has_known_keys = f"{known}.issuperset({values})"
    if 0 < len(names) <= _FEW_KEYS:
        has_all = " and ".join([f"len({values}) == {len(names)}", *(f"{name!a} in {values}" for name in sorted(names))])
        has_known_keys = f"({has_all} or {has_known_keys})"
    with code.block(f"if {values}.__class__ is not dict or not {has_known_keys}"):
        code.line(f"{values} = {w.call(keys.record, 'cx', values, known, *[True] * merges)}")
        if w.mode.holding:
            code.line(f"{progress.held} = cx.held_in({values})", progress.held)


def _is_derived(w: Encoder, scope: Scope, member: Field | Let) -> bool:
    if isinstance(member, Let):
        return not (member.writable and aliases.target_of(scope, member))
    return w.layout.is_virtual(member.type)


@contextmanager
def _repeated(w: Encoder, progress: Progress) -> Iterator[None]:
    """Wrap a record's code in the `Inference` loop that repeats it until its lengths settle, if the plan needs one."""
    plan, code = progress.plan, w.code
    if not plan.repeats:
        w.appends.note_start()
        yield
        return
    unknowns = {
        path: lengths.unknown(it, any(id(holder) in plan.assumed for holder in it.holders))
        for path, it in plan.lengths.items()
        if it.way is Way.TRACKED
    }
    w.sync()
    if deferral.guesses_offsets(w, plan):
        code.line("cx.locating = True")
    arguments = "cx", w.data, progress.values, w.constant(unknowns, "unknowns")
    progress.inference = code.assign("inference", w.call(Inference, *arguments))
    assigned = [
        node.name for node in statements.statements_in([plan.scope.record or t.Record(())]) if isinstance(node, Assign)
    ]
    variables = [local for name, local in w.variables.items() if None in assigned or name in assigned]
    variables += [w.word.name, w.word.also.name] if w.word else []
    state = f"({', '.join(variables)},)"
    saved = code.assign("saved", f"{progress.inference}.saved({state})") if variables else None
    with code.block(f"while {progress.inference}.again()"), code.block(f"with {progress.inference}"):
        if saved:
            code.line(f"{state} = {saved}()")
        yield
        w.sync()


def _begin(w: Encoder, progress: Progress, conditional: set[str]) -> None:
    """Write the initial values of the variables that a branch of the record might otherwise leave unset."""
    code, plan, state = w.code, progress.plan, w.record
    for step in plan.steps:
        if step.guarded and id(step.member) not in progress.guards:
            progress.guards[id(step.member)] = code.optional(
                f"has_{getattr(step.member, 'name', None) or 'check'}", "False"
            )
    deferral.begin(w)
    if conditional:
        progress.taken = code.assign("taken", "0")
    if state.frame and progress.inference:
        code.line(f"{state.frame}.inference = {progress.inference}")
    if state.frame and (plan.is_tiled or plan.spliced):
        code.line(f"{state.frame}.is_unsettled = True")


def note_branch(w: Encoder, members: tuple[Member, ...], index: int) -> None:
    """At the start of a branch that has named members, write the code that sets its bit in `taken`."""
    progress = w.progress
    if index == 0 and progress.taken and any(isinstance(it, (Field, Let)) and names_of(it) for it in members):
        item = progress.plan.outline[members[0]]
        if any(isinstance(block.member, If) for block in item.blocks):
            bit = 1 << len(set(progress.branches.values()))
            progress.branches |= {id(member): bit for member in members}
            w.code.line(f"{progress.taken} |= {bit:#x}")


def _refuse_absent(w: Encoder, record: t.Record, sites: dict[str, Site]) -> None:
    progress, branches = w.progress, {}
    for name in sites.keys() - w.record.certain:
        if all(id(member) in progress.branches for member in w.scope.table[name]):
            branches[name] = sum({progress.branches[id(member)] for member in w.scope.table[name]})
    absent = f"{w.constant(keys.AbsentNames(branches), 'absent')}[{progress.taken}]"
    refusal = w.call(keys.refuse_absent, "cx", progress.values, absent, w.constant(sites, "sites"))
    every = sum(set(progress.branches.values()))
    may_lack = f"{progress.taken} != {every:#x} and " * all(branches.values())
    with w.code.block(f"if {may_lack}not {absent}.isdisjoint({progress.values})"):
        w.code.line(refusal)
        if w.mode.holding and (bare := frozenset(name for name in branches if _is_bare(w, name))):
            from binschema.runtime.encode import preservation

            w.code.line(w.call(preservation.warn_of_swap, "cx", progress.values, absent, w.constant(bare, "bare")))


def _is_bare(w: Encoder, name: str) -> bool:
    """Whether a field is blank if it is omitted: it is not computed, defaulted or inferred."""
    members = w.scope.table[name]
    is_inferred = (name,) in w.progress.plan.lengths
    return not is_inferred and all(isinstance(it, Field) and not (it.value or it.default) for it in members)


def write_inline(w: Encoder, inline: t.Inline, key: ExtrasKey) -> None:
    state = w.record
    outer, state.region = state.region, RegionState(w.code, w.position())
    positions.write_members(w, inline.members, key, w.fill)
    state.region = outer


def write_field(w: Encoder, field: Field) -> None:
    state, progress, name = w.record, w.progress, field.name
    key, value = state.key(field), w.code.fresh("part") if name is None else state.locals[name]
    needed = w.is_needed(field) or id(field) in progress.plan.assumed or bool(progress.plan.held_by(field))
    subject = w.subject._replace(field=field, needed=needed, inferred_from=None, is_default=None, is_zero=False)
    if w.mode.holding and name is not None:
        is_derived = field.value is not None or bool(progress.plan.held_by(field))
        rank = f"cx.rank({progress.values}, {name!a}{', True' * is_derived})"
        held = f"{name!a} in {progress.held}"
        if field.value and w.scope.kind_of_type(field.type).name in ("list", "record", "any"):
            held = f"({held} or {w.call(derivation.is_set_inside, progress.values, ascii(name))})"
        subject = subject._replace(held=held, rank=rank)
    may_change_type = w.mode.holding and _has_several_types(w, field)
    is_in_tree = (state.builds or progress.is_lazy) and name is not None
    watched = needed or field.merges is not None or is_in_tree or may_change_type
    context = {"watched": watched, "plain": state.plain.get(name or ""), "field_fill": field.placement.fill}
    with w.at(w.site_of(field, name)), w.setting(subject=subject, **context):
        checks.refuse_frozen(w, field)
        if field.value and follows_labels(field.value):
            checks.backfill_after_labels(w, field)
            return
        if field.placement.pool:
            from binschema.codegen.encode import offsets

            offsets.write_pool(w, field, value, key)
            if not progress.plan.step(field, "compute") or not field.placement.at:
                record_scope.bind(w, field)
            return
        given = _choose(w, field, value, key)
        if w.word:
            bits.enter_field(w, field)
        window = windows.window(w, windows.has_reserve(field))
        with nullcontext() if w.word else positions.positioned(w, field, value, key), window:
            if field.default and _reads_own_offset(field):
                w.code.when(f"{value} is None", f"{value} = {computed.fitted(w, field, field.default)}")
            _write_value(w, field, value, given, key)
        if may_change_type:
            _refuse_respelling(w, field, value)
        if field.merges is not None:
            record_scope.merge(w, field, value, "{}", key)
        if name is not None:
            record_scope.bind(w, field)
        deferral.flush_if_late(w, name)
        checks.requirement(w, field, value)
    w.trusted.discard(value)
    w.literals.pop(value, None)


def _has_several_types(w: Encoder, field: Field) -> bool:
    """Whether the value that is given under the field's name may have been decoded as another type."""
    if field.name is None or field.value:
        return False
    namesakes = w.scope.table[field.name]
    return isinstance(field.type, t.Select) or any(getattr(it, "type", None) != field.type for it in namesakes)


def _refuse_respelling(w: Encoder, field: Field, value: str) -> None:
    from binschema.runtime.encode import preservation

    fields = [field, *(it for it in nodes_reached(w.module, field.type) if isinstance(it, Field))]
    inexact = {it.name for it in fields if nodes_of((t.Float, t.Scaled), it.type)}
    inferred = w.program.shared(inferred_fields, w.program.names, frozenset(w.reach.usages)) if inexact else ()
    rounded = frozenset(inexact - {it.name for it in fields if it.value or id(it) in inferred})
    arguments = w.progress.values, ascii(field.name), value, w.constant(rounded, "rounded")
    w.code.line(w.call(preservation.refuse_respelling, "cx", *arguments))


def _reads_own_offset(field: Field) -> bool:
    """Whether the field's length or default reads its own offset, so that the default waits until it is placed."""
    parts = [*walk(field.type), *walk(field.default)] if field.default and not field.value else []
    return e.OffsetOf(field.name or "") in parts


def _given(w: Encoder, field: Field, key: ExtrasKey) -> str:
    """The source of the value that the caller gave for the field."""
    values = w.progress.values
    if field.merges is not None:
        names = w.constant(field.merges, "merged")
        # Indices belong to a merged array, which brings no names, where the record has one.
        has_array = any(isinstance(it, Field) and it.merges == () for it in members_of(w.record.record.members))
        from binschema.runtime import mapping

        return w.call(mapping.merged_part, values, names, not (field.merges and has_array), w.stored(key, "merged"))
    if field.name is None:
        return "None"
    if (field.placement.slack or (field.placement.anchored and w.mode.holding)) and w.definition is w.program.root:
        offset = f"{w.position()} - {w.record.base}"
        return w.call(content.anchored, "cx", values, ascii(field.name), offset, w.fill_of(None), field.placement.slack)
    if w.layout.is_virtual(field.type):
        aliases.refuse_set(w, field.name, computed.text_of(field))
    zero = "False" if isinstance(field.type, t.Flag) else "0"
    return w.progress.fetched.get(id(field)) or w.given(
        field.name, zero if lengths.is_zero_if_omitted(w, field) else "None"
    )


def _choose(w: Encoder, field: Field, value: str, key: ExtrasKey) -> str:
    """Write the code that sets `value` to what is inferred ahead, else given, else the default.

    The result is the variable that holds the given value.
    """
    code, progress, plan = w.code, w.progress, w.progress.plan
    held, text = plan.held_by(field), _given(w, field, key)
    is_guessed = id(field) in plan.assumed or any(length.way is Way.TRACKED for length in held)
    given = value if not field.value else text if text == "None" else code.optional(f"given_{field.name}", text)
    if field.value and not (held or is_guessed):
        return given
    if field.value and w.mode.holding:
        stands = w.call(derivation.stands, "cx", given, True, checks.rule_of(w, field))
        code.when(f"{w.subject.held} and {given} is not None", stands)
    text = given if field.value else text
    is_unchanged = not (held or is_guessed or field.value)
    default = specialisation.chosen(w, field.default) if field.default and not field.value else None
    if source := lengths.evaluate_ahead(w, field, value, text):
        w.subject = w.subject._replace(inferred_from=source)
    elif text == "None" and default and not (calls_function(default) or _reads_own_offset(field) or is_guessed):
        code.line(f"{value} = {_default(w, field, default)}")
        w.literals[value] = specialisation.literal_keys(default) if is_unchanged else None
        if isinstance(field.type, t.Int) and not field.type.enum:
            w.trusted.add(value)
        default = None
    elif text in ("0", "False") and is_unchanged:
        code.line(f"{value} = {text}", value)
        w.subject = w.subject._replace(is_zero=True)
        w.trusted.add(value)
    else:
        code.line(f"{value} = {text}")
    if default:
        is_refused = " and cx.refusal is None" * calls_function(default)
        if is_unchanged and isinstance(default, e.Comprehension) and not is_refused:
            w.subject = w.subject._replace(is_default=code.optional("is_default", f"{value} is None"))
        if not _reads_own_offset(field):
            code.when(f"{value} is None{is_refused}", f"{value} = {_default(w, field, default)}")
        if isinstance(field.type, t.Int) and not (field.type.enum or is_refused or is_guessed):
            with code.block("else"):
                scalars.coerce_number(w, field.type, value)
            w.trusted.add(value)
    elif field.policy.payload and (field.value or not field.default):
        lengths.require_payload(w, field, value)
    if w.mode.holding and _is_table(w, field) and (count := getattr(field.type, "count", None)):
        resized = w.call(content.resized_table, "cx", progress.values, ascii(field.name), value, w.number(count))
        code.line(f"{value} = {resized}")
        progress.fetched.pop(id(field), None)
    if is_guessed and not is_plain_number(field) and not field.value:
        code.line(f"{progress.inference}.note({names_of(field)!a}, {value}, {field.merges is not None})")
    lengths.insert_ahead(w, field, value)
    if is_guessed:
        code.line(f"{value} = {progress.inference}.apply({names_of(field)!a}, {value}, {field.merges is not None})")
    if is_guessed and field.value and deferral.may_wait(w, field.value):
        code.line(f"{value} = cx.remembered.get({w.place()}, {value})")
    return given


def _is_table(w: Encoder, field: Field) -> bool:
    """Whether the field is an array of numbers that are each inferred, as in `sizes[@index]`."""
    is_array = isinstance(field.type, (t.Bytes, t.Array)) and not field.value
    return is_array and (field.name, None) in w.progress.plan.lengths


def _default(w: Encoder, field: Field, default: e.Expr) -> str:
    """The source of a field's default. A number or `{...}` that reads only variables is worked out once a run."""
    text, nodes = computed.fitted(w, field, default), walk(default)
    # The operators of 64 bits may warn, and a warning has the path of its field.
    is_fixed = all(isinstance(it, _SAME_ALL_RUN) and not getattr(it, "op", "").endswith("64") for it in nodes)
    is_small = isinstance(field.type, t.Int) or specialisation.literal_keys(default) is not None
    if not (is_fixed and is_small and needs_inputs(default)) or w.definition is w.program.root:
        return text
    key = ascii("$" + w.program.globals.reserve(field.name or "default"))
    return f"cx.known[{key}] if {key} in cx.known else cx.known.setdefault({key}, {text})"


def _write_value(w: Encoder, field: Field, value: str, given: str, key: ExtrasKey) -> None:
    plan, inference = w.progress.plan, w.progress.inference
    infer, compute = plan.step(field, "infer"), plan.step(field, "compute")
    at_start = w.keeping_position(field.value, field.value and field.default)

    def write() -> None:
        bits.write_at(w, field.type, w.word.shift, value, key) if w.word else w.write(field.type, value, key)

    if id(field) in plan.assumed:
        write()
        if infer:
            w.code.line(f"{inference}.written({names_of(field)!a}, {value}, {field.merges is not None})")
            if _is_table(w, field) and isinstance(field.type, t.Array):
                w.code.line(f"{inference}.read_from({field.name!a}, {value})")
            slots.postpone(w, infer, lambda: None)
    elif infer:
        is_slot = is_plain_number(field) and (not isinstance(field.type, t.VarInt) or id(field) in plan.spliced)
        (slots.write_inferred if is_slot else slots.write_twice)(w, field, infer, value, key)
    elif allocated := next((it for it in plan.held_by(field) if it.way is Way.ALLOCATED), None):
        from binschema.codegen.encode import offsets

        offsets.write_allocated(w, field, allocated, value, key)
    elif compute:
        _reserve(w, field, value, given, key, at_start)
        return
    elif field.value and not plan.held_by(field):
        if _is_raw(w, field):
            return
        with at_start:
            checks.compute(w, field, value, given, key)
        write()
    else:
        write()
    if compute:
        with at_start:
            slots.postpone(w, compute, lambda: checks.confirm(w, field, value, given))


def _is_raw(w: Encoder, field: Field) -> bool:
    """If the field is nameless bytes that need no conversion, write it and return True."""
    if not (
        field.name is None and field.value and field.type == t.Bytes() and w.emitter.kind_of(field.value) == e.BYTES
    ):
        return False
    with w.ranked():
        if isinstance(field.value, e.Const) and isinstance(field.value.value, bytes):
            w.append(w.source(field.value), len(field.value.value), computed=True)
        else:
            w.append(w.code.assign("stored", w.source(field.value)), None, computed=True)
    return True


def _reserve(w: Encoder, field: Field, value: str, given: str, key: ExtrasKey, at_start: Setting) -> None:
    """Write a slot for a field whose expression needs later members, and postpone filling it."""
    step = w.progress.plan.step(field, "compute")
    assert step and field.value
    w.code.line(f"{value} = 0")
    slot = slots.SlotWriter(w, field, step, w.layout.size(field.type))

    def fill() -> None:
        w.sync_for(field.value)
        with w.setting(data=slot.out, word=slot.word), at_start:
            checks.compute(w, field, value, given, key, slot)
        slot.fill(value, key)

    slots.postpone(w, step, fill, rebinds=True)

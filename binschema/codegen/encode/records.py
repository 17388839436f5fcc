"""Records and their fields: where each starts, what it is given, and what lies between them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.base.node import Node
from binschema.codegen import computed, record_scope, statements
from binschema.codegen.encode import aliases, bits, checks, sizes
from binschema.codegen.record_state import Key, Region
from binschema.codegen.source import Lazy
from binschema.expr import nodes as e
from binschema.expr.functions import align_up
from binschema.model import types as t
from binschema.model.gaps import Tiling
from binschema.model.lookup import is_hidden, is_inline, members_of, names_of
from binschema.model.members import Field, Let, Member
from binschema.model.sizing import is_free, placing_slope
from binschema.model.timing import reads_output
from binschema.runtime import mapping
from binschema.runtime.encode import derivation, keys, placement
from binschema.runtime.encode.inference import Floater
from binschema.runtime.locations import Site

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def write(w: Encoder, record: t.Record, given: str, target: str) -> None:
    code, members = w.code, list(members_of(record.members))
    names = frozenset(name for member in members if not is_hidden(member) for name in names_of(member))
    merges = any(isinstance(member, Field) and member.merges is not None for member in members)
    values_ = code.assign("values", w.call(keys.record, "cx", given, w.constant(names, "keys"), w.place, merges))
    extras, watched = Lazy.existing(code, values_), w.watched
    with record_scope.record(w, record, target, extras, w.place) as state:
        aliases.write_through(w, values_)
        sizes.foresee(w, values_)
        body, closing = record_scope.split(w, record)
        _write_members(w, body, Key(extras, "$"), record.fill)
        w.back()
        if record.align > 1:
            stop = f"{state.base} + {w.call(align_up, f'p - {state.base}', record.align)}"
            w.pad(stop, record.fill, w.stored(Key(extras, "$"), "align"))
        record_scope.mark_end(w)
        statements.members(w, closing)
        stored = {name: Site(name, m.span) for m in members if not _is_derived(w, m) for name in names_of(m)}
    if merges or stored.keys() - state.certain:
        code.line(w.call(keys.all_used, "cx", w.place, values_, target, w.constant(stored, "sites")))
    w.watched = watched


def _is_derived(w: Encoder, member: Field | Let) -> bool:
    return not aliases.target_of(w, member) if isinstance(member, Let) else w.layout.is_virtual(member.type)


def write_inline(w: Encoder, inline: t.Inline, key: Key) -> None:
    state = w.record
    outer, state.region = state.region, Region(w.code, "p")
    _write_members(w, inline.members, key, w.fill)
    state.region = outer


def _write_members(w: Encoder, members: tuple[Member, ...], key: Key, fill: int) -> None:
    """The members, and the position after the furthest of them."""
    code, region = w.code, w.record.region
    if w.word or not Tiling.of(members, w.layout):
        statements.members(w, members)
        return
    region.spans, region.floating = code.assign("spans", "[]"), code.assign("floating", "[]")
    statements.members(w, members)
    w.back()
    arguments = w.data, region.base, "p", region.spans, region.floating, fill, w.stored(key, "gaps")
    code.line(f"p = {w.call(placement.close_record, 'cx', *arguments)}")


@contextmanager
def _placed(w: Encoder, field: Field, given: str, key: Key) -> Iterator[None]:
    """Around the writing of a field: its own position, if it has one."""
    code, region = w.code, w.record.region
    if field.placement.at is not None:
        cursor, base = code.assign("cursor", "p"), "0" if field.placement.absolute else region.base
        start = code.assign(
            "start", w.call(placement.start_at, "cx", w.place, base, w.size(field.placement.at, "offset"))
        )
        code.line(f"p = {start}")
    align = "1" if field.placement.align is None else w.size(field.placement.align)
    if field.placement.align is not None:
        stop = f"{region.base} + {w.call(align_up, f'p - {region.base}', align)}"
        w.pad(stop, w.fill_of(None), w.stored(key, "align"))
    yield
    if field.placement.at is None:
        return
    spans = "cx.islands" if field.placement.absolute else region.spans
    fixed = f"{spans}.append(({start}, p))"
    if slope := placing_slope(w.scope, field):
        term = code.assign("term", sizes.term(w, slope))
        wanted = "True" if field.placement.floats or field.name is None else f"{given} is not None"
        floater = w.call(Floater, w.place, term, start, "p", wanted, align)
        with code.block(f"if {term}.place in cx.infer.omitted"):
            code.line(f"{'cx.floating' if field.placement.absolute else region.floating}.append({floater})")
        with code.block("else"):
            code.line(fixed)
            code.when("cx.forced is not None", f"cx.movable.append(({floater}, {spans}))")
    else:
        code.line(fixed)
    code.line(f"p = {cursor}")


def write_field(w: Encoder, field: Field) -> None:
    code, state, name = w.code, w.record, field.name
    key = state.key(field)
    target = code.fresh("part") if name is None else state.locals[name]
    outer = w.watched, w.plain, w.field_fill, w.field_at
    w.watched = w.is_read(name) or field.requires is not None
    w.plain, w.field_fill, w.field_at = state.plain.get(name or ""), field.placement.fill, field.placement.at
    with w.at(f"({state.at}, {w.site(field, name)})"):
        given = _given(w, field, key)
        if w.word:
            bits.write_field(w, field, given, target, key)
        else:
            with _placed(w, field, given, key):
                _write_value(w, field, given, target, key)
        w.watched, w.plain, w.field_fill, w.field_at = outer
        if field.merges is not None:
            record_scope.merge(w, field, target, "{}", key)
        if name is not None:
            record_scope.bind(w, field)
        checks.requirement(w, field, target)


def _given(w: Encoder, field: Field, key: Key) -> str:
    """The variable that holds what the values say of the field."""
    values_ = w.record.extras.name
    if field.merges is not None:
        names = w.constant(field.merges, "merged")
        # Indices belong to a merged array, which brings no names, where the record has one.
        has_array = any(isinstance(m, Field) and m.merges == () for m in members_of(w.record.record.members))
        arguments = values_, names, not (field.merges and has_array), w.stored(key, "merged")
        return w.code.assign("merged", w.call(mapping.merged_part, *arguments))
    if field.name is None:
        return "None"
    if w.layout.is_virtual(field.type):
        _refuse_set(w, field)
    return w.code.assign(f"given_{field.name}", f"{values_}.get({field.name!a})")


def _refuse_set(w: Encoder, node: Node) -> None:
    w.code.when("cx.forced", w.call(derivation.refuse_set, "cx", w.place, w.emitter.literal(computed.text_of(node))))


def chosen(w: Encoder, field: Field, given: str) -> str:
    """The variable that holds the value of a field without an expression: inferred, given or its default."""
    default = computed.fitted(w, field, field.default) if field.default else None
    if field.name is not None and w.is_read(field.name) and is_free(w.scope, field):
        return w.code.assign("chosen", f"cx.infer.take({w.place}, {given}{f', lambda: {default}' if default else ''})")
    if default:
        return w.code.assign("chosen", f"{given} if {given} is not None else ({default})" if field.name else default)
    if field.policy.payload:
        sizes.require_payload(w, field, given)
    return given if field.name or field.merges is not None or is_inline(field) else w.code.assign("omitted", given)


def _write_value(w: Encoder, field: Field, given: str, target: str, key: Key) -> None:
    span = w.record.spans.get(field.name or "")
    if span:
        w.code.line(f"{span[0]} = p")
    if field.value is not None:
        checks.write_derived(w, field, given, lambda value: w.write(field.type, value, target, key))
    else:
        place = w.place
        # What is merged has no step of its own in the tree.
        w.place = w.record.at if field.merges is not None else place
        w.write(field.type, chosen(w, field, given), target, key)
        w.place = place
    if span:
        w.code.line(f"{span[1]} = p")


def write_let(w: Encoder, let: Let) -> None:
    code, local = w.code, w.record.locals[let.name]
    with w.at(f"({w.record.at}, {w.site(let, None if let.hidden else let.name)})"):
        if not (let.hidden or aliases.target_of(w, let)):
            _refuse_set(w, let.value)
        if not (reads_output(let.value) and w.definition.semantics.looks_ahead):
            code.line(f"{local} = {record_scope.let_value(w, let)}")
            if isinstance(let.value, e.Const) and not let.hidden:
                signed = isinstance(let.value.value, int) and let.value.value < 0
                enum = w.scalar_name(t.Int(64, signed, enum=let.value.enum)) if let.value.enum else None
                given = f"{w.record.extras.name}.get({let.name!a})"
                code.line(w.call(derivation.hold_to, "cx", w.place, local, given, enum))
        else:
            # Its users in the record have its expression instead. Others get its value from the next layout.
            code.line(f"{local} = cx.infer.take({w.place}, {w.source(e.Const(0))})")
            if let.name in w.reach.attrs or let.requires:
                compute = f"lambda: {record_scope.let_value(w, let)} or 0"
                code.line(f"cx.defer({w.place}, {w.data}, (p, p), {compute}, True, None, {local})")
        record_scope.bind(w, let)
        checks.requirement(w, let, local)

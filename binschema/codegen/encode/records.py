"""Records and their fields: where each starts, what it is given, and what lies between them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.codegen import statements, trees, values
from binschema.codegen.code import Lazy
from binschema.codegen.encode import aliases, bits, checks, sizes
from binschema.codegen.state import Key, Region
from binschema.expr import nodes as e
from binschema.expr.functions import align_up
from binschema.model import types as t
from binschema.model.gaps import Placement
from binschema.model.lookup import is_hidden, is_inline, members_of, names_of
from binschema.model.members import Field, Let, Member
from binschema.model.sizing import is_free, placing_slope
from binschema.model.timing import reads_output
from binschema.node import Node
from binschema.runtime import deriving, keys, mapping, placing
from binschema.runtime.inference import Floater
from binschema.runtime.places import Site

if TYPE_CHECKING:
    from binschema.codegen.encode.function import Encoder


def write(g: Encoder, record: t.Record, given: str, target: str) -> None:
    code, members = g.code, list(members_of(record.members))
    names = frozenset(name for member in members if not is_hidden(member) for name in names_of(member))
    merges = any(isinstance(member, Field) and member.merges is not None for member in members)
    values_ = code.assign("values", g.call(keys.record, "cx", given, g.constant(names, "keys"), g.place, merges))
    extras, watched = Lazy.existing(code, values_), g.watched
    with trees.record(g, record, target, extras, g.place) as state:
        aliases.write_through(g, values_)
        sizes.foresee(g, values_)
        body, closing = trees.split(g, record)
        _write_members(g, body, Key(extras, "$"), record.fill)
        g.back()
        if record.align > 1:
            stop = f"{state.base} + {g.call(align_up, f'p - {state.base}', record.align)}"
            g.pad(stop, record.fill, g.stored(Key(extras, "$"), "align"))
        trees.mark_end(g)
        statements.members(g, closing)
        stored = {name: Site(name, m.span) for m in members if not _is_derived(g, m) for name in names_of(m)}
    if merges or stored.keys() - state.certain:
        code.line(g.call(keys.all_used, "cx", g.place, values_, target, g.constant(stored, "sites")))
    g.watched = watched


def _is_derived(g: Encoder, member: Field | Let) -> bool:
    return not aliases.target_of(g, member) if isinstance(member, Let) else g.layout.is_virtual(member.type)


def write_inline(g: Encoder, inline: t.Inline, key: Key) -> None:
    state = g.record
    outer, state.region = state.region, Region(g.code, "p")
    _write_members(g, inline.members, key, g.fill)
    state.region = outer


def _write_members(g: Encoder, members: tuple[Member, ...], key: Key, fill: int) -> None:
    """The members, and the position after the furthest of them."""
    code, region = g.code, g.record.region
    if g.word or not Placement.of(members, g.layout):
        statements.members(g, members)
        return
    region.spans, region.floating = code.assign("spans", "[]"), code.assign("floating", "[]")
    statements.members(g, members)
    g.back()
    arguments = g.data, region.base, "p", region.spans, region.floating, fill, g.stored(key, "gaps")
    code.line(f"p = {g.call(placing.close_record, 'cx', *arguments)}")


@contextmanager
def _placed(g: Encoder, field: Field, given: str, key: Key) -> Iterator[None]:
    """Around the writing of a field: its own position, if it has one."""
    code, region = g.code, g.record.region
    if field.at is not None:
        cursor, base = code.assign("cursor", "p"), "0" if field.absolute else region.base
        start = code.assign("start", g.call(placing.start_at, "cx", g.place, base, g.size(field.at, "offset")))
        code.line(f"p = {start}")
    align = "1" if field.align is None else g.size(field.align)
    if field.align is not None:
        stop = f"{region.base} + {g.call(align_up, f'p - {region.base}', align)}"
        g.pad(stop, g.fill_of(None), g.stored(key, "align"))
    yield
    if field.at is None:
        return
    spans = "cx.islands" if field.absolute else region.spans
    fixed = f"{spans}.append(({start}, p))"
    if slope := placing_slope(g.scope, field):
        term = code.assign("term", sizes.term(g, slope))
        wanted = "True" if field.floats or field.name is None else f"{given} is not None"
        floater = g.call(Floater, g.place, term, start, "p", wanted, align)
        with code.block(f"if {term}.place in cx.infer.omitted"):
            code.line(f"{'cx.floating' if field.absolute else region.floating}.append({floater})")
        with code.block("else"):
            code.line(fixed)
            code.when("cx.forced is not None", f"cx.movable.append(({floater}, {spans}))")
    else:
        code.line(fixed)
    code.line(f"p = {cursor}")


def write_field(g: Encoder, field: Field) -> None:
    code, state, name = g.code, g.record, field.name
    key = state.key(field)
    target = code.fresh("part") if name is None else state.locals[name]
    outer = g.watched, g.plain, g.field_fill, g.field_at
    g.watched = g.is_read(name) or field.requires is not None
    g.plain, g.field_fill, g.field_at = state.plain.get(name or ""), field.fill, field.at
    with g.at(f"({state.at}, {g.site(field, name)})"):
        given = _given(g, field, key)
        if g.word:
            bits.write_field(g, field, given, target, key)
        else:
            with _placed(g, field, given, key):
                _write_value(g, field, given, target, key)
        g.watched, g.plain, g.field_fill, g.field_at = outer
        if field.merges is not None:
            trees.merge(g, field, target, "{}", key)
        if name is not None:
            trees.bind(g, field)
        checks.requirement(g, field, target)


def _given(g: Encoder, field: Field, key: Key) -> str:
    """The variable that holds what the values say of the field."""
    values_ = g.record.extras.name
    if field.merges is not None:
        names = g.constant(field.merges, "merged")
        # Indices belong to a merged array, which brings no names, where the record has one.
        has_array = any(isinstance(m, Field) and m.merges == () for m in members_of(g.record.record.members))
        arguments = values_, names, not (field.merges and has_array), g.stored(key, "merged")
        return g.code.assign("merged", g.call(mapping.merged_part, *arguments))
    if field.name is None:
        return "None"
    if g.layout.is_virtual(field.type):
        _refuse_set(g, field)
    return g.code.assign(f"given_{field.name}", f"{values_}.get({field.name!a})")


def _refuse_set(g: Encoder, computed: Node) -> None:
    g.code.when("cx.forced", g.call(deriving.refuse_set, "cx", g.place, g.emitter.literal(values.text_of(computed))))


def chosen(g: Encoder, field: Field, given: str) -> str:
    """The variable that holds the value of a field without an expression: inferred, given or its default."""
    default = values.fitted(g, field, field.default) if field.default else None
    if field.name is not None and g.is_read(field.name) and is_free(g.scope, field):
        return g.code.assign("chosen", f"cx.infer.take({g.place}, {given}{f', lambda: {default}' if default else ''})")
    if default:
        return g.code.assign("chosen", f"{given} if {given} is not None else ({default})" if field.name else default)
    if field.payload:
        sizes.require_payload(g, field, given)
    return given if field.name or field.merges is not None or is_inline(field) else g.code.assign("omitted", given)


def _write_value(g: Encoder, field: Field, given: str, target: str, key: Key) -> None:
    span = g.record.spans.get(field.name or "")
    if span:
        g.code.line(f"{span[0]} = p")
    if field.value is not None:
        checks.write_derived(g, field, given, lambda value: g.write(field.type, value, target, key))
    else:
        place = g.place
        # What is merged has no step of its own in the tree.
        g.place = g.record.at if field.merges is not None else place
        g.write(field.type, chosen(g, field, given), target, key)
        g.place = place
    if span:
        g.code.line(f"{span[1]} = p")


def write_let(g: Encoder, let: Let) -> None:
    code, local = g.code, g.record.locals[let.name]
    with g.at(f"({g.record.at}, {g.site(let, None if let.hidden else let.name)})"):
        if not (let.hidden or aliases.target_of(g, let)):
            _refuse_set(g, let.value)
        if not (reads_output(let.value) and g.definition.typing == "checked"):
            code.line(f"{local} = {trees.let_value(g, let)}")
            if isinstance(let.value, e.Const) and not let.hidden:
                signed = isinstance(let.value.value, int) and let.value.value < 0
                enum = g.scalar_name(t.Int(64, signed, enum=let.value.enum)) if let.value.enum else None
                given = f"{g.record.extras.name}.get({let.name!a})"
                code.line(g.call(deriving.hold_to, "cx", g.place, local, given, enum))
        else:
            # Its users in the record have its expression instead. Others get its value from the next layout.
            code.line(f"{local} = cx.infer.take({g.place}, {g.source(e.Const(0))})")
            if let.name in g.survey.attrs or let.requires:
                compute = f"lambda: {trees.let_value(g, let)} or 0"
                code.line(f"cx.defer({g.place}, {g.data}, (p, p), {compute}, True, None, {local})")
        trees.bind(g, let)
        checks.requirement(g, let, local)

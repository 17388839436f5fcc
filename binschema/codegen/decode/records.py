"""Records and their fields: where each starts, and what lies between them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.codegen import statements, trees
from binschema.codegen.code import Lazy
from binschema.codegen.decode import checks
from binschema.codegen.state import Key, Region
from binschema.expr import nodes as e
from binschema.expr.emit import SUM
from binschema.expr.fold import constant
from binschema.expr.functions import align_up
from binschema.model import types as t
from binschema.model.gaps import Placement
from binschema.model.lookup import is_inline
from binschema.model.members import Field, Let, Member
from binschema.node import walk
from binschema.runtime.reading import outside, unaligned

if TYPE_CHECKING:
    from binschema.codegen.decode.function import Decoder


def read(d: Decoder, record: t.Record, target: str) -> None:
    extras, shares, d.shares = Lazy(d.code, "extras", "{}"), d.shares, False
    with trees.record(d, record, target, extras, "None") as state:
        stored, closing = trees.split(d, record)
        _read_members(d, stored, Key(extras, "$"), record.fill)
        if record.align > 1:
            _align(d, state.base, str(record.align), Key(extras, "$"), record.fill)
        trees.mark_end(d)
        statements.members(d, closing)
        checks.close(d)
    if extras.made:
        d.code.when(extras.made, f"{target}.update({extras.made})")
    d.shares = shares


def read_inline(d: Decoder, inline: t.Inline, key: Key) -> None:
    state = d.record
    outer, state.region = state.region, Region(d.code, d.position())
    _read_members(d, inline.members, key, d.fill)
    state.region = outer


def _align(d: Decoder, base: str, multiple: str, key: Key, fill: int) -> None:
    stop = d.code.assign("stop", f"{base} + {d.call(align_up, f'{d.position()} - {base}', multiple)}")
    d.code.when(f"{stop} > {d.end}", f"raise {d.call(unaligned, multiple, base, d.position(), d.end)}")
    d.keep_fill(key, "align", stop, fill)


def _read_members(d: Decoder, members: tuple[Member, ...], key: Key, fill: int) -> None:
    """The members, and the position after the furthest of them."""
    code, region = d.code, d.record.region
    placement = region.placement = None if d.word else Placement.of(members, d.layout)
    if placement is None:
        statements.members(d, members)
        return
    region.top = code.assign("top", f"{region.base} + {placement.least}")
    if placement.has_gaps and d.lossless:
        region.spans = code.assign("spans", "[]")
    d.cursor = (region.base, 0)
    statements.members(d, members)
    if placement.has_sequence:
        code.line(f"{region.top} = max({region.top}, {d.position()})")
        if region.spans:
            code.line(f"{region.spans}.append(({region.base}, {d.position()}))")
    if region.spans:
        arguments = (key.extras.name, key.source("gaps"), d.data, region.base, region.top, region.spans, str(fill))
        code.line(f"cx.keep_gaps({', '.join(arguments)})")
    d.cursor = (region.top, 0)


@contextmanager
def _placed(d: Decoder, field: Field, key: Key) -> Iterator[None]:
    """Around the reading of a field: its own position, if it has one, and the window that it may take."""
    code, region, end = d.code, d.record.region, d.end
    cursor, offset, lossless = d.cursor, constant(field.at), d.lossless
    if field.at is not None:
        cursor = (d.hold("cursor"), 0) if cursor[0] == "p" else cursor
        base = "cx.origin" if field.absolute else region.base
        end = f"len({d.data})" if field.absolute else end
        if offset is not None and offset >= 0 and not field.absolute and d.layout.least(field.type):
            d.cursor = (base, offset)
        else:
            distance = d.size(field.at, "offset")
            d.cursor = (code.assign("start", f"{base} + {distance}"), 0)
            if d.traced:
                code.line(f"cx.move(max({d.position()}, {base}))")
            failure = d.call(outside, distance, f"{end} - {base}")
            code.when(f"not {base} <= {d.position()} <= {end}", f"raise {failure}")
        if region.placement and id(field) in region.placement.covered:
            d.lossless = False
    before = d.cursor
    if field.align is not None:
        _align(d, region.base, d.size(field.align), key, d.fill_of(None))
    if field.reserve is not None and field.reserve != e.Const(0):
        end = code.assign("limit", f"max({d.position()}, {end} - max({d.number(field.reserve, SUM + 1)}, 0))")
    if d.traced and d.cursor != cursor:
        code.line(f"cx.move({d.position()})")
    with d.within(end):
        yield
    if field.at is None:
        return
    span = f"({before[0]} + {before[1]}, {d.position()})"
    if field.absolute:
        code.line(f"cx.islands.append({span})")
    elif region.placement:
        if region.spans:
            code.line(f"{region.spans}.append({span})")
        if not (d.cursor[0] == region.base and d.cursor[1] <= region.placement.least):
            code.when(f"{d.position()} > {region.top}", f"{region.top} = {d.position()}")
    d.cursor, d.lossless = cursor, lossless


def read_field(d: Decoder, field: Field) -> None:
    state, name = d.record, field.name
    key = state.key(field)
    target = d.code.fresh("part") if name is None else state.locals[name]
    outer = d.stream, d.copies, d.plain, d.field_fill
    if name is not None:
        d.stream = d.stream[1:] if d.stream and d.stream[0] == name else None
        d.copies = d.is_read(name) or field.requires is not None
    elif not (is_inline(field) or (field.merges and d.stream and d.stream[0] in field.merges)):
        d.stream = None
    d.plain, d.field_fill, span = state.plain.get(name or ""), field.fill, state.spans.get(name or "")
    d.enter_member(field, name, field.type)
    with _placed(d, field, key):
        if span:
            d.code.line(f"{span[0]} = {d.position()}")
        start = d.hold("start") if field.value and e.Position() in walk(field.value) else None
        d.ready = d.loaded.pop(id(field), None)
        if notes := d.picked.get(id(field)):
            d.code.line(f"cx.notes = {notes}")
        d.read(field.type, target, key)
        if notes:
            d.code.line("cx.notes = False")
        if span:
            d.code.line(f"{span[1]} = {d.position()}")
        checks.marker(d, field, target)
        if field.merges is not None:
            trees.merge(d, field, target, state.extras.name, key)
        mark = d.leave("None" if is_inline(field) else target, d.scope.kind_of_type(field.type))
    d.stream, d.copies, d.plain, d.field_fill = outer
    checks.field(d, field, target, mark, start)


def read_let(d: Decoder, let: Let) -> None:
    local = d.record.locals[let.name]
    d.enter_member(let, None if let.hidden else let.name, None)
    d.code.line(f"{local} = {trees.let_value(d, let)}")
    mark = d.leave(local)
    trees.bind(d, let)
    checks.requirement(d, let, local, mark)

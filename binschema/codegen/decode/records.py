"""Writes the code that decodes records: where each field starts, and the padding and gaps between them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.codegen import record_scope, statements
from binschema.codegen.decode import checks, lookahead, regions
from binschema.codegen.decode.lazy_members import in_stream
from binschema.codegen.record_state import ExtrasKey, RegionState
from binschema.codegen.source import LazyLocal
from binschema.expr import nodes as e
from binschema.expr.emit import SUM
from binschema.expr.fold import constant
from binschema.expr.functions import align_up
from binschema.model import types as t
from binschema.model.gaps import Tiling, is_payload
from binschema.model.layout import split_at_end
from binschema.model.lookup import is_inline
from binschema.model.members import Field, Let, Member, Region
from binschema.runtime.decode.regions import Area, attempted
from binschema.runtime.decode.state import outside, unaligned

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


def read(w: Decoder, record: t.Record, target: str) -> None:
    extras, shares, w.shares = LazyLocal(w.code, "extras", "{}"), w.shares, False
    with record_scope.record(w, record, target, extras) as state:
        stored, closing = split_at_end(record)
        is_top = w.reach.has_regions and record is w.definition.type
        is_host = is_top and w.program.regions.is_host(w.definition)
        if is_top:
            regions.declare_sources(w)
        _read_members(
            w, regions.find_pools(w, stored) if is_top else stored, ExtrasKey(extras, "$"), record.fill, is_host
        )
        if is_top:
            regions.keep_pools(w)
        if record.align > 1:
            align(w, state.base, str(record.align), ExtrasKey(extras, "$"), record.fill)
        record_scope.mark_end(w)
        statements.members(w, closing)
        checks.close(w)
    if extras.made:
        w.code.when(extras.made, f"{target}.update({extras.made})")
    w.shares = shares


def read_inline(w: Decoder, inline: t.Inline, key: ExtrasKey) -> None:
    state = w.record
    outer, state.region = state.region, RegionState(w.code, w.position())
    _read_members(w, inline.members, key, w.fill)
    state.region = outer


def align(w: Decoder, base: str, multiple: str, key: ExtrasKey, fill: int) -> None:
    stop = w.code.assign("stop", f"{base} + {w.call(align_up, f'{w.position()} - {base}', multiple)}")
    w.code.when(f"{stop} > {w.end}", f"raise {w.call(unaligned, multiple, base, w.position(), w.end)}")
    w.keep_fill(key, "align", stop, fill)


def _read_members(w: Decoder, members: tuple[Member, ...], key: ExtrasKey, fill: int, is_host: bool = False) -> None:
    """Write the code that reads the members, and moves the position past the furthest of them.

    A record that `is_host` also holds members that other records declare.
    """
    code, region = w.code, w.record.region
    tiling = region.tiling = None if w.word else Tiling.of(members, w.layout)
    if is_host:
        tiling = region.tiling = (tiling or Tiling(0, True, True, frozenset()))._replace(has_gaps=True)
    if tiling is None:
        statements.members(w, members)
        return
    region.top = code.assign("top", f"{region.base} + {tiling.least}")
    if (tiling.has_gaps and (w.lossless or w.usage.looks_ahead)) or is_host:
        region.spans = code.assign("spans", "[]")
    if is_host:
        area = code.assign("area", w.call(Area, w.data, region.base, w.end, region.spans))
        code.line(f"{w.record.frame}.regions[None] = {area}")
    w.cursor = (region.base, 0)
    statements.members(w, members)
    if tiling.has_sequence:
        code.line(f"{region.top} = max({region.top}, {w.position()})")
        if region.spans:
            code.line(f"{region.spans}.append(({region.base}, {w.position()}, -1))")
    if is_host:
        code.line(f"{region.top} = max({region.top}, {area}.top)")
    stop = lookahead.keep_footer(w, members, key, fill) or region.top
    if region.spans and w.lossless:
        arguments = (key.extras.name, key.source("gaps"), w.data, region.base, stop, region.spans, str(fill))
        code.line(f"cx.keep_gaps({', '.join(arguments)})")
    w.cursor = (region.top, 0)


@contextmanager
def placed(w: Decoder, field: Field, key: ExtrasKey) -> Iterator[None]:
    """Wrap the reading of a field in the code for its offset, its alignment and the window that it may take."""
    code, region, end = w.code, w.record.region, w.end
    cursor, offset, lossless = w.cursor, constant(field.placement.at), w.lossless
    if field.placement.at is not None:
        cursor = (w.hold("cursor"), 0) if cursor[0] == "p" else cursor
        base = "cx.origin" if field.placement.absolute else region.base
        end = f"len({w.data})" if field.placement.absolute else end
        if offset is not None and offset >= 0 and not field.placement.absolute and w.layout.least(field.type):
            w.cursor = (base, offset)
        else:
            distance = w.size(field.placement.at, "offset")
            w.cursor = (code.assign("start", f"{base} + {distance}"), 0)
            if w.traced:
                code.line(f"cx.move(max({w.position()}, {base}))")
            failure = w.call(outside, distance, f"{end} - {base}")
            code.when(f"not {base} <= {w.position()} <= {end}", f"raise {failure}")
        if region.tiling and id(field) in region.tiling.covered:
            w.lossless = False
    before = w.cursor
    if field.placement.align is not None:
        align(w, region.base, w.size(field.placement.align), key, w.fill_of(None))
    if field.placement.reserve is not None and field.placement.reserve != e.Const(0):
        end = code.assign("limit", f"max({w.position()}, {end} - max({w.number(field.placement.reserve, SUM + 1)}, 0))")
    if w.traced and w.cursor != cursor:
        code.line(f"cx.move({w.position()})")
    with w.within(end):
        yield
    if field.placement.at is None:
        return
    span = f"({before[0]} + {before[1]}, {w.position()}, {w.record.number_of(field)})"
    if field.placement.absolute:
        code.line(f"cx.absolutes.append({span})")
    elif region.tiling:
        if region.spans:
            code.line(f"{region.spans}.append({span})")
        if not (w.cursor[0] == region.base and w.cursor[1] <= region.tiling.least):
            code.when(f"{w.position()} > {region.top}", f"{region.top} = {w.position()}")
    w.cursor, w.lossless = cursor, lossless


def read_field(w: Decoder, field: Field) -> None:
    state, name = w.record, field.name
    key = state.key(field)
    if w.skims and field.placement.region:
        # One that lies in its parent may enlarge that, and so move what comes after.
        if w.locates or field.placement.region == Region("parent"):
            regions.locate(w, field, key)
        w.code.line(f"{state.locals[name or '']} = None")
        state.certain.discard(name or "")
        return
    target = w.code.fresh("part") if name is None else state.locals[name]
    outer = w.stream, w.copies, w.plain, w.field_fill
    if name is not None:
        w.stream = w.stream[1:] if w.stream and w.stream[0] == name else None
        w.copies = w.is_needed(field)
    elif not (is_inline(field) or (field.merges and w.stream and w.stream[0] in field.merges)):
        w.stream = None
    w.plain, w.field_fill = state.plain.get(name or ""), field.placement.fill
    is_pool, shares = field.placement.pool is not None, w.shares
    w.enter_member(field, None if is_pool else name, field.type)
    located = regions.elsewhere if field.placement.region else in_stream if field.placement.stream else placed
    with located(w, field, key):
        holds_views = bool(state.region.spans and name and not field.placement.at and is_payload(field, w.layout))
        first = w.hold("start") if is_pool or holds_views else ""
        statements.mark_span(w, name, w.position(), None)
        if field.placement.anchored:
            # An edited tree keeps the size too, where the bytes are slack.
            w.keep(key, "offset", "True" if field.placement.slack else "cx.for_patch", f"{w.position()} - {state.base}")
        at_start = w.keeping_position(field.value)
        w.ready = w.loaded.pop(id(field), None)
        if notes := w.picked.get(id(field)):
            w.code.line(f"cx.notes = {notes}")
        with w.setting(shares=shares or is_pool):
            if isinstance(field.type, t.Window) and regions.can_pass_over(w, field):
                w.cursor = (w.claim(field.type.size), 0)
                w.code.line(f"{target} = None")
            else:
                w.read(field.type, target, key)
        if is_pool:
            regions.note_pool(w, field, first)
        elif holds_views:
            base = state.region.base
            w.keep(key, "span", "cx.for_patch", f"({first} - {base}, {w.position()} - {base})")
        if notes:
            w.code.line("cx.notes = False")
        statements.mark_span(w, name, None, w.position())
        checks.marker(w, field, target)
        if field.merges is not None:
            record_scope.merge(w, field, target, state.extras.name, key)
        mark = w.leave("None" if is_inline(field) else target, w.scope.kind_of_type(field.type))
    w.stream, w.copies, w.plain, w.field_fill = outer
    checks.field(w, field, target, mark, at_start)


def read_let(w: Decoder, let: Let) -> None:
    local = w.record.locals[let.name]
    if w.skims:
        # It may need a member that was left out. Then the layout does not need it, or cannot be found.
        value = w.call(attempted, w.closure(record_scope.let_value(w, let), let.value))
        w.code.line(f"{local} = {None if regions.measures_elsewhere(w, let.value) else value}")
        record_scope.bind(w, let)
        w.scope.bound.pop(let.name, None)
        return
    w.enter_member(let, None if let.hidden else let.name, None)
    w.code.line(f"{local} = {record_scope.let_value(w, let)}")
    mark = w.leave(local)
    record_scope.bind(w, let)
    checks.requirement(w, let, local, mark)

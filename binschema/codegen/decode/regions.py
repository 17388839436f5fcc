"""Writes the code that decodes members which lie in a region outside their record, and the pools that hold them.

A pool must be found before its members are read. One that is declared after them is read early if its place is
known by then. Otherwise the record is first *skimmed*: decoded without such members and without checks, as far as
the pool. A skim passes over a field that has a size, if the layout does not need its value.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.base.node import Node, children, nodes_of, walk
from binschema.codegen.enclosures import region_of
from binschema.codegen.record_state import ExtrasKey
from binschema.expr import nodes as e
from binschema.expr.functions import align_up
from binschema.model import types as t
from binschema.model.lookup import content, members_of, names_of
from binschema.model.members import Assert, Field, Member, Region
from binschema.model.regions import lies_in_region, pools_of
from binschema.model.timing import looks_ahead
from binschema.runtime.decode.regions import ELSEWHERE, Area, keep_pool
from binschema.runtime.decode.state import outside, unaligned

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


def find_pools(w: Decoder, members: tuple[Member, ...]) -> tuple[Member, ...]:
    """Order a record's members so that each pool is read before its users, or write a skim where that cannot be."""
    order, needs_skim = list(members), False
    for pool in pools_of(w.record.record):
        place = next(index for index, member in enumerate(order) if member is pool)
        users = [index for index in range(place) if w.program.regions.fills(w.definition, order[index], pool.name)]
        if not users:
            continue
        ahead = {name for member in members_of(order[users[0] :]) for name in names_of(member)}
        parts = [pool.placement.at, pool.placement.align, getattr(pool.type, "size", None)]
        if pool.placement.at and not any(part and looks_ahead(part, ahead) for part in parts):
            order.insert(users[0], order.pop(place))
        else:
            needs_skim = True
    if needs_skim and not w.skims:
        arguments = ["cx", w.data, w.position(), w.end, w.up, *w.parameters.values()]
        state = w.code.assign("state", "cx.state()")
        w.code.line(f"{w.record.frame}.regions.update({w.skimmer()}({', '.join(arguments)}))")
        w.code.line(f"cx.abandon({state}, None)")
    return tuple(order)


def declare_sources(w: Decoder) -> None:
    """Write a variable for the data of each measured member of a region, as a check before it may read that."""
    for name in w.record.spans if _has_other_data(w) else ():
        if any(map(lies_in_region, w.scope.table.get(name, ()))):
            w.record.sources[name] = w.code.optional(f"{name}_data", w.data)


def measures_elsewhere(w: Decoder, expr: e.Expr) -> bool:
    """Whether an expression needs the span of one of its record's members that lies in a region."""
    names = (it.name for it in nodes_of((e.Stored, e.OffsetOf), expr) if not it.owner)
    return any(lies_in_region(member) for name in names for member in w.scope.table.get(name, ()))


def _has_other_data(w: Decoder) -> bool:
    """Whether a record may lie in other data than a region around it."""
    return bool(w.reach.kinds & {t.Coded, t.Over, t.Trimmed})


def can_pass_over(w: Decoder, field: Field) -> bool:
    """Whether a skim has no use for the value of a field."""
    if not (w.finds_pools and w.scope.record is w.definition.type and field.name) or field.name in w.reach.outer:
        return False
    return not _lays_out(field.name, w.record.record)


def _lays_out(name: str, node: Node) -> bool:
    """Whether anything but a check reads the member so named."""
    if isinstance(node, Assert):
        return False
    if isinstance(node, e.Ref):
        return node.name == name
    parts = (node.type, node.placement) if isinstance(node, Field) else children(node)
    return any(_lays_out(name, part) for part in parts)


def note_pool(w: Decoder, pool: Field, start: str) -> None:
    """Write the code that registers a pool, which runs from `start` to the position."""
    area = w.call(Area, w.data, start, w.position())
    w.code.line(f"{w.record.frame}.regions.setdefault({pool.name!a}, {area})")
    w.found_pools += 1
    if (
        w.finds_pools
        and w.scope.parent
        and not w.scope.parent.record
        and w.found_pools == len(pools_of(w.record.record))
    ):
        w.code.line(f"return {w.record.frame}.regions")


def keep_pools(w: Decoder) -> None:
    """Write the code that keeps each pool's unowned bytes under a `$` key, once all its members have been read."""
    for pool in pools_of(w.record.record) if w.lossless else ():
        key, fill = ExtrasKey(w.record.extras, f"${pool.name}"), pool.placement.fill
        arguments = key.extras.name, key.source("gaps"), region_of(w, Region("self", pool.name))
        is_fixed = w.layout.size(pool.type) is not None
        w.code.line(w.call(keep_pool, "cx", *arguments, w.fill if fill is None else fill, is_fixed))


def locate(w: Decoder, field: Field, key: ExtrasKey) -> None:
    """Write the code that notes a member's span in its region. Bytes and text of a stated size are not read."""
    is_opaque = isinstance(content(field.type), (t.Bytes, t.Text))
    with elsewhere(w, field, key):
        match field.type:
            case t.Window(size) | t.Bytes(size) | t.Text(size) if size and is_opaque:
                w.cursor = w.claim(size), 0
            case _:
                w.read(field.type, w.code.fresh("part"), key)


@contextmanager
def elsewhere(w: Decoder, field: Field, key: ExtrasKey) -> Iterator[None]:
    """Wrap the reading of a field in the code that moves to its offset in another region, and back."""
    code, placement = w.code, field.placement
    assert placement.region and placement.at
    cursor = (w.hold("cursor"), 0) if w.cursor[0] == "p" else w.cursor
    area, offset = code.assign("area", region_of(w, placement.region)), w.size(placement.at, "offset")
    data = code.assign("region_data", f"{area}.data") if _has_other_data(w) else w.data
    base, end = code.assign("origin", f"{area}.start"), code.assign("limit", f"{area}.end")
    start = code.assign("start", f"{base} + {offset}")
    w.cursor = (start, 0)
    with w.within(end, data):
        if w.traced:
            code.line(f"cx.move(max({start}, {base}))")
        code.when(f"not {base} <= {start} <= {end}", f"raise {w.call(outside, offset, f'{end} - {base}')}")
        if placement.align:
            multiple = w.size(placement.align)
            invalid = "" if multiple.isdigit() else f"{multiple} <= 0 or "
            with code.block(f"if {invalid}{offset} % {multiple}"):
                code.line(f"{start} = {base} + {w.call(align_up, offset, multiple)}")
                code.when(f"{start} > {end}", f"raise {w.call(unaligned, multiple, base, f'{base} + {offset}', end)}")
                if w.traced:
                    code.line(f"cx.move({start})")
        loops = any(
            isinstance(it, t.Named) and it.name in w.reach.recursive and not it.arguments for it in walk(field.type)
        )
        # The same offset with another length, such as none, is no loop.
        marker = f"(id({w.site(field, field.name)}), {', '.join(map(w.size, _lengths(field.type)))})" if loops else ""
        if loops:
            code.line(f"{area}.enter({start}, {marker})")
        if (source := w.record.sources.get(field.name or "", "")).isidentifier():
            code.line(f"{source} = {data}", source)
        yield
        if loops:
            code.line(f"{area}.leave({start}, {marker})")
        stop = w.hold("stop")
    code.line(f"{area}.spans.append(({start}, {stop}, {ELSEWHERE}))")
    code.line(f"{area}.room -= {stop} - {start}")
    is_string = isinstance(content(field.type), (t.Bytes, t.Text))
    code.when(f"{area}.room < 0", f"{area}.overdrawn(cx, {is_string})")
    w.keep(key, "span", "cx.for_patch", f"({offset}, {stop} - {base})")
    w.cursor = cursor


def _lengths(type_: t.Type) -> Iterator[e.Expr]:
    """The sizes and the count that the type states for itself, where they do not depend on the position."""
    length = type_.size if isinstance(type_, t.Window) else type_.count if isinstance(type_, t.Array) else None
    if length and not nodes_of((e.Position, e.Lookahead), length):
        yield length
    if isinstance(type_, t.Wrapper):
        yield from _lengths(type_.inner)

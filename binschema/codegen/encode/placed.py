"""Writes the code that encodes placed members: each is written apart, and its region puts them together at its end."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import TYPE_CHECKING

from binschema.codegen import record_scope, statements
from binschema.codegen.enclosures import frame_of, region_of
from binschema.codegen.encode import lengths, offsets, windows
from binschema.codegen.encode.appends import apart
from binschema.codegen.record_state import ExtrasKey
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import content
from binschema.model.members import Field, Member
from binschema.runtime.decode.regions import ELSEWHERE
from binschema.runtime.encode import inference, regions
from binschema.runtime.encode.content import padding
from binschema.runtime.encode.output import Rank

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


class Assembly:
    """The writer's state for a record, or an `Inline`, that has placed members.

    `exposed` has the fields that may overlap others, and `footer` those placed back from the window's end. If the
    `only` placed member is a computed number at a fixed offset, such as a trailing CRC, it gets a fast path:
    `trailer` has the sources of its offset, its bytes and its piece.
    """

    def __init__(self, w: Encoder, members: tuple[Member, ...], key: ExtrasKey) -> None:
        self.pieces = w.code.optional("pieces", "[]")
        self.gaps = w.stored(key, "gaps")
        self.old_spans = w.stored(key, "gaps:spans")
        self.fields = [field for field in stored_fields(members) if not field.placement.is_elsewhere]
        self.offsets = w.layout.offsets(t.Inline(members))
        self.trailer: tuple[str, str, str] | None = None
        self.footer = windows.FooterWriter(w, self.fields)
        self.starts: list[tuple[Field, str]] = []
        spans = [(field, *self._bounds(w, field)) for field in self.fields]
        placed = [span for span in spans if span[0].placement.at]
        pairs = ((one, other) for one in placed for other in spans if one[0] is not other[0])
        self.only = placed[0][0] if len(placed) == 1 and _may_trail(w, placed[0][0], members) else None
        self.exposed = {
            id(it[0]) for pair in pairs if pair[0][1] < pair[1][2] and pair[1][1] < pair[0][2] for it in pair
        }

    def _bounds(self, w: Encoder, field: Field) -> tuple[float, float]:
        start, size = constant(field.placement.at), w.layout.size(field.type)
        start = self.offsets.get(field.name or "", None if field.placement.align else start)
        return (0, inf) if start is None else (start, inf if size is None else start + size)


def _may_trail(w: Encoder, field: Field, members: tuple[Member, ...]) -> bool:
    is_plain = isinstance(field.type, t.Int) and field.value is not None and not field.placement.align
    is_fixed = constant(field.placement.at) is not None and any(member is field for member in members)
    is_alone = not (w.marks or w.mode.holding or w.reach.has_regions or field.name in w.record.spans)
    return is_plain and is_fixed and is_alone and not any(_runs_to_end(w, it) for it in stored_fields(members))


def _runs_to_end(w: Encoder, field: Field) -> bool:
    return not field.placement.pool and w.layout.is_open(field.type, streams=False)


def write_region(w: Encoder, members: tuple[Member, ...], key: ExtrasKey, fill: int, is_host: bool) -> None:
    """Write the code that encodes the members, and puts the placed ones together."""
    code, progress, state = w.code, w.progress, w.record
    region = Assembly(w, members, key)
    if is_host:
        code.line(f"{state.frame}.regions[None] = {region.pieces}")
        windows.open_region(w, None)
    for field in region.fields:
        if field.placement.at is None and field.name not in region.offsets:
            is_certain = field.name in state.certain
            start = code.fresh("start") if is_certain else code.assign("start", w.constant(regions.NOWHERE, "NOWHERE"))
            region.starts.append((field, start))
    named = [
        name for name in state.spans if all(isinstance(it, Field) and it.placement.at for it in w.scope.table[name])
    ]
    own = {name: code.assign(f"{name}_piece", "None") for name in named if any(it.name == name for it in region.fields)}
    progress.pieces |= own
    # Any of them may lie in a checksum's range, which reads them as zeros also before they are written.
    for name in (name for name in state.spans if name in state.ahead):
        statements.mark_span(w, name, "0", "0")
    with w.setting(region=region):
        statements.members(w, members)
    w.sync()
    base, least = state.region.base, "0"
    if w.mode.holding:
        from binschema.runtime.encode import relocation

        arguments = w.data, base, region.pieces, region.old_spans, region.gaps, progress.values
        least = code.assign("least", w.call(relocation.make_room, "cx", *arguments, _unplaced(w, region)))
    if any(_runs_to_end(w, field) for field in region.fields):
        code.line(w.call(regions.follow_open, "cx", f"{w.position()} - {base}", region.pieces))
    pieces = f"[{region.trailer[2]}]" if region.trailer else region.pieces
    arguments = w.data, base, pieces, str(fill), region.gaps, _unplaced(w, region)
    closing = w.call(regions.close, "cx", *arguments, w.marks, least)
    if region.trailer:
        # The usual case of a trailer needs no piece: there is nothing in its way, and only fill before it.
        at, data, _ = region.trailer
        room = code.assign("room", f"{base} + {at} - len({w.data}) - {w.data}.held")
        has_no_gaps = f" and {region.gaps} is None" * (region.gaps != "None")
        with code.block(f"if 0 <= {room} <= {regions.SHORT_GAP}{has_no_gaps}"):
            code.line(f"{w.data} += {w.constant(regions.blanks(fill), 'blanks')}[{room}] + {data}")
        with code.block("else"):
            code.line(closing)
    elif w.mode.holding:
        from binschema.runtime.encode import relocation

        is_root = w.definition is w.program.root and state.region is state.own and state.record is w.definition.type
        outermost = "cx.depth == 1" if is_root and w.definition.name in w.reach.recursive else is_root
        gaps = code.assign("gaps", closing)
        if not region.footer.name:
            code.line(w.call(relocation.strand, "cx", gaps, f"{w.position()} - {base}", outermost))
    else:
        code.line(closing)
    region.footer.close(key, fill)
    w.sync()
    for name, piece in own.items():
        del progress.pieces[name]
        with code.block(f"if {piece}"):
            statements.mark_span(w, name, f"{base} + {piece}.start", f"{base} + {piece}.stop")
            record_scope.publish(w, name)


def _unplaced(w: Encoder, region: Assembly) -> str:
    fields = [field for field in region.fields if field.placement.at is None]
    members = tuple((w.record.number_of(field), w.site_of(field, field.name)) for field in fields)
    variables = {id(field): variable for field, variable in region.starts}
    if not variables:
        return w.constant((members, tuple(region.offsets[field.name or ""] for field in fields)), "unplaced")
    starts = [variables.get(id(field)) or str(region.offsets[field.name or ""]) for field in fields]
    return f"({w.constant(members, 'unplaced')}, ({', '.join(starts)},))"


@contextmanager
def as_piece(w: Encoder, field: Field, at: e.Expr, value: str, key: ExtrasKey) -> Iterator[None]:
    """Wrap the writing of a field that has an offset in the code that makes it a `Piece`."""
    code, placement, region, name = w.code, field.placement, w.region, field.name
    footer = region.footer if region and id(field) in region.footer.offsets else None
    at = footer.offsets[id(field)] if footer else at
    with w.setting(anchors=footer.anchors(at) if footer else w.anchors):
        offset, number = lengths.Size(w, at, is_offset=True), w.record.number_of(field)
    base = "0" if placement.is_elsewhere else w.record.region.base
    pieces = "cx.absolutes" if placement.absolute or not region else region.pieces
    pieces = code.assign("pieces", region_of(w, placement.region)) if placement.region else pieces
    pieces = f"{footer.name}.pieces" if footer else pieces
    # It comes before the members that it contains.
    nests = w.reach.has_regions and bool(w.program.regions.below(field.type))
    index = code.assign("index", f"len({pieces})") if nests else f"len({pieces})"
    align = placement.align and w.size(placement.align)
    if align and (constant(placement.align) or 0) < 1:
        code.line(w.call(padding, 0, align) + "  # refuses an alignment below 1")
    start = f"{offset.stated} + {w.call(padding, offset.stated, align)}" if align else offset.stated
    omitted = "False" if name is None or field.value else code.optional("omitted", f"{value} is None")
    if offset.tracked and w.program.planner.uses.depends_on_position(field, outward=False):
        code.line(w.call(inference.rely_on, offset.terms))
    statements.mark_span(w, name, f"{base} + {start}", None)
    # A byte string or a text has one rank throughout, and so needs no output of its own.
    is_leaf = isinstance(field.type, (t.Bytes, t.Text)) or (isinstance(field.type, t.Int) and not w.subject.needed)
    outer, marks = w.data, w.marks
    w.sync_for(field.value)
    origin = start if placement.absolute else f"{outer}.origin + {base} + {start}"
    if placement.region and placement.region.owner != "self":
        owner = frame_of(w, e.Outer(placement.region.owner == "root"))
        origin = f"{owner}.data.origin + {owner}.start + {start}"
    window = windows.of_member(w, field)
    with apart(w, origin) as part, w.setting(marks=marks and not is_leaf, window=window):
        if w.mode.holding and region and not (is_leaf or placement.is_elsewhere):
            from binschema.runtime.encode import relocation

            arguments = outer, base, region.old_spans, region.pieces, number, offset.stated
            code.line(f"{w.data}.floor = {w.call(relocation.floor_of, 'cx', *arguments)}")
        yield
    piece = w.progress.pieces.get(name or "") or code.fresh("piece")
    number = ELSEWHERE if placement.region else number
    if region and field is region.only and not part.output and not w.progress.plan.step(field, "compute"):
        made = w.call(regions.Piece, offset.stated, part.source(w), w.site(field, name), number)
        region.trailer = offset.stated, part.source(w), made
        return
    _, slot, _, is_used = offsets.slot_for(w, field)
    if is_used:
        code.line(f"{is_used} = True")
    more = (align or "1", slot) if align or slot != "None" else ()
    code.line(f"{piece} = {w.call(regions.Piece, offset.stated, part.source(w), w.site(field, name), number, *more)}")
    if align:
        fill, lead = w.fill_of(None), w.stored(key, "align")
        code.when("True" if fill else f"{lead} is not None", f"{piece}.lead = {fill}, {lead}")
    if offset.tracked and not footer:
        wanted = "True" if placement.floats else f"not {omitted}"
        code.line(f"{piece}.solve_for({offset.raw}, {offset.terms}, {wanted})")
    for guess in _guesses(w, at):
        code.when(f"not {omitted} and {w.progress.values}.get({guess!a}) is None", f"{piece}.guessed = {guess!a}")
    if marks and is_leaf and (w.subject.rank or omitted != "False"):
        soft, firm = (w.constant(rank, rank.name) for rank in (Rank.SOFT, Rank.FIRM))
        code.line(f"{piece}.rank = {soft} if {omitted} else {w.subject.rank or firm}")
    if w.mode.holding and isinstance(content(field.type), t.Bytes) and not (placement.region and placement.region.pool):
        code.line(f"{piece}.is_opaque = True")
    if placement.region:
        code.line(f"{piece}.place = {w.place(up=1)}")
        offsets.recall(w, field, piece, key)
        if _runs_to_end(w, field):
            code.line("cx.fill_is_read = cx.placed_is_read = True")
    added = f"cx.add_piece({pieces}, {piece}, {index})"
    if nests or placement.absolute or (placement.region and offset.tracked):
        code.line(added)
    elif placement.region:
        code.line(f"{added} if cx.tentative else {pieces}.append({piece})")
    else:
        code.line(f"{pieces}.append({piece})")
    statements.mark_span(w, name, None, f"{base} + {piece}.stop")


def _guesses(w: Encoder, at: e.Expr) -> list[str]:
    """The fields that an offset reads, and that are zero if omitted: not inferred, computed or defaulted."""
    plan = w.progress.plan
    paths = [
        read.path
        for read in w.program.planner.uses.reader.reads(w.scope, at)
        if read.owner is w.scope and not read.measure
    ]
    inferred = {path[0] for path in plan.lengths}
    names = sorted({str(path[0]) for path in paths if path and path[0] not in inferred})
    return [
        name
        for name in names
        if all(isinstance(it, Field) and not (it.default or it.value) for it in w.scope.table[name])
    ]

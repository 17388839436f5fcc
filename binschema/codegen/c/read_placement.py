"""Where the C reader finds a field that has an offset or an alignment, and the window that it gets."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.codegen.c import (
    expressions,
    members,
    numbers,
    read_scalars,
    regions,
)
from binschema.codegen.c.function import bare
from binschema.codegen.c.shapes import MOST_BYTES, Number
from binschema.expr import nodes as e
from binschema.expr.functions import MAX
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.members import Field

if TYPE_CHECKING:
    from binschema.codegen.c.reader import Reader


@contextmanager
def placed(f: Reader, field: Field) -> Iterator[None]:
    """Around the reading of a field: its own position, if it has one, and the window that it may take."""
    placement, end, shift = field.placement, f.end, f.shift
    if f.word:
        f.shift = read_scalars.field_shift(f, field, f.word.bits)
        yield
        f.shift = shift
        return
    base, top = f.base, f.top
    if placement.region:
        region = regions.pointer_to(f, field)
        base, top, f.end = f"{region}start", f"{region}top", f"{region}end"
    if placement.at:
        offset = f.length(placement.at, "OUT_OF_RANGE")
        f.fail_if(numbers.compare(">", offset, members.distance(base, f.end)).code, "TRUNCATED")
        resume = f.local("size_t", "resume", "p")
        f.line(f"p = {f'{base} + ' * (base != '0')}{numbers.cast(offset, 'size_t')};")
    if placement.align:
        align(f, base, numbers.within(f, f.length(placement.align), 1, MOST_BYTES, "UNDEFINED"))
    if placement.reserve and placement.reserve != e.Const(0):
        room = numbers.held(f, expressions.number(f, e.Call(MAX, (placement.reserve, e.Const(0)))), "room")
        fits = numbers.compare(">", members.distance("p", end), room)
        f.end = f.local("size_t", "limit", f"{fits.code} ? {end} - {numbers.cast(room, 'size_t')} : p")
    start = f.local("size_t", "start", "p") if placement.region else ""
    yield
    f.end = end
    if placement.region:
        # Members may share bytes, so that a short input could ask for any amount of work.
        limits, is_string = f.unit.limits, isinstance(content(field.type), (t.Bytes, t.Text))
        most = min(limits.decompressed_size if is_string else 4 * limits.turns, 1 << 62)
        f.line(f"{region}taken += p - {start};")
        f.fail_if(f"{region}taken > (uint64_t)c->size + {most}u", "TOO_LARGE")
    if placement.at:
        f.line(f"if ({top} < p) {top} = p;")
        f.line(f"p = {resume};")


def align(f: Reader, base: str, multiple: Number) -> None:
    offset = bare(members.distance(base, "p").code)
    padding = f.local("size_t", "padding", f"@padding({offset}, {numbers.cast(multiple, 'size_t')})")
    f.line(f"p += {f.need(numbers.size(padding))};")

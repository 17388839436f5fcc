"""Where the C writer puts members that have offsets of their own, and what it does where they overlap."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING

from binschema.base.named_tuple import NamedTuple
from binschema.codegen.c import expressions, inference, members, numbers, read_scalars
from binschema.codegen.c.function import Function, bare
from binschema.codegen.c.inference import Fit
from binschema.codegen.c.regions import pointer_to
from binschema.codegen.c.shapes import MOST_BYTES, Number
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model.members import Field

if TYPE_CHECKING:
    from binschema.codegen.c.writer import Writer


def overlaps(f: Function, fields: list[Field]) -> bool:
    """Whether the schema gives some bytes to two fields."""
    spans = [(constant(it.placement.at), f.layout.size(it.type)) for it in fields]
    known = sorted((start, size) for start, size in spans if start is not None and size)
    return any(start + size > later for (start, size), (later, _) in pairwise(known))


class Space(NamedTuple):
    """What members are placed in: a record, or a region. These are C expressions for offsets in the output.

    `top` is the end of the members that stay where they are told, and `tail` is where the next of the others goes.
    """

    base: str
    top: str
    tail: str


@contextmanager
def merging(f: Writer, merges: bool | None) -> Iterator[None]:
    """Say whether zeros yield to other members meanwhile. None leaves that as it is."""
    if merges is not None:
        before = f.local("bool", "merged", "c->merges")
        f.line(f"c->merges = {str(merges).lower()};")
    yield
    if merges is not None:
        f.line(f"c->merges = {before};")


@contextmanager
def placed(f: Writer, field: Field) -> Iterator[None]:
    """Around the writing of a field: its own position, if it has one."""
    at, shift = field.placement.at, f.shift
    if f.word:
        f.shift = read_scalars.field_shift(f, field, f.word.bits)
        yield
        f.shift = shift
        return
    multiple = numbers.known(1)
    if field.placement.align:
        multiple = numbers.held(f, expressions.number(f, field.placement.align), "multiple")
        multiple = numbers.within(f, multiple, 1, MOST_BYTES, "UNDEFINED")
    space = f.space
    if field.placement.region:
        space = Space(*(pointer_to(f, field) + part for part in ("start", "top", "tail")))
    if at:
        resume, floats = f.local("size_t", "resume", "c->p"), _seek(f, field, at, multiple, space)
    if field.placement.align:
        f.put("_alignment", space.base, numbers.cast(multiple, "size_t"), f.fill)
    if field.placement.region and field.name and f.unit.regions.below(field.type):
        # What it places in turn goes after it, so its room is taken first, as the last pass measured it.
        span = f.frame[members.span_name(f, f.frame.struct, field.name)]
        f.frame.struct.repeats = True
        f.when(f"{floats.code} && !c->is_first", f"{space.tail} = c->p + ({span}.end - {span}.start);")
    with merging(f, False if field.placement.region else None):
        yield
    if at:
        top, tail = ([f"if ({end} < c->p) {end} = c->p;"] for end in space[1:])
        if floats == numbers.FALSE:
            f.lines += top
        else:
            f.choose(floats.code, tail, top)
        f.line(f"c->p = {resume};")


def _seek(f: Writer, field: Field, at: e.Expr, multiple: Number, space: Space) -> Number:
    """Go to a placed field. Gives whether it floats: its offset was zero, so it goes after the others."""
    terms, floats = inference.terms_of(f, at, is_offset=True), numbers.FALSE
    if terms:
        floats = numbers.logical("||", *map(inference.is_omitted, terms))
        if not field.placement.floats:
            # Such a language has offsets that are truly zero.
            floats = numbers.logical("&&", floats, f.is_handmade())
        floats = numbers.boolean(f.local("bool", "floats", floats.code))
        with f.branch() as lines:
            wanted = members.distance(space.base, space.tail)
            if multiple.high > 1:
                wanted = numbers.size(
                    f"({wanted.code} + @padding({bare(wanted.code)}, {numbers.cast(multiple, 'size_t')}))"
                )
            inference.solve(f, at, terms, numbers.held(f, wanted, "wanted"), Fit.FOLLOWS)
        f.choose(f"({floats.code} && !c->is_first)", lines, [])
    with f.branch() as seeking:
        offset = numbers.held(f, expressions.number(f, at), "offset")
        is_negative = numbers.compare("<", offset, numbers.known(0))
        f.fail_if(numbers.logical("&&", inference.stores(), is_negative).code, "OUT_OF_RANGE")
        seek = f'@seek(c, {space.base}, {bare(numbers.cast(offset, "uint64_t"))}, "{f.label}");'
        f.when(numbers.negation(is_negative).code, seek)
    f.nest("", seeking) if len(seeking) > 1 else f.lines.extend(seeking)
    return floats

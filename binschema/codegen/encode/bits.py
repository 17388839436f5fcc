"""Writes the code that encodes bit fields: each member is put into one integer, which is then written."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from binschema.codegen import statements
from binschema.codegen.bitfields import Shift, field_shift, moved, unsupported
from binschema.codegen.encode import arrays, lengths, records, scalars
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import LazyLocal
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.layout import Layout, stored_fields
from binschema.model.members import Field
from binschema.runtime.encode import content, overlap
from binschema.runtime.encode.output import Rank
from binschema.runtime.locations import Site

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


class WordWriter:
    """The integer that bit fields are being gathered in, which is in the variable `name`.

    If its fields `may_overlap`, that variable holds a `RankedWord` instead. The current record starts at the bit
    `base`, and the current field at `shift`. `used` masks the bits of unconditional fields, and the variable `also`
    gathers the others. `spare` is the source of the `$spare` value, which gives the remaining bits. It
    `is_revisited` if some of its bits may be written over later, so that it must be in an output by then.
    """

    def __init__(self, w: Encoder, size: int, order: str, may_overlap: bool) -> None:
        self.size = size
        self.order = order
        self.may_overlap = may_overlap
        self.start = w.code.optional("start", w.position())
        self.name = w.code.assign("word", w.call(overlap.RankedWord, size, order) if may_overlap else "0")
        self.depth = len(w.code.place)
        self.branches = w.branches
        self.base: Shift = 0
        self.shift: Shift = 0
        self.used = 0
        self.also = LazyLocal(w.code, "used", "0")
        self.spare: str | None = None
        self.is_revisited = False


def write(w: Encoder, type_: t.Bits, value: str, key: ExtrasKey) -> None:
    code, size = w.code, type_.size
    masks = list(_masks(w.layout, type_.inner, 0))
    may_overlap = (
        w.marks or None in masks or sum(filter(None, masks)).bit_count() != sum(m.bit_count() for m in masks if m)
    )
    if may_overlap or w.shares_bytes:
        w.sync()
    word = WordWriter(w, size, w.order(type_.endian), may_overlap)
    if isinstance(type_.inner, t.Inline):
        word.spare = w.stored(key, "spare")
    with w.setting(word=word):
        write_at(w, type_.inner, 0, value, key)
    if may_overlap:
        code.line(f"{word.name}.store(cx, {w.data}, {word.spare}, {w.marks})")
        w.sync()
        return
    if (spare := ~word.used & (1 << 8 * size) - 1) and word.spare not in (None, "None"):
        mask = f"{spare:#x}" + (f" & ~{word.also.made}" if word.also.made else "")
        whole = w.call(overlap.with_spare, "cx", word.name, word.spare, mask)
        code.when(f"{word.spare} is not None", f"{word.name} = {whole}")
    if isinstance(type_.endian, str):
        w.append(word.name, size, t.Int(size * 8, endian=type_.endian))
    else:
        w.append(code.assign("stored", f"{word.name}.to_bytes({size}, {word.order})"), size)
    if word.is_revisited:
        w.sync()


def _masks(layout: Layout, type_: t.Type, shift: int | None) -> Iterator[int | None]:
    """The bits of each number in the type, or None where they vary."""
    match type_:
        case t.Window(_, inner):
            yield from _masks(layout, inner, shift)
        case t.Named(name):
            yield from _masks(layout, layout.module.definitions[name].type, shift)
        case t.Record(members) | t.Inline(members):
            for field in stored_fields(members):
                at = constant(field.placement.at)
                yield from _masks(layout, field.type, None if shift is None or at is None or at < 0 else shift + at)
        case _:
            size = layout.size(type_, in_bits=True)
            is_solid = not isinstance(type_, t.Array) or isinstance(type_.element, t.Primitive)
            yield (
                (1 << size) - 1 << shift
                if is_solid and shift is not None and size is not None and shift + size < 4096
                else None
            )


def enter_field(w: Encoder, field: Field) -> None:
    assert w.word
    w.word.shift = field_shift(w, field, w.word.base, w.word.size * 8)


def put(w: Encoder, pattern: str, bits: int, shift: Shift, omitted: str = "False") -> None:
    """Add `bits` bits to the word."""
    word, mask = w.word, (1 << bits) - 1
    assert word
    shifted = pattern if shift == 0 else f"{pattern} << {shift if isinstance(shift, int) else f'({shift})'}"
    if word.may_overlap:
        soft, firm = (w.constant(rank, rank.name) for rank in (Rank.SOFT, Rank.FIRM))
        rank = soft if omitted == "True" else f"{soft} if {omitted} else {w.subject.rank or firm}"
        sites = tuple(step for step in w.code.place[word.depth :] if isinstance(step, (Site, int)))
        w.code.line(f"{word.name}.put({shifted}, {mask:#x} << ({shift}), {rank}, {w.constant(sites, 'sites')})")
        return
    assert isinstance(shift, int)
    if pattern != "0" and bits == 1:
        w.code.when(pattern, f"{word.name} |= {1 << shift:#x}")
    elif pattern != "0":
        w.code.line(f"{word.name} |= {shifted}")
    if w.branches == word.branches:
        word.used |= mask << shift
    else:
        w.code.line(f"{word.also.name} |= {mask << shift:#x}")


def to_pattern(w: Encoder, type_: t.Flag | t.Int | t.Float, value: str) -> str:
    """The source of the bits of the plain number in `value`, as an unsigned integer."""
    number = scalars.show(w, type_, value)
    if isinstance(type_, t.Float) or (isinstance(type_, t.Int) and type_.bcd):
        return f"{w.scalar_name(type_)}.pattern({number})"
    return f"({number} & {(1 << type_.bits) - 1:#x})" if isinstance(type_, t.Int) and type_.signed else number


def write_at(w: Encoder, type_: t.Type, shift: Shift, value: str, key: ExtrasKey) -> None:
    code, word = w.code, w.word
    assert word
    omitted = code.optional("omitted", f"{value} is None")
    match type_:
        case t.Flag() | t.Int() | t.Float():
            scalar, seen = w.scalar(type_), None
            if word.may_overlap and w.subject.needed:
                seen = scalars.omitted_number(w, type_, word.start, word.size, word.order, shift)
            scalars.coerce_number(w, type_, value, seen)
            pattern = to_pattern(w, type_, value)
            put(w, "0" if w.subject.is_zero else pattern, scalar.bits, shift, omitted)
        case t.Scaled(number):
            from binschema.codegen.encode import numbers

            numbers.write_scaled(w, type_, value, key, lambda stored: write_at(w, number, shift, stored, key))
        case t.Bytes(size) if (count := constant(size)) is not None:
            scalars.coerce_bytes(w, value, str(count))
            fitted = w.call(content.fit_bytes, "cx", value, count, None, 0, False, False)
            code.line(f"{value} = bytes({count}) if {value} is None else {fitted}")
            put(w, f"int.from_bytes({value}, 'little')", count * 8, shift, omitted)
        case t.Array(element, size) if (count := constant(size)) is not None and count <= word.size * 8:
            each, items = w.layout.size(element, in_bits=True) or 0, []
            with w.setting(room="0"):
                arrays.elements(w, type_, value)
            for index in range(count):
                with w.at(index):
                    items.append(code.assign("item", f"{value}[{index}] if len({value}) > {index} else None"))
                    write_at(w, element, moved(shift, index * each), items[-1], key)
            code.line(f"{value} = [{', '.join(items)}]")
        case t.Window(_, inner):
            write_at(w, inner, shift, value, key)
        case t.Named():
            with w.inlining(type_, lengths.links(w, type_)) as body:
                write_at(w, body, shift, value, key)
        case t.Record() | t.Inline():
            outer, word.base = word.base, shift
            records.write(w, type_, value) if isinstance(type_, t.Record) else statements.members(w, type_.members)
            word.base = outer
        case _:
            raise unsupported(type_)

"""Bit fields: each member is put into one integer, which is then written."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from binschema.codegen import statements
from binschema.codegen.bitfields import Shift, field_shift, moved, unsupported
from binschema.codegen.encode import checks, records, scalars
from binschema.codegen.state import Key
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.members import Field
from binschema.runtime import overlay, placing

if TYPE_CHECKING:
    from binschema.codegen.encode.function import Encoder


class Word(NamedTuple):
    """The `overlay.Word` in the variable `name`, of `size` bytes. The current record starts at `base` in it."""

    name: str
    size: int
    base: Shift = 0


def write(g: Encoder, type_: t.Bits, given: str, target: str, key: Key) -> None:
    name = g.code.assign("word", g.call(overlay.Word, "p", type_.size, g.order(type_.endian)))
    g.word = Word(name, type_.size)
    _write(g, type_.inner, 0, given, target, key)
    g.word = None
    g.back()
    spare = g.stored(key, "spare") if isinstance(type_.inner, t.Inline) else g.call(placing.spare_bits, given)
    g.code.line(f"{name}.store({g.data}, {spare}, cx)")
    g.code.line(f"p += {type_.size}")


def write_field(g: Encoder, field: Field, given: str, target: str, key: Key) -> None:
    assert g.word
    shift = field_shift(g, field, g.word.base, g.word.size * 8)
    if field.value is None:
        _write(g, field.type, shift, records.chosen(g, field, given), target, key)
    else:
        checks.write_derived(g, field, given, lambda value: _write(g, field.type, shift, value, target, key))


def _write(g: Encoder, type_: t.Type, shift: Shift, given: str, target: str, key: Key) -> None:
    code, word = g.code, g.word
    assert word
    match type_:
        case t.Flag() | t.Int() | t.Float():
            scalars.accept(g, type_, given, target, f"(p, p + {word.size}), {word.name}.order, {shift}")
            code.line(f"{word.name}.put({shift}, {g.scalar_name(type_)}, {target}, {g.place}, {given} is not None)")
            if isinstance(type_, t.Int) and type_.enum:
                code.line(f"{target} = {g.named(target, type_.enum)}")
        case t.Bytes(size) if (count := constant(size)) is not None:
            code.line(f"{target} = {g.call(placing.octets, 'cx', g.place, given, count, None, 0, 0)}")
            number = f"int.from_bytes({target}[:{count}], 'little')"
            code.line(
                f"{word.name}.put({shift}, {g.scalar_name(t.Int(count * 8))}, {number}, {g.place}, {given} is not None)"
            )
        case t.Array(element, size) if (count := constant(size)) is not None and count <= word.size * 8:
            each, items = (g.layout.size(element, in_bits=True) or 0, [code.fresh("item") for _ in range(count)])
            elements = code.assign("elements", g.call(placing.elements, "cx", g.place, given, count, None, 0, False))
            for index, item in enumerate(items):
                with g.at(f"({g.place}, {index})"):
                    one = code.assign("element", f"{elements}[{index}] if len({elements}) > {index} else None")
                    _write(g, element, moved(shift, index * each), one, item, key)
            code.line(f"{target} = [{', '.join(items)}]")
        case t.Window(_, inner):
            _write(g, inner, shift, given, target, key)
        case t.Named():
            with g.inlined(type_) as body:
                _write(g, body, shift, given, target, key)
        case t.Record() | t.Inline():
            g.word = word._replace(base=shift)
            records.write(g, type_, given, target) if isinstance(type_, t.Record) else statements.members(
                g, type_.members
            )
            g.word = word
        case _:
            raise unsupported(type_)

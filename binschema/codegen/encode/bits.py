"""Bit fields: each member is put into one integer, which is then written."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from binschema.codegen import statements
from binschema.codegen.bitfields import Shift, field_shift, moved, unsupported
from binschema.codegen.encode import checks, records, scalars
from binschema.codegen.record_state import Key
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.members import Field
from binschema.runtime.encode import overlay, placement

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


class Word(NamedTuple):
    """The `overlay.Word` in the variable `name`, of `size` bytes. The current record starts at `base` in it."""

    name: str
    size: int
    base: Shift = 0


def write(w: Encoder, type_: t.Bits, given: str, target: str, key: Key) -> None:
    name = w.code.assign("word", w.call(overlay.Word, "p", type_.size, w.order(type_.endian)))
    w.word = Word(name, type_.size)
    _write(w, type_.inner, 0, given, target, key)
    w.word = None
    w.back()
    spare = w.stored(key, "spare") if isinstance(type_.inner, t.Inline) else w.call(placement.spare_bits, given)
    w.code.line(f"{name}.store({w.data}, {spare}, cx)")
    w.code.line(f"p += {type_.size}")


def write_field(w: Encoder, field: Field, given: str, target: str, key: Key) -> None:
    assert w.word
    shift = field_shift(w, field, w.word.base, w.word.size * 8)
    if field.value is None:
        _write(w, field.type, shift, records.chosen(w, field, given), target, key)
    else:
        checks.write_derived(w, field, given, lambda value: _write(w, field.type, shift, value, target, key))


def _write(w: Encoder, type_: t.Type, shift: Shift, given: str, target: str, key: Key) -> None:
    code, word = w.code, w.word
    assert word
    match type_:
        case t.Flag() | t.Int() | t.Float():
            scalars.accept(w, type_, given, target, f"(p, p + {word.size}), {word.name}.order, {shift}")
            code.line(f"{word.name}.put({shift}, {w.scalar_name(type_)}, {target}, {w.place}, {given} is not None)")
            if isinstance(type_, t.Int) and type_.enum:
                code.line(f"{target} = {w.named(target, type_.enum)}")
        case t.Bytes(size) if (count := constant(size)) is not None:
            code.line(f"{target} = {w.call(placement.octets, 'cx', w.place, given, count, None, 0, 0)}")
            number = f"int.from_bytes({target}[:{count}], 'little')"
            code.line(
                f"{word.name}.put({shift}, {w.scalar_name(t.Int(count * 8))}, {number}, {w.place}, {given} is not None)"
            )
        case t.Array(element, size) if (count := constant(size)) is not None and count <= word.size * 8:
            each, items = (w.layout.size(element, in_bits=True) or 0, [code.fresh("item") for _ in range(count)])
            elements = code.assign("elements", w.call(placement.elements, "cx", w.place, given, count, None, 0, False))
            for index, item in enumerate(items):
                with w.at(f"({w.place}, {index})"):
                    one = code.assign("element", f"{elements}[{index}] if len({elements}) > {index} else None")
                    _write(w, element, moved(shift, index * each), one, item, key)
            code.line(f"{target} = [{', '.join(items)}]")
        case t.Window(_, inner):
            _write(w, inner, shift, given, target, key)
        case t.Named():
            with w.inlined(type_) as body:
                _write(w, body, shift, given, target, key)
        case t.Record() | t.Inline():
            w.word = word._replace(base=shift)
            records.write(w, type_, given, target) if isinstance(type_, t.Record) else statements.members(
                w, type_.members
            )
            w.word = word
        case _:
            raise unsupported(type_)

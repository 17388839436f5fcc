"""Writes the code that decodes bit fields: one integer is read, and each member is a shift and a mask of it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen import statements
from binschema.codegen.bitfields import Shift, field_shift, moved, unsupported
from binschema.codegen.decode import checks, numbers, records, scalars
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import LazyLocal
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.members import Field

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


class WordReader:
    """The integer that bit fields are being read from, which is in the variable `name`.

    To find the spare bits, `used` masks those of unconditional fields, and the variable `also` gathers the others.
    """

    def __init__(self, w: Decoder, name: str, size: int) -> None:
        self.name = name
        self.bits = size * 8
        self.start, self.stop = w.position(), w.position(size)
        self.branches = w.branches
        self.base: Shift = 0
        self.used = 0
        self.also = LazyLocal(w.code, "used", "0")


def read(w: Decoder, type_: t.Bits, target: str, key: ExtrasKey) -> None:
    name = w.ready.variable if w.ready else w.code.fresh("word")
    scalars.read_integer(w, type_.size, type_.endian, False, name)
    word = w.word = WordReader(w, name, type_.size)
    _read(w, type_.inner, 0, target, key)
    w.word = None
    w.advance(type_.size)
    if (spare := ~word.used & (1 << word.bits) - 1) and w.lossless:
        text = f"{name} & {spare:#x}" + (f" & ~{word.also.made}" if word.also.made else "")
        if isinstance(type_.inner, t.Inline):
            w.keep(key, "spare", text, text)
        else:
            w.code.when(text, f"{target}['$spare'] = {text}")


def read_field(w: Decoder, field: Field) -> None:
    assert w.word
    target = w.code.fresh("part") if field.name is None else w.record.locals[field.name]
    key = w.record.key(field)
    shift = field_shift(w, field, w.word.base, w.word.bits)
    w.enter_member(field, field.name, field.type, f", ({shift}, {w.layout.size(field.type, in_bits=True)})")
    _read(w, field.type, shift, target, key)
    checks.marker(w, field, target)
    mark = w.leave("None" if field.name is None else target, w.scope.kind_of_type(field.type))
    checks.field(w, field, target, mark, w.keeping_position(field.value))


def _read(w: Decoder, type_: t.Type, shift: Shift, target: str, key: ExtrasKey) -> None:
    code, word = w.code, w.word
    assert word
    match type_:
        case t.Flag() | t.Int() | t.Float():
            from_pattern(w, type_, _pattern(w, word, shift, w.scalar(type_).bits), target)
        case t.Scaled(number):
            numbers.read_scaled(w, type_, target, key, lambda stored: _read(w, number, shift, stored, key))
        case t.Bytes(size) if (count := constant(size)) is not None:
            code.line(f"{target} = ({_pattern(w, word, shift, count * 8)}).to_bytes({count}, 'little')")
        case t.Array(element, size) if (count := constant(size)) is not None and count <= word.bits:
            each, items = (w.layout.size(element, in_bits=True) or 0, [code.fresh("item") for _ in range(count)])
            for index, item in enumerate(items):
                w.enter(str(index), element, f", ({moved(shift, index * each)}, {each})")
                _read(w, element, moved(shift, index * each), item, key)
                w.leave(item, w.scope.kind_of_type(element))
            code.line(f"{target} = [{', '.join(items)}]")
        case t.Window(_, inner):
            _read(w, inner, shift, target, key)
        case t.Named():
            with w.inlined(type_) as body:
                _read(w, body, shift, target, key)
        case t.Record() | t.Inline():
            outer, word.base = word.base, shift
            records.read(w, type_, target) if isinstance(type_, t.Record) else statements.members(w, type_.members)
            word.base = outer
        case _:
            raise unsupported(type_)


def from_pattern(w: Decoder, type_: t.Type, pattern: str, target: str) -> None:
    """Set `target` to the value of a number whose bits, as an unsigned integer, are `pattern`."""
    match type_:
        case t.Flag():
            w.code.line(f"{target} = {pattern} != 0")
        case t.Int(bits, signed):
            sign = 1 << bits - 1
            w.code.line(f"{target} = ({pattern} ^ {sign}) - {sign}" if signed else f"{target} = {pattern}")
            scalars.interpret(w, type_, target)
        case t.Float():
            w.code.line(f"{target} = {w.scalar_name(type_)}.value({pattern})")
        case _:
            raise unsupported(type_)


def _pattern(w: Decoder, word: WordReader, shift: Shift, bits: int) -> str:
    mask = (1 << bits) - 1
    if isinstance(shift, int) and w.branches == word.branches:
        word.used |= mask << shift
    elif w.lossless:
        w.code.line(f"{word.also.name} |= {mask:#x} << ({shift})")
    if shift == word.bits - bits > 0:
        return f"{word.name} >> {shift}"
    return f"{word.name} & {mask:#x}" if shift == 0 else f"{word.name} >> {shift} & {mask:#x}"

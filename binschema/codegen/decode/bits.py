"""Bit fields: one integer is read, and each member is a shift and a mask of it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen import statements
from binschema.codegen.bitfields import Shift, field_shift, moved, unsupported
from binschema.codegen.code import Lazy
from binschema.codegen.decode import checks, records, scalars
from binschema.codegen.state import Key
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.members import Field

if TYPE_CHECKING:
    from binschema.codegen.decode.function import Decoder


class Word:
    """The integer in the variable `name`. `used` has the bits that a field always has, and `also` the others."""

    def __init__(self, d: Decoder, name: str, size: int) -> None:
        self.name = name
        self.bits = size * 8
        self.start, self.stop = d.position(), d.position(size)
        self.branches = d.branches
        self.base: Shift = 0
        self.used = 0
        self.also = Lazy(d.code, "used", "0")


def read(d: Decoder, type_: t.Bits, target: str, key: Key) -> None:
    name = d.ready.variable if d.ready else d.code.fresh("word")
    scalars.read_integer(d, type_.size, type_.endian, False, name)
    word = d.word = Word(d, name, type_.size)
    _read(d, type_.inner, 0, target, key)
    d.word = None
    d.advance(type_.size)
    if (spare := ~word.used & (1 << word.bits) - 1) and d.lossless:
        text = f"{name} & {spare:#x}" + (f" & ~{word.also.made}" if word.also.made else "")
        if isinstance(type_.inner, t.Inline):
            d.keep(key, "spare", text, text)
        else:
            d.code.when(text, f"{target}['$spare'] = {text}")


def read_field(d: Decoder, field: Field) -> None:
    assert d.word
    target = d.code.fresh("part") if field.name is None else d.record.locals[field.name]
    key = d.record.key(field)
    shift = field_shift(d, field, d.word.base, d.word.bits)
    d.enter_member(field, field.name, field.type, f", ({shift}, {d.layout.size(field.type, in_bits=True)})")
    _read(d, field.type, shift, target, key)
    checks.marker(d, field, target)
    mark = d.leave("None" if field.name is None else target, d.scope.kind_of_type(field.type))
    checks.field(d, field, target, mark)


def _read(d: Decoder, type_: t.Type, shift: Shift, target: str, key: Key) -> None:
    code, word = d.code, d.word
    assert word
    match type_:
        case t.Flag():
            code.line(f"{target} = {_pattern(d, word, shift, 1)} != 0")
        case t.Int(bits, signed):
            pattern = _pattern(d, word, shift, bits)
            code.line(
                f"{target} = ({pattern} ^ {1 << bits - 1}) - {1 << bits - 1}" if signed else f"{target} = {pattern}"
            )
            scalars.interpret(d, type_, target)
        case t.Float(bits):
            code.line(f"{target} = {d.scalar_name(type_)}.value({_pattern(d, word, shift, bits)})")
        case t.Bytes(size) if (count := constant(size)) is not None:
            code.line(f"{target} = ({_pattern(d, word, shift, count * 8)}).to_bytes({count}, 'little')")
        case t.Array(element, size) if (count := constant(size)) is not None and count <= word.bits:
            each, items = (d.layout.size(element, in_bits=True) or 0, [code.fresh("item") for _ in range(count)])
            for index, item in enumerate(items):
                d.enter(str(index), element, f", ({moved(shift, index * each)}, {each})")
                _read(d, element, moved(shift, index * each), item, key)
                d.leave(item, d.scope.kind_of_type(element))
            code.line(f"{target} = [{', '.join(items)}]")
        case t.Window(_, inner):
            _read(d, inner, shift, target, key)
        case t.Named():
            with d.inlined(type_) as body:
                _read(d, body, shift, target, key)
        case t.Record() | t.Inline():
            outer, word.base = word.base, shift
            records.read(d, type_, target) if isinstance(type_, t.Record) else statements.members(d, type_.members)
            word.base = outer
        case _:
            raise unsupported(type_)


def _pattern(d: Decoder, word: Word, shift: Shift, bits: int) -> str:
    mask = (1 << bits) - 1
    if isinstance(shift, int) and d.branches == word.branches:
        word.used |= mask << shift
    elif d.lossless:
        d.code.line(f"{word.also.name} |= {mask:#x} << ({shift})")
    return f"{word.name} & {mask:#x}" if shift == 0 else f"{word.name} >> {shift} & {mask:#x}"

"""Reading numbers, byte strings and text in C, from bytes or from a word of bit fields."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.named_tuple import NamedTuple
from binschema.codegen.c import expressions, numbers, scales, structs
from binschema.codegen.c.function import Function, bare, string
from binschema.codegen.c.shapes import Integer, Number, Shape, integer_type, member
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.members import Field

if TYPE_CHECKING:
    from binschema.codegen.c.reader import Reader
    from binschema.codegen.c.writer import Writer


class Word(NamedTuple):
    """The local that holds the integer of some bit fields."""

    name: str
    bits: int

    @property
    def c_type(self) -> str:
        return "uint64_t" if self.bits > 32 else "uint32_t"


def is_big(f: Function, endian: t.Endian) -> str:
    return bare(expressions.test(f, endian).code) if isinstance(endian, e.Expr) else str(endian == "big").lower()


def nul_size(text: t.Text) -> int:
    """The bytes in a NUL of the text's encoding."""
    return len("aa".encode(text.encoding)) - len("a".encode(text.encoding))


def field_shift(f: Reader | Writer, field: Field, bits: int) -> Number:
    """The place of a field's lowest bit in a word of `bits`."""
    assert field.placement.at
    shift = numbers.arithmetic(f, "+", f.shift, expressions.number(f, field.placement.at))
    return numbers.within(f, shift, 0, bits - (f.layout.size(field.type, in_bits=True) or 0), "OUT_OF_RANGE")


def _load(f: Reader, size: int, endian: t.Endian) -> Number:
    """The unsigned integer at the position."""
    f.need(numbers.known(size))
    if size == 1:
        return numbers.whole("c->data[p]", "uint8_t")
    if size in (2, 4) and isinstance(endian, str):
        return numbers.whole(f"@load_{endian[0]}e{size * 8}(c->data + p)", f"uint{size * 8}_t")
    return Number(f"@load(c->data + p, {size}, {is_big(f, endian)})", 0, (1 << size * 8) - 1, "uint64_t")


def load_word(f: Reader, size: int, endian: t.Endian) -> Word:
    c_type = Word("", size * 8).c_type
    return Word(f.local(c_type, "word", numbers.cast(_load(f, size, endian), c_type)), size * 8)


def _pattern(f: Reader, bits: int, endian: t.Endian) -> Number:
    if not f.word:
        return _load(f, bits // 8, endian)
    shifted = f.word.name if f.shift.high == 0 else f"{f.word.name} >> {f.shift.code}"
    return Number(f"({shifted} & 0x{(1 << bits) - 1:X}u)", 0, (1 << bits) - 1, f.word.c_type)


def read(f: Reader, type_: t.Type, shape: Shape, target: str) -> None:
    match type_:
        case t.Flag():
            f.line(f"{target} = {_pattern(f, 1, 'little').code} != 0;")
        case t.Int(bits, signed, endian, _, bcd):
            number = _pattern(f, bits, endian)
            if bcd:
                assert isinstance(shape, Integer)
                digits = f.local("uint64_t", "decimal", "0", const=False)
                f.fail_if(f"!@from_bcd({bare(number.code)}, &{digits})", "OUT_OF_RANGE")
                number = Number(digits, shape.low, shape.high, "uint64_t")
            structs.assign(f, target, shape, number if bcd else numbers.low_bits(f, number, bits, signed))
        case t.Float(bits, endian):
            c_type = integer_type(0, (1 << bits) - 1, 32) or ""
            f.line(f"{target} = @from_f{bits}({bare(numbers.cast(_pattern(f, bits, endian), c_type))});")
        case t.Digits(count, radix, padding, fill):
            assert isinstance(shape, Integer)
            size, value = f.need(numbers.known(count + padding)), f.local("uint64_t", "number", "0", const=False)
            f.fail_if(f"!@from_digits(c->data + p, {count}, {radix}, &{value})", "OUT_OF_RANGE")
            if padding:
                after, fill = f"c->data[p + {count}]", f.frame.struct.record.fill if fill is None else fill
                f.fail_if(f"{after} != {fill} && @digit({after}) < {radix}", "OUT_OF_RANGE")
            structs.assign(f, target, shape, Number(value, shape.low, shape.high, "uint64_t"))
            f.line(f"p += {size};")
        case t.Scaled(stored):
            plain = structs.scalar_shape(f, stored)
            assert isinstance(plain, Integer)
            f.line(f"{plain.c_type} {(value := f.fresh('stored'))};")
            read(f, stored, plain, value)
            structs.assign(
                f, target, shape, scales.value_of(f, type_, Number(value, plain.low, plain.high, plain.c_type))
            )
        case t.VarInt(signed):
            value = f.local("uint64_t", "number", "0", const=False)
            status = f.local("int", "reason", f"@load_leb128(c->data, &p, {f.end}, {str(signed).lower()}, &{value})")
            f.when(f"{status} != @OK", f"return @fail(c->error, {status}, {f.site});")
            f.line(f"{target} = {f'@signed({value}, 64)' if signed else value};")
        case t.Bytes(count) | t.Text(count) if not f.word:
            size = f.need(f.length(count)) if count else f"{f.end} - p"
            used = size
            if isinstance(type_, t.Text) and type_.padded:
                nul, stop = nul_size(type_), f"p + {size}" if count else f.end
                used = f"@find(c->data, p, {stop}, {string(bytes(nul))}, {nul}, {nul}) - p"
            f.line(f"{member(target, 'data')} = c->data + p;")
            f.line(f"{member(target, 'size')} = {used};")
            f.line(f"p += {size};" if count else f"p = {f.end};")
        case _:
            raise f.refusal("bit fields in over 64 bits" if isinstance(type_, t.Bits) else "this type here", type_)
    if isinstance(type_, (t.Int, t.Float)) and not f.word:
        f.line(f"p += {type_.bits // 8};")

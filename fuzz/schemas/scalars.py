"""The types that hold no struct: numbers, enums, bit fields and text. `SCALARS` lists them."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

from fuzz.schemas.layout import Type, patchable
from fuzz.schemas.values import Role, Source, Value
from fuzz.schemas.writer import Writer


def _between(source: Source, least: int, most: int) -> int:
    return source.choice([least, most, source.randint(least, most), source.randint(max(least, -3), min(most, 200))])


class Integer(NamedTuple):
    """An integer type. A `size` of 0 is LEB128."""

    text: str
    size: int
    order: Literal["big", "little"] = "little"
    signed: bool = False

    @property
    def most(self) -> int:
        return (1 << (self.size or 8) * 8 - self.signed) - 1

    def of(self, number: int, role: Role = Role.GIVEN) -> Value:
        if self.size:
            return Value(number, number.to_bytes(self.size, self.order, signed=self.signed), role)
        bits = (~number if number < 0 else number).bit_length() + self.signed
        groups = [number >> shift & 0x7F for shift in range(0, max(bits, 1), 7)]
        return Value(number, bytes([*(group | 0x80 for group in groups[:-1]), groups[-1]]), role)

    @property
    def type(self) -> Type:
        return patchable(self.text, lambda source: self.of(_between(source, ~self.most * self.signed, self.most)))


U8 = Integer("u8", 1)
ULEB128 = Integer("uleb128", 0)


def sized(w: Writer, *sizes: int, signed: bool = False) -> Integer:
    """An integer type of one of these sizes, in any byte order."""
    size = w.choice(sizes)
    if not size:
        return Integer("sleb128", 0, signed=True) if signed else ULEB128
    suffix = w.choice(["", "", "be", "le"]) if size > 1 else ""
    order = {"be": "big", "le": "little"}.get(suffix, w.module.order)
    return Integer(f"{'i' if signed else 'u'}{size * 8}{suffix}", size, order, signed)


def integer(w: Writer) -> Type:
    return sized(w, 0, 1, 1, 2, 3, 4, 5, 8, signed=w.random() < 0.4).type


def floating(w: Writer) -> Type:
    text, code = w.choice([("f16", "e"), ("f32", "f"), ("f64", "d")])
    packer = struct.Struct((">" if w.module.order == "big" else "<") + code)

    def draw(source: Source) -> Value:
        typed = source.choice([0.0, 0.1, -1.5, math.inf, source.uniform(-1000, 1000)])
        data = packer.pack(typed)
        return Value(packer.unpack(data)[0], data, spellings=("inf" if typed == math.inf else typed,))

    return patchable(text, draw)


def enum(w: Writer, size: int = 0) -> Type:
    base = sized(w, size or w.choice([1, 2, 4]))
    names = {0: "OFF", 1: "ON", 200: "FAR"}

    def draw(source: Source) -> Value:
        number = source.choice([*names, 7])
        return Value(names.get(number, number), base.of(number).data, spellings=(number, hex(number)))

    return patchable(w.declare("enum", f": {base.text} {{ OFF, ON, FAR = 200 }}"), draw)


def bits(w: Writer) -> Type:
    base, msb_first = sized(w, 1, 2, 3, 4, 8), w.random() < 0.5
    fields, used = [], 0
    while used < base.size * 8 and len(fields) < 5:
        width = w.randint(1, min(base.size * 8 - used, 12))
        form = w.choice(["u", "u", "i", "_"][: 4 if fields else 3])
        form = "flag" if width == 1 and form != "_" else form
        fields.append((f"b{len(fields)}", form, width, base.size * 8 - used - width if msb_first else used))
        used += width

    def member(form: str, width: int) -> Type:
        least = -(1 << width - 1) if form == "i" else 0
        kind = bool if form == "flag" else int
        return patchable("", lambda source: Value(kind(_between(source, least, least + (1 << width) - 1)), b""))

    def draw(source: Source) -> Value:
        word, content = int.from_bytes(source.gap(base.size)), {}
        for name, form, width, shift in fields:
            if form != "_":
                content[name], mask = member(form, width).draw(source), (1 << width) - 1
                word = word & ~(mask << shift) | (content[name].content & mask) << shift
        return Value(content, base.of(word).data)

    forms = {"flag": "{}: 1;", "_": "_: {1};", "u": "{}: u({});", "i": "{}: i({});"}
    body = " ".join(forms[form].format(name, width) for name, form, width, _ in fields)
    return Type(w.declare("bits", f": {base.text}{' @msb_first' * msb_first} {{ {body} }}"), draw)


def text_of(source: Source, size: int) -> Value:
    """Text of that many bytes. Some of it looks like hex or a number, which it must not be taken for."""
    wide = "é" if size >= 2 and source.random() < 0.3 else ""
    text = wide + "".join(source.choices("01abx ", k=size - 2 * len(wide)))
    return Value(text, text.encode())


def terminated_text(_: Writer) -> Type:
    def draw(source: Source) -> Value:
        value = text_of(source, source.count(20))
        return replace(value, data=value.data + b"\0")

    return patchable("cstr", draw)


def padded_text(w: Writer) -> Type:
    size = w.randint(1, 12)

    def draw(source: Source) -> Value:
        value = text_of(source, source.randint(0, size))
        data = (value.data + b"\0")[:size]
        rest = source.gap(size - len(data))
        return replace(value, data=data + rest, gaps=(rest,))

    return patchable(f"str({size})", draw)


SCALARS: list[Callable[[Writer], Type]] = [
    lambda _: U8.type,
    integer,
    integer,
    floating,
    enum,
    bits,
    terminated_text,
    padded_text,
]


def scalar(w: Writer) -> Type:
    return w.choice(SCALARS)(w)


def element(w: Writer) -> Type:
    """A struct of the pieces that are nested in this one, or a scalar if there are none."""
    return w.struct(w.inner(), w.choice([1, 1, 1, 4])) if w.inner else scalar(w)

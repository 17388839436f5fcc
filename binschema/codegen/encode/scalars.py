"""Numbers, byte strings and text."""

from __future__ import annotations

from struct import Struct
from typing import TYPE_CHECKING

from binschema.codegen.encode.sizes import terms
from binschema.codegen.packing import byte_order, format_of, prefix
from binschema.codegen.state import Key
from binschema.model import types as t
from binschema.model.sizing import is_padding
from binschema.runtime import given as givens
from binschema.runtime import placing, scalars
from binschema.runtime.blob import plain

if TYPE_CHECKING:
    from binschema.codegen.encode.function import Encoder


def accept(g: Encoder, type_: t.Int | t.Flag | t.Float, given: str, target: str, seen_at: str | None) -> None:
    """Leave the plain number in `target`. `seen_at` tells `read_back` where another field may lie over it."""
    scalar, text = g.scalar(type_), f"{g.scalar_name(type_)}.accept({given})"
    if isinstance(scalar, scalars.Integer):
        text = f"{given} if {given}.__class__ is int and {scalar.low} <= {given} <= {scalar.high:#x} else {text}"
    g.code.line(f"{target} = {text}")
    if seen_at and (g.watched or (isinstance(type_, t.Int) and type_.bcd)):
        g.code.when(
            f"{given} is None", f"{target} = cx.read_back({g.place}, {g.data}, {seen_at}, {g.scalar_name(type_)})"
        )


def packed(g: Encoder, type_: t.Int | t.Float, number: str) -> str:
    """The source of the bytes of a plain number."""
    order = byte_order([type_])
    letter = format_of(type_, order) or "s"
    if isinstance(type_, t.Float) or type_.bcd or letter.endswith("s"):
        return f"{g.scalar_name(type_)}.pattern({number}).to_bytes({type_.bits // 8}, {g.order(type_.endian)})"
    return f"{g.constant(g.program.shared(_packer, prefix(order) + letter), 'pack')}({number})"


def _packer(layout: str) -> object:
    return Struct(layout).pack


def write(g: Encoder, type_: t.Type, given: str, target: str, key: Key) -> None:
    code = g.code
    match type_:
        case t.Int(bits, _, endian) | t.Float(bits, endian):
            accept(g, type_, given, target, f"(p, p + {bits // 8}), {g.order(endian)}, 0" if g.overlaps else None)
            if g.overlaps:
                g.put(f"{packed(g, type_, target)} if {given} is not None else bytes({bits // 8})", given, bits // 8)
            else:
                g.put(packed(g, type_, target), given, bits // 8)
            if isinstance(type_, t.Int) and type_.enum:
                code.line(f"{target} = {g.named(target, type_.enum)}")
        case t.VarInt(signed):
            code.line(f"{target} = 0 if {given} is None else {g.call(givens.integer, given)}")
            g.put(
                code.assign(
                    "stored", g.call(scalars.write_leb128, target, signed, g.stored(key, "leb128"), "cx.limits")
                ),
                given,
            )
        case t.Bytes(count):
            size = g.size(count) if count else None
            arguments_ = given, size, terms(g, count), g.room, g.fill_of(None), is_padding(g.scope, count)
            code.line(f"{target} = {g.call(placing.octets, 'cx', g.place, *arguments_)}")
            g.put(target, given)
            if g.watched:
                code.line(f"{target} = {g.call(plain, target)}")
        case t.Text(count):
            size = g.size(count) if count else None
            arguments = g.characters(type_), given, size, terms(g, count), g.stored(key, "text")
            code.line(
                f"{target}, {(stored := code.fresh('stored'))} = {g.call(placing.text, 'cx', g.place, *arguments)}"
            )
            g.put(stored, given)
        case t.External():
            text = g.call(placing.external, "cx", g.handler(type_), given, g.stored(key, "stored"))
            code.line(f"{target}, {(stored := code.fresh('stored'))} = {text}")
            g.put(stored, given)

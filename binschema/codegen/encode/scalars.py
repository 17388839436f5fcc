"""Numbers, byte strings and text."""

from __future__ import annotations

from struct import Struct
from typing import TYPE_CHECKING

from binschema.codegen.encode.sizes import terms
from binschema.codegen.record_state import Key
from binschema.codegen.struct_formats import byte_order, format_of, prefix
from binschema.model import types as t
from binschema.model.sizing import is_padding
from binschema.runtime import coercion as givens
from binschema.runtime import scalars
from binschema.runtime.blob import plain
from binschema.runtime.encode import placement

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def accept(w: Encoder, type_: t.Int | t.Flag | t.Float, given: str, target: str, seen_at: str | None) -> None:
    """Leave the plain number in `target`. `seen_at` tells `read_back` where another field may lie over it."""
    scalar, text = w.scalar(type_), f"{w.scalar_name(type_)}.accept({given})"
    if isinstance(scalar, scalars.Integer):
        text = f"{given} if {given}.__class__ is int and {scalar.low} <= {given} <= {scalar.high:#x} else {text}"
    w.code.line(f"{target} = {text}")
    if seen_at and (w.watched or (isinstance(type_, t.Int) and type_.bcd)):
        w.code.when(
            f"{given} is None", f"{target} = cx.read_back({w.place}, {w.data}, {seen_at}, {w.scalar_name(type_)})"
        )


def packed(w: Encoder, type_: t.Int | t.Float, number: str) -> str:
    """The source of the bytes of a plain number."""
    order = byte_order([type_])
    letter = format_of(type_, order) or "s"
    if isinstance(type_, t.Float) or type_.bcd or letter.endswith("s"):
        return f"{w.scalar_name(type_)}.pattern({number}).to_bytes({type_.bits // 8}, {w.order(type_.endian)})"
    return f"{w.constant(w.program.shared(_packer, prefix(order) + letter), 'pack')}({number})"


def _packer(layout: str) -> object:
    return Struct(layout).pack


def write(w: Encoder, type_: t.Type, given: str, target: str, key: Key) -> None:
    code = w.code
    match type_:
        case t.Int(bits, _, endian) | t.Float(bits, endian):
            accept(w, type_, given, target, f"(p, p + {bits // 8}), {w.order(endian)}, 0" if w.overlaps else None)
            if w.overlaps:
                w.put(f"{packed(w, type_, target)} if {given} is not None else bytes({bits // 8})", given, bits // 8)
            else:
                w.put(packed(w, type_, target), given, bits // 8)
            if isinstance(type_, t.Int) and type_.enum:
                code.line(f"{target} = {w.named(target, type_.enum)}")
        case t.VarInt(signed):
            code.line(f"{target} = 0 if {given} is None else {w.call(givens.integer, given)}")
            w.put(
                code.assign(
                    "stored", w.call(scalars.write_leb128, target, signed, w.stored(key, "leb128"), "cx.limits")
                ),
                given,
            )
        case t.Bytes(count):
            size = w.size(count) if count else None
            arguments_ = given, size, terms(w, count), w.room, w.fill_of(None), is_padding(w.scope, count)
            code.line(f"{target} = {w.call(placement.octets, 'cx', w.place, *arguments_)}")
            w.put(target, given)
            if w.watched:
                code.line(f"{target} = {w.call(plain, target)}")
        case t.Text(count):
            size = w.size(count) if count else None
            arguments = w.characters(type_), given, size, terms(w, count), w.stored(key, "text")
            code.line(
                f"{target}, {(stored := code.fresh('stored'))} = {w.call(placement.text, 'cx', w.place, *arguments)}"
            )
            w.put(stored, given)
        case t.External():
            text = w.call(placement.external, "cx", w.handler(type_), given, w.stored(key, "stored"))
            code.line(f"{target}, {(stored := code.fresh('stored'))} = {text}")
            w.put(stored, given)

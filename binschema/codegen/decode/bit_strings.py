"""Writes the code that decodes bit strings: runs of bit fields of any length, in which positions count bits."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen.decode import bits, numbers
from binschema.codegen.decode.wrappers import elsewhere
from binschema.codegen.record_state import ExtrasKey
from binschema.model import types as t
from binschema.runtime.bit_strings import BitReader, short_of_bits

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


def read(w: Decoder, type_: t.BitString, target: str, key: ExtrasKey) -> None:
    code, size = w.code, type_.size
    if known := w.layout.size(type_):
        w.need(known)
    start = w.hold("start")
    extent = (w.end, type_.msb_first) if size is None else (f"{start} + {size}", type_.msb_first, w.order(type_.endian))
    reader = code.assign("bits", w.call(BitReader, w.data, start, *extent))
    with elsewhere(w, reader, "0", code.assign("limit", f"len({reader})"), f"{start}, {start}, True, {reader}"):
        w.read(type_.inner, target, key)
        used = w.hold("used")
    if w.lossless:
        spare = code.assign("spare", f"{reader}.spare({used})")
        if isinstance(type_.inner, t.Record):
            code.when(spare, f"{target}['$spare'] = {spare}")
        else:
            w.keep(key, "spare", spare, spare)
    w.cursor = (start, size) if size else (code.assign("after", f"{start} + ({used} + 7) // 8"), 0)


def read_field(w: Decoder, field: t.BitField, target: str, key: ExtrasKey) -> None:
    width = w.layout.size(field) or 0
    failure = w.call(short_of_bits, width, f"{w.end} - ({w.position()})")
    w.code.when(f"{w.position(width)} > {w.end}", f"raise {failure}")
    pattern, number = f"{w.data}.number({w.position()}, {w.position(width)})", field.inner
    if isinstance(number, t.Scaled):
        numbers.read_scaled(w, number, target, key, lambda stored: bits.from_pattern(w, number.stored, pattern, stored))
    else:
        bits.from_pattern(w, number, pattern, target)
    if field.is_spare:
        w.keep(key, "spare", target, target)
    w.advance(width)

"""Writes the code that encodes bit strings. Each bit is first written as an ASCII digit, and the digits are packed."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen.encode import bits, numbers, scalars
from binschema.codegen.encode.appends import apart
from binschema.codegen.encode.wrappers import elsewhere
from binschema.codegen.record_state import ExtrasKey
from binschema.model import types as t
from binschema.runtime.bit_strings import digits_of, packed, spare_of
from binschema.runtime.encode import content

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def write(w: Encoder, type_: t.BitString, value: str, key: ExtrasKey) -> None:
    code = w.code
    omitted = code.optional("omitted", f"{value} is None")
    spare = code.assign(
        "spare", w.call(spare_of, value) if isinstance(type_.inner, t.Record) else w.stored(key, "spare")
    )
    digits = _digits(w, type_.inner, value, key)
    word = () if type_.size is None else (type_.size, w.order(type_.endian))
    stored = code.assign("stored", w.call(packed, digits, type_.msb_first, spare, *word))
    if w.marks and not isinstance(type_.inner, t.Inline):
        with code.block(f"if {omitted}"):
            w.mark_omitted(f"len({stored})")
    with w.ranked():
        w.append(stored, w.layout.size(type_))


def _digits(w: Encoder, inner: t.Type, value: str, key: ExtrasKey) -> str:
    if w.definition.name not in w.reach.outward:
        return elsewhere(w, inner, value, key)
    with apart(w) as part, w.setting(marks=False, mode=w.mode._replace(sources=False)):
        w.write(inner, value, key)
    if not part.output:
        return part.sealed(w)
    return w.call(content.provisional_digits, "cx", part.output, w.data, w.position(), w.place())


def write_field(w: Encoder, field: t.BitField, value: str, key: ExtrasKey) -> None:
    width, inner = w.layout.size(field) or 0, field.inner

    def append(number: t.Type, variable: str) -> None:
        assert isinstance(number, (t.Int, t.Flag, t.Float))
        scalars.coerce_number(w, number, variable)
        pattern = bits.to_pattern(w, number, variable)
        w.append(w.code.assign("digits", w.call(digits_of, pattern, width, field.msb_first)), width)

    if field.is_spare:
        w.code.line(f"{value} = {w.stored(key, 'spare')}")
    if isinstance(inner, t.Scaled):
        numbers.write_scaled(w, inner, value, key, lambda stored: append(inner.stored, stored))
    else:
        append(inner, value)

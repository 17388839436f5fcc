"""Writes the code that encodes converted numbers: ASCII digits, UUIDs and scaled values."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, assert_never

from binschema.codegen.encode import scalars
from binschema.codegen.numbers import ascii_integer, converter, scaling
from binschema.codegen.record_state import ExtrasKey
from binschema.model import types as t
from binschema.model.sizing import inferred_fields

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def write(w: Encoder, type_: t.Digits | t.Uuid | t.Scaled, value: str, key: ExtrasKey) -> None:
    code = w.code
    match type_:
        case t.Digits(count):
            size = count + type_.padding
            scalars.mark_if_omitted(w, value, size)
            scalars.coerce_number(w, type_, value)
            kept = code.assign("kept", w.stored(key, "digits"))
            usual, other = f"{ascii_integer(w, type_).format!a} % {value}", f"{converter(w, type_)}.respell"
            w.append(code.assign("stored", f"{usual} if {kept} is None else {other}({value}, {kept})"), size)
        case t.Uuid():
            scalars.mark_if_omitted(w, value, 16)
            stored = code.assign("stored", f"{converter(w, type_)}.store({value})")
            if w.watched:
                code.line(f"{value} = {converter(w, type_)}.read({stored})")
            w.append(stored, 16)
        case t.Scaled(number):
            write_scaled(w, type_, value, key, lambda stored: w.write(number, stored, key))
        case _:
            assert_never(type_)


def write_scaled(w: Encoder, type_: t.Scaled, value: str, key: ExtrasKey, write_stored: Callable[[str], None]) -> None:
    """Write the code that stores a scaled number.

    `write_stored(variable)` writes the part that stores the raw number.
    """
    form, name, given = scaling(w, type_), converter(w, type_), value
    if form.is_whole and id(w.subject.field) in inferred_fields(w.program.names, [w.definition.name, *w.reach.usages]):
        given = f"{name}.exactly({value})"
    kept = "" if form.is_reversible else f", {w.stored(key, 'unscaled')}"
    stored = w.code.assign("stored", f"{name}.nearest({given}{kept})")
    write_stored(stored)
    if w.watched:
        w.code.line(f"{value} = {name}.value({stored})")

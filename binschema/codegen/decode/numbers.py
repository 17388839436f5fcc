"""Writes the code that decodes converted numbers: ASCII digits, UUIDs and scaled values."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, assert_never

from binschema.codegen.numbers import ascii_integer, converter, scaling
from binschema.codegen.record_state import ExtrasKey
from binschema.model import types as t

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


def read(w: Decoder, type_: t.Digits | t.Uuid | t.Scaled, target: str, key: ExtrasKey) -> None:
    match type_:
        case t.Digits(count):
            stored = _take(w, count + type_.padding)
            w.code.line(f"{target} = {converter(w, type_)}.read({stored})")
            w.keep(key, "digits", f"{stored} != {ascii_integer(w, type_).format!a} % {target}", stored)
        case t.Uuid():
            w.code.line(f"{target} = {converter(w, type_)}.read({_take(w, 16)})")
        case t.Scaled(number):
            read_scaled(w, type_, target, key, lambda stored: w.read(number, stored, key))
        case _:
            assert_never(type_)


def _take(w: Decoder, size: int) -> str:
    """A variable for the next `size` bytes, which the position moves past."""
    loaded, w.ready = w.ready, None
    if loaded is None:
        w.need(size)
    stored = w.code.assign("stored", loaded.variable if loaded else f"{w.data}[{w.position()}:{w.position(size)}]")
    w.advance(size)
    return stored


def read_scaled(w: Decoder, type_: t.Scaled, target: str, key: ExtrasKey, read_stored: Callable[[str], None]) -> None:
    """Write the code that reads a scaled number. `read_stored(variable)` writes the part that reads the raw number."""
    form, stored = scaling(w, type_), w.code.fresh("stored")
    read_stored(stored)
    if form.is_reversible:
        text = stored + f" * {form.times}" * (form.times != 1) + f" + {form.plus}" * bool(form.plus)
        w.code.line(f"{target} = {text}" if form.is_whole else f"{target} = ({text}) / {form.over}")
    else:
        w.code.line(f"{target} = {converter(w, type_)}.value({stored})")
        w.keep(key, "unscaled", f"{converter(w, type_)}.loses({stored}, {target})", stored)

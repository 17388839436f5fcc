"""The run-time objects that convert digits, UUIDs and scaled numbers, as both directions name them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.model import types as t
from binschema.runtime.numerals import RADIX_NAMES, AsciiInteger, Identifier

if TYPE_CHECKING:
    from binschema.codegen.writer import FunctionWriter
    from binschema.runtime.scaling import Scaling


def ascii_integer(w: FunctionWriter, type_: t.Digits) -> AsciiInteger:
    padding = bytes([w.fill_of(type_.fill)]) * type_.padding
    return w.program.shared(AsciiInteger, type_.count, type_.radix, padding)


def scaling(w: FunctionWriter, type_: t.Scaled) -> Scaling:
    from binschema.runtime.scalars import Floating
    from binschema.runtime.scaling import Scaling

    stored = type_.stored
    if isinstance(stored, t.Float):
        return w.program.shared(Scaling, w.program.shared(Floating, stored.bits), type_.scale, type_.bias)
    number = None if isinstance(stored, t.VarInt) else w.integer(stored)
    return w.program.shared(Scaling, number, type_.scale, type_.bias)


def converter(w: FunctionWriter, type_: t.Digits | t.Uuid | t.Scaled) -> str:
    """The name of the global that converts values of the type."""
    if isinstance(type_, t.Digits):
        return w.constant(ascii_integer(w, type_), f"{RADIX_NAMES[type_.radix]}{type_.count}")
    if isinstance(type_, t.Uuid):
        return w.constant(w.program.shared(Identifier, type_.mixed_endian), "guid" if type_.mixed_endian else "uuid")
    return w.constant(scaling(w, type_), "scaling")

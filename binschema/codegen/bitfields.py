"""Computes the shift of a bit field within its word, for both directions."""

from __future__ import annotations

from binschema.codegen.writer import FunctionWriter
from binschema.errors import Code, Fault, SchemaError
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.members import Field

type Shift = int | str
"""A number of bits, or the source of one."""


def moved(shift: Shift, by: int) -> Shift:
    return shift + by if isinstance(shift, int) else f"{shift} + {by}"


def field_shift(w: FunctionWriter, field: Field, base: Shift, bits: int) -> Shift:
    """The field's shift in a word of `bits`, in which its record starts at `base`."""
    assert field.placement.at is not None
    width, offset = w.layout.size(field.type, in_bits=True) or 0, constant(field.placement.at)
    if isinstance(base, int) and offset is not None and 0 <= offset <= bits - base - width:
        return base + offset
    return w.code.assign(
        "shift", w.located(field, w.call(_inside, f"{base} + ({w.number(field.placement.at)})", width, bits))
    )


def _inside(shift: int, width: int, bits: int) -> int:
    if not 0 <= shift <= bits - width:
        raise Fault(f"{width} bits at bit {shift} are outside the {bits} that there are", Code.RANGE)
    return shift


def unsupported(type_: t.Type) -> SchemaError:
    return SchemaError("this type cannot stand among bit fields", Code.TYPE, type_.span)

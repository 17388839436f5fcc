"""The built-in transforms, as types that read from a blob."""

from __future__ import annotations

from binschema.base.source import Span
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.languages.bithenge import functions
from binschema.languages.bithenge.shapes import BITS, BOOLEAN, BYTES, INTEGER, STRING, ShapedType, mismatch
from binschema.model import types as t

_INTEGERS = {
    "uint8": t.Int(8),
    **{f"uint{bits}le": t.Int(bits, endian="little") for bits in (16, 32, 64)},
    **{f"uint{bits}be": t.Int(bits, endian="big") for bits in (16, 32, 64)},
}
_BIT_READERS = {"bit": functions.BIT, "uint_be": functions.UINT_BE, "uint_le": functions.UINT_LE}

BIT_ORDERS = ("bits_be", "bits_le")
BLOB_MAKERS = ("known_length", "zero_terminated", *BIT_ORDERS)
ARITY = dict.fromkeys((*_INTEGERS, *BLOB_MAKERS, "ascii", "bit", "nonzero_boolean"), 0)
ARITY |= {"known_length": 1, "uint_be": 1, "uint_le": 1}


def check_input(name: str, bits: bool, span: Span | None) -> None:
    """Refuse a built-in that cannot read a blob of bits, or one of bytes."""
    found = BITS if bits else BYTES
    wanted = INTEGER if name == "nonzero_boolean" else BITS if name in _BIT_READERS else BYTES
    if name != "known_length" and wanted != found:
        raise mismatch(f"the input of `{name}`", wanted, found, span)


def whole_blob(bits: bool, span: Span | None) -> ShapedType:
    """The input itself."""
    blob = t.Bytes(span=span)
    return ShapedType(converted(blob, functions.BIT_BLOB), BITS) if bits else ShapedType(blob, BYTES)


def reader(name: str, length: e.Expr | None, span: Span | None) -> ShapedType:
    """Lower a built-in that decodes a number, a boolean or a string. `length` is its argument, if it has one."""
    if name in _INTEGERS:
        return ShapedType(_INTEGERS[name].replace(span=span), INTEGER)
    if name == "ascii":
        # Bithenge's strings are C's: they end at the first NUL.
        return ShapedType(t.Text(None, "ascii", padded=True, strict=True, snug=True, span=span), STRING)
    if length is None:
        return ShapedType(converted(t.Bytes(e.Const(1, span=span), span=span), functions.BIT), BOOLEAN)
    fixed = constant(length)
    width = length if fixed is not None and fixed <= 64 else e.Call(functions.WIDTH, (length,), span=span)
    return ShapedType(converted(t.Bytes(length, span=span), _BIT_READERS[name], width), INTEGER)


def converted(source: t.Type, function: e.Function, *arguments: e.Expr) -> t.Mapped:
    """The value of `source`, passed through a function that has an inverse."""
    span = source.span
    call = e.Call(function, (e.Var("stored", span=span), *arguments), span=span)
    return t.Mapped(source, "stored", t.Computed(call, span=span), span=span)

"""Fixed types as `struct` formats."""

from __future__ import annotations

from collections.abc import Iterable

from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.runtime.floats import FORMATS

_LETTERS = {1: "B", 2: "H", 4: "I", 8: "Q"}
_LONGEST_STRING = 4096


def byte_order(types: Iterable[t.Type]) -> str:
    """The order that most of the types have."""
    orders = [
        type_.endian for type_ in types if isinstance(type_, t.Int | t.Float | t.Bits) and _size(type_) > 1
    ]
    return "big" if orders.count("big") > orders.count("little") else "little"


def _size(type_: t.Int | t.Float | t.Bits) -> int:
    return type_.size if isinstance(type_, t.Bits) else type_.bits // 8


def format_of(type_: t.Type, order: str) -> str | None:
    """The type within a format of this byte order: as its bytes, `3s`, where `struct` has no letter for it."""
    match type_:
        case t.Int() | t.Float() | t.Bits():
            size = _size(type_)
            if size not in _LETTERS or (size > 1 and type_.endian != order):
                return f"{size}s"
            if isinstance(type_, t.Float):
                return FORMATS[type_.bits]
            return _LETTERS[size].lower() if isinstance(type_, t.Int) and type_.signed else _LETTERS[size]
        case t.Bytes(count) if 0 < (length := constant(count) or 0) <= _LONGEST_STRING:
            return f"{length}s"
    return None

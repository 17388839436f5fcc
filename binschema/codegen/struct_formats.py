"""Finds the `struct` module's formats for types of fixed size."""

from __future__ import annotations

from collections.abc import Iterable
from struct import Struct

from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.members import Field
from binschema.model.module import Module
from binschema.runtime.floats import FORMATS

_LETTERS = {1: "B", 2: "H", 4: "I", 8: "Q"}
_LONGEST_STRING = 4096


def byte_order(types: Iterable[t.Type]) -> str:
    """The byte order that most of the types have."""
    stored = (type_.stored if isinstance(type_, t.Scaled) else type_ for type_ in types)
    orders = [type_.endian for type_ in stored if isinstance(type_, (t.Int, t.Float, t.Bits)) and _size(type_) > 1]
    return "big" if orders.count("big") > orders.count("little") else "little"


def prefix(order: str) -> str:
    return "<" if order == "little" else ">"


def plain_number(type_: t.Type) -> str | None:
    """The format, as `<H`, of an integer that `struct` gives just as the tree has it."""
    if not isinstance(type_, t.Int) or type_.enum or type_.bcd:
        return None
    letter = format_of(type_, order := byte_order([type_])) or "s"
    return None if letter.endswith("s") else prefix(order) + letter


def plain_bit_field(type_: t.Type) -> t.Int | None:
    """The integer in a `BitField`, if the tree has it just as it is stored."""
    number = type_.inner if isinstance(type_, t.BitField) else None
    return number if isinstance(number, t.Int) and not (number.enum or number.bcd) else None


def struct_of(fields: list[Field]) -> Struct:
    order = byte_order(field.type for field in fields)
    return Struct(prefix(order) + "".join(format_of(field.type, order) or "" for field in fields))


def plain_fields(module: Module, type_: t.Type) -> list[Field]:
    """The fields of a record that one `struct` format can read, with no checks. Empty for any other type."""
    if isinstance(type_, t.Named) and not type_.arguments:
        type_ = module.definitions[type_.name].type
    if not isinstance(type_, t.Record) or type_.align > 1:
        return []
    fields = [member for member in type_.members if isinstance(member, Field)]
    order = byte_order(field.type for field in fields)

    def is_plain(field: Field) -> bool:
        letters = format_of(field.type, order)
        if (
            field.name is None
            or field.value
            or field.requires
            or field.placement.at
            or field.placement.align
            or not letters
        ):
            return False
        number = isinstance(field.type, t.Int) and not field.type.bcd and not letters.endswith("s")
        return number or isinstance(field.type, t.Bytes)

    in_order = type_.order in (None, tuple(field.name for field in fields))
    return fields if in_order and len(fields) == len(type_.members) and all(map(is_plain, fields)) else []


def _size(type_: t.Int | t.Float | t.Bits) -> int:
    return type_.size if isinstance(type_, t.Bits) else type_.bits // 8


def format_of(type_: t.Type, order: str) -> str | None:
    """The type's `struct` letters in a format of this byte order. One that has no letter is read as bytes, as `3s`."""
    match type_:
        case t.Int() | t.Float() | t.Bits():
            size = _size(type_)
            if size not in _LETTERS or (size > 1 and type_.endian != order):
                return f"{size}s"
            if isinstance(type_, t.Float):
                return FORMATS[type_.bits]
            return _LETTERS[size].lower() if isinstance(type_, t.Int) and type_.signed else _LETTERS[size]
        case t.Digits(digits):
            return f"{digits + type_.padding}s"
        case t.Uuid():
            return "16s"
        case t.Scaled(stored):
            return format_of(stored, order)
        case t.Bytes(count) if 0 < (length := constant(count) or 0) <= _LONGEST_STRING:
            return f"{length}s"
    return None

"""Chooses the C shape of each type, and adds members to the C structs."""

from __future__ import annotations

import re

from binschema.base.node import walk
from binschema.codegen.c import numbers, scales
from binschema.codegen.c.function import Function, bare
from binschema.codegen.c.shapes import (
    BOOL,
    INTEGER_TYPES,
    Data,
    Floating,
    Integer,
    Number,
    Place,
    Real,
    Shape,
    Slot,
    String,
    Struct,
    Value,
    integer_type,
    member,
)
from binschema.codegen.c.text import Namespace, identifier
from binschema.codegen.c.unit import Unit
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookup import Scope
from binschema.model.members import Field, Let
from binschema.model.module import Parameter
from binschema.model.ranges import type_range


def number_shape(low: int, high: int) -> Integer:
    return Integer(integer_type(low, high) or "int64_t", low, high)


def scalar_shape(f: Function, type_: t.Type) -> Shape:
    match type_:
        case t.Flag():
            return BOOL
        case t.Int(bits) if bits <= 64:
            return number_shape(*map(int, type_range(type_)))
        case t.Digits(count, radix) if radix**count <= 1 << 64:
            return number_shape(0, radix**count - 1)
        case t.Scaled():
            return scales.shape_of(f, type_)
        case t.VarInt(signed):
            return number_shape(*INTEGER_TYPES["int64_t" if signed else "uint64_t"])
        case t.Float(bits):
            return Floating("double" if bits == 64 else "float")
        case t.Bytes():
            return String()
        case t.Text(_, encoding):
            return String(encoding)
    raise f.refusal("an integer of over 64 bits" if isinstance(type_, (t.Int, t.Digits)) else "this type", type_)


def value_shape(value: Value) -> Shape:
    """The shape that holds an expression's value. Its bounds are those of its C type, so that branches agree."""
    if isinstance(value, Number):
        c_type = integer_type(value.low, value.high) or "int64_t"
        return BOOL if value.c_type == "bool" else Integer(c_type, *INTEGER_TYPES[c_type])
    if isinstance(value, Data):
        return String(value.encoding)
    return Floating("double") if isinstance(value, Real) else value.shape


def assign(f: Function, target: str, shape: Shape, value: Value, reason: str = "TOO_LARGE") -> None:
    """Store a value, and fail if it is a number that does not fit."""
    if isinstance(shape, Integer) and isinstance(value, Number):
        code = numbers.cast(numbers.within(f, value, shape.low, shape.high, reason), shape.c_type)
        f.line(f"{target} = {bare(code)};")
    elif isinstance(value, Real):
        f.line(f"{target} = {bare(value.code)};")
    elif isinstance(value, Data) and not value.is_local:
        f.line(f"{member(target, 'data')} = {value.data};")
        f.line(f"{member(target, 'size')} = {bare(value.size)};")
    else:
        raise f.refusal("keeping such a value in a virtual member or a parameter")


def reads_parent(record: t.Record, scope: Scope) -> bool:
    """Whether the record names `@parent`, or a member or parameter of a record that it is written in."""
    is_nested = scope.parent is not None and scope.parent.record is not None
    names = (node for node in walk(record) if isinstance(node, e.Ref) and is_nested)
    return e.Outer() in walk(record) or any(name.name not in scope.table for name in names)


def _member_name(unit: Unit, name: str) -> str:
    """A name that no macro can replace, and that in C++ hides no type of the header's."""
    is_type = re.fullmatch(rf"{unit.prefix}_((\w+_)?t|bytes|span|cursor)", name)
    return f"{name}_" if is_type or name.startswith(f"{unit.prefix.upper()}_") or name in ("errno", "EOF") else name


def new_struct(unit: Unit, scope: Scope, name: str, doc: str, parent: Struct | None, in_bits: bool) -> Struct:
    """Start the struct of a record. The first one is the root."""
    assert scope.record
    is_root = not unit.structs
    c_type = f"{unit.prefix}_t" if is_root else unit.claim(name, "t")
    stem = "" if is_root else c_type.removeprefix(f"{unit.prefix}_").removesuffix("_t")
    label = "" if is_root else ".".join(identifier(part) for part in name.split("."))
    names = Namespace({"at_"})
    struct = Struct(stem, c_type, label, doc, scope.record, scope, parent, in_bits, names)
    # The schema's own names choose first, and of those the ones that need no change.
    for own in sorted(scope.table, key=lambda own: identifier(own) != own):
        struct.member_names[own] = names.claim(_member_name(unit, own))
    unit.structs[id(scope.record), parent] = struct
    if is_root:
        unit.root, unit.root_label = struct, identifier(name)
    return struct


def add_parameter(struct: Struct, name: str, shape: Shape) -> None:
    struct.parameters.append(slot := Slot(struct.names.claim(name), shape, []))
    struct.slots.setdefault(name, [slot])


def root_parameter_shape(parameter: Parameter) -> Shape:
    if parameter.kind == e.BOOLEAN:
        return BOOL
    if parameter.low is None or parameter.high is None:
        return number_shape(*INTEGER_TYPES["int64_t"])
    return number_shape(parameter.low, parameter.high)


def parameter_shape(f: Function, key: str, name: str, argument: Value) -> Shape:
    """The shape of a parameter, widened to hold this argument too."""
    facts, shape = f.unit.facts, value_shape(argument)
    known = facts.parameters.setdefault((key, name), shape)
    if isinstance(known, Integer) and isinstance(shape, Integer) and known != shape:
        shape = value_shape(Number("", min(known.low, shape.low), max(known.high, shape.high), ""))
    elif known != shape or isinstance(argument, Place):
        raise f.refusal(f"such an argument for the parameter `{name}`")
    facts.changed |= known != shape
    facts.parameters[key, name] = shape
    return shape


def add_member(struct: Struct, declared: Field | Let, shape: Shape, is_conditional: bool) -> Slot:
    """The slot of a member: a new one, or that of the same name and shape in another branch."""
    assert declared.name
    slots = struct.slots.setdefault(declared.name, [])
    slots[:] = [slot for slot in slots if slot.members]  # a member hides a parameter
    is_alias = isinstance(declared, Let) and not isinstance(shape, (Integer, Floating, String))
    slot = struct.slot_of.get(id(declared)) or next((it for it in slots if it.shape == shape and not is_alias), None)
    if slot is None:
        name = struct.names.claim(declared.name) if slots else struct.member_names[declared.name]
        slots.append(slot := Slot(name, shape, [], alias=declared if isinstance(declared, Let) and is_alias else None))
    if is_conditional and not slot.flag:
        slot.flag = struct.names.claim(f"has_{slot.name}")
    if id(declared) not in struct.slot_of:
        slot.members.append(declared)
    struct.slot_of[id(declared)] = slot
    return slot

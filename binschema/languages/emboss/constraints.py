"""The pass that checks that each type fits the place where it is put."""

from __future__ import annotations

from binschema.base.node import Node, rewrite
from binschema.errors import Code, SchemaError
from binschema.expr.bounds import Bounds
from binschema.expr.fold import constant, fold
from binschema.expr.nodes import Const, Var
from binschema.languages.emboss.extents import describe_bits, names_a_field
from binschema.languages.emboss.resolver import Resolver
from binschema.languages.emboss.symbols import Symbol, TypeSymbol, Unit

_CONSTANTS = "a constant `let` counts only when it is written `Type.name`"


def check_constraints(unit: Unit) -> None:
    for scope in unit.types:
        if scope.form == "bits" and not scope.faulty:
            try:
                _check_bits(scope)
            except SchemaError as error:
                unit.report(error, scope)
    for scope in unit.types:
        for member in scope.items:
            if member.faulty:
                continue
            try:
                if member.physical and not member.type.faulty:
                    _check_field(unit, member)
                elif scope.form == "enum" and not scope.faulty:
                    _check_enum_value(member, scope)
            except SchemaError as error:
                unit.report(error, member)


def _check_bits(scope: TypeSymbol) -> None:
    for field in scope.items:
        if field.physical and not field.faulty and field.type.unit == 8:
            field.faulty = True
            message = f"`{field.type.name}` is made of bytes, and cannot stand in `bits`"
            raise SchemaError(message, Code.TYPE, field.use.span)
    if scope.fixed_bits is None:
        message = f"every field of `bits` must have a constant offset and size; {_CONSTANTS}"
        raise SchemaError(message, Code.SIZE, scope.syntax.span)
    if scope.fixed_bits > 64:
        message = f"`bits` may be at most 64 bits wide, not {describe_bits(scope.fixed_bits)}"
        raise SchemaError(message, Code.SIZE, scope.syntax.span)
    for field in scope.items:
        if field.physical and min(constant(field.start) or 0, constant(field.size) or 0) < 0:
            field.faulty = True
            raise SchemaError("a bit field's offset and size cannot be negative", Code.SIZE, field.syntax.span)


def _check_enum_value(member: Symbol, enum: TypeSymbol) -> None:
    low, high = Bounds.of_bits(enum.maximum_bits, enum.signed)
    assert member.value
    if not low <= (constant(member.value) or 0) <= high:
        form = f"{'a signed' if enum.signed else 'an unsigned'} enum of {enum.maximum_bits} bits"
        message = f"`{member.name}` is outside {low} to {high}, the range of {form}"
        raise SchemaError(message, Code.OUT_OF_RANGE, member.value.span)


def _check_field(unit: Unit, field: Symbol) -> None:
    use, symbol = field.use, field.type
    bits = symbol.fixed_bits if use.bits is None else use.bits
    if symbol.fixed_bits not in (None, bits):
        message = f"`{symbol.name}` has {describe_bits(symbol.fixed_bits)}, not {describe_bits(bits)}"
        raise SchemaError(message, Code.SIZE, use.span)
    if field.dimensions:
        _check_array(unit, field, bits)
    else:
        bits = _fit(unit, field, bits)
    field.bits = bits
    if not symbol.is_record and (need := _unmet(symbol, bits)):
        actual = "its size here is not constant" if bits is None else f"here it has {describe_bits(bits)}"
        raise SchemaError(f"`{symbol.name}` {need}, but {actual}", Code.SIZE, use.span)


def _check_array(unit: Unit, field: Symbol, bits: int | None) -> None:
    name, span = field.type.name, field.use.span
    if len(field.dimensions) > unit.request.limits.schema_depth:
        raise unit.request.limits.refusal("schema_depth", "the nesting of this array", span)
    if bits is None:
        advice = _CONSTANTS if field.type.is_record else f"give one in bits, as in `{name}:8[]`"
        raise SchemaError(f"an array's elements need a fixed size, and `{name}` has none; {advice}", Code.SIZE, span)
    if bits % field.owner.unit:
        message = f"the elements of an array in a `struct` must be whole bytes, not {describe_bits(bits)}"
        raise SchemaError(message, Code.SIZE, span)
    for dimension, written in zip(field.dimensions[:-1], field.use.dimensions, strict=False):
        length = constant(dimension)
        if length is None or length < 0 or (written and names_a_field(written)):
            message = f"each length of an array but the last must be a constant of 0 or more; {_CONSTANTS}"
            raise SchemaError(message, Code.LENGTH, span)


def _fit(unit: Unit, field: Symbol, bits: int | None) -> int | None:
    """Check that a type of `bits` bits fits its field, and return its size. An unsized type takes the field's."""
    size, step = constant(field.size), field.owner.unit
    if bits is None:
        return None if size is None else size * step
    symbol, span = field.type, field.use.span
    room = (Resolver(unit, field.owner).bounds(field.size).high if size is None else size) * step
    # Only anonymous `bits` may be smaller than a field of a constant size.
    if bits > room or (bits < room and size is not None and symbol.name):
        name = f"`{symbol.name}`" if symbol.name else "this `bits`"
        limit = "at most " if size is None else ""
        message = f"{name} takes {describe_bits(bits)}, but the field has {limit}{describe_bits(int(room))}"
        if bits < room and symbol.is_record:
            message += "; make the field smaller, or fill the rest of the type with a reserved field"
        raise SchemaError(message, Code.SIZE, span)
    if bits % step and not symbol.is_record:
        raise SchemaError(f"a field of a `struct` must be whole bytes, not {describe_bits(bits)}", Code.SIZE, span)
    return bits


def _unmet(symbol: TypeSymbol, bits: int | None) -> str | None:
    """The rule that a size of `bits` breaks for this scalar type, in words; None if the size is allowed."""
    if symbol.form == "external" and not symbol.is_builtin:
        known = {"sized": Const(bits is not None), "bits": None if bits is None else Const(bits)}

        def value(node: Node) -> Const | None:
            return known[node.name] if isinstance(node, Var) else None

        met = symbol.requires is None or constant(fold(rewrite(symbol.requires, value)))
        return None if met else "has requirements for its size in bits"
    if symbol.kind.name == "float":
        return None if bits in (32, 64) else "needs 32 or 64 bits"
    return None if 1 <= (bits or 0) <= symbol.maximum_bits else f"needs 1 to {symbol.maximum_bits} bits"

"""Lowers `@scale`, `@bias` and `@unit`. Their numbers are exact fractions, worked out from the decimal literals."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from typing import TYPE_CHECKING

from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.delbin import tree
from binschema.languages.delbin.attributes import misuse
from binschema.model import types as t

if TYPE_CHECKING:
    from fractions import Fraction

    from binschema.languages.delbin.declarations import Declarations
    from binschema.languages.delbin.expressions import Scope

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "//": operator.truediv, "/": operator.truediv}
# Keeps a scale and a bias within the range of a float.
_MOST_BITS = 400


def with_scale(type_: t.Type, attributes: Mapping[str, e.Expr], scope: Scope) -> t.Type:
    """The type of a field's number, or of its array's elements, with the field's scale, bias and unit."""
    name = next((name for name in ("scale", "bias", "unit") if name in attributes), None)
    if name is None:
        return type_
    if not isinstance(type_, (t.Int, t.Float, t.VarInt, t.Digits)) or (isinstance(type_, t.Int) and type_.enum):
        raise misuse(f"`@{name}` applies to numbers, and to arrays of them", attributes[name])
    unit = scope.text(attributes["unit"], "a unit", Code.ATTRIBUTE) if "unit" in attributes else ""
    if name == "unit":
        return type_.replace(unit=unit)
    scale = _exact(attributes.get("scale", e.Const(1)), scope)
    if not scale:
        raise misuse("`@scale` cannot be 0", attributes["scale"])
    return t.Scaled(type_, scale, _exact(attributes.get("bias", e.Const(0)), scope), unit, span=type_.span)


def value_type(field: tree.Field, home: Declarations) -> tree.TypeName | tree.ArrayOf:
    """The field's type as expressions see it: a scale or a bias that is not whole makes its numbers floats."""
    try:
        return scaled_type(field.type, {it.name: it.arguments[0] for it in field.attributes if it.arguments}, home)
    except SchemaError:
        return field.type  # The mistake is reported when the field is lowered.


def scaled_type(
    written: tree.TypeName | tree.ArrayOf, attributes: Mapping[str, e.Expr], home: Declarations
) -> tree.TypeName | tree.ArrayOf:
    """The same for a type with these attributes."""
    from binschema.languages.delbin.expressions import Scope

    if isinstance(written, tree.ArrayOf):
        return written.replace(element=scaled_type(written.element, attributes, home))
    numbers = [attributes[name] for name in ("scale", "bias") if name in attributes]
    return tree.FLOAT if any(_exact(number, Scope(home)).denominator > 1 for number in numbers) else written


def _exact(written: e.Expr, scope: Scope, known: dict[int, Fraction] | None = None) -> Fraction:
    """Evaluate a constant without rounding, so that `1 / 3` is a third and `0.1` a tenth.

    `known` has the named constants that have been worked out, by the `id` of their declarations.
    """
    from fractions import Fraction

    known = {} if known is None else known
    match written:
        case e.Unary("-", operand):
            return -_exact(operand, scope, known)
        case e.Ref(name) if found := scope.declared.constant(name):
            number = _named(written, scope, *found, known)
        case e.Attr(e.Ref(alias), name) if found := scope.declared.constant(f"{alias}.{name}"):
            number = _named(written, scope, *found, known)
        case e.Binary(op, left, right) if op in _OPERATORS:
            try:
                number = _OPERATORS[op](_exact(left, scope, known), _exact(right, scope, known))
            except ZeroDivisionError:
                raise misuse("this divides by zero", written) from None
        case _:
            number = Fraction(_literal(written, scope))
    if max(number.numerator.bit_length(), number.denominator.bit_length()) > _MOST_BITS:
        raise misuse("this number is too large or too small for a scale or a bias", written)
    return number


def _named(
    use: e.Expr, scope: Scope, constant: tree.Constant, home: Declarations, known: dict[int, Fraction]
) -> Fraction:
    """A named constant's exact value. One that integer division has rounded would have two values, and is refused."""
    from binschema.languages.delbin.expressions import Scope

    ordinary = _literal(use, scope)
    if id(constant) not in known:
        known[id(constant)] = _exact(constant.value, Scope(home), known)
    exact = known[id(constant)]
    if isinstance(ordinary, int) and exact != ordinary:
        how = "to keep the fraction, divide a float, as in `1.0 / 4`"
        raise misuse(f"`{constant.name}` is {ordinary}, because a division of integers rounds down; {how}", use)
    return exact


def _literal(written: e.Expr, scope: Scope) -> int | str:
    """An integer, or a float as decimal text."""
    match scope.folded(written):
        case e.Const(int(whole)):
            return whole
        case e.Const(float(real)) if math.isfinite(real):
            is_literal = isinstance(written, e.Const) and written.span and real
            return written.span.text.strip("()").replace("_", "") if is_literal and written.span else repr(real)
    raise misuse("a scale or a bias must be a constant number", written)

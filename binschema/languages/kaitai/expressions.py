"""Checks the types of expressions and lowers them. `members` has the names in them, and `methods` the methods."""

from __future__ import annotations

from functools import reduce

from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.expr.fold import constant, fold
from binschema.expr.kinds import COMPARISONS
from binschema.languages.kaitai import datatypes as d
from binschema.languages.kaitai import functions, methods
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.members import Members
from binschema.languages.kaitai.symbols import Symbols
from binschema.languages.kaitai.values import Context, Value

_LITERALS = {bool: d.BOOLEAN, float: d.FLOAT, str: d.TEXT, bytes: d.BYTES}


class Expressions:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.members = Members(symbols, self)

    def typed(self, node: e.Expr, at: Context, wanted: d.DataType, role: str, optional: bool = False) -> Value:
        """Lower an expression that must be of the type `wanted`. `role` names it, as in "a size"."""
        value = self.value(node, at, optional)
        if not d.is_assignable(value.type, wanted):
            raise SchemaError(f"{role} must be {wanted}, not {value.type}", Code.TYPE, node.span)
        return value

    def folded(self, node: e.Expr, at: Context, wanted: d.DataType, role: str, optional: bool = False) -> e.Expr:
        return fold(self.typed(node, at, wanted, role, optional).expr, self.symbols.request.limits)

    def value(self, node: e.Expr, at: Context, optional: bool = False) -> Value:
        """Lower an expression. One that is `optional` gives None for a member whose `if` does not hold."""
        span = node.span
        match node:
            case e.Const(literal):
                is_byte = isinstance(literal, int) and 0 <= literal <= 0xFF
                return Value(node, _LITERALS.get(type(literal)) or (d.BYTE if is_byte else d.INTEGER))
            case s.Name():
                return self.members.name(node, at, optional)
            case s.Dot(base, "_sizeof", None):
                return self.members.size_of(base, at, span)
            case s.Dot(base):
                value = self.value(base, at)
                if value.type.is_record and node.arguments is None:
                    return self.members.member(value, node.name, at, span, optional)
                return methods.call(self, value, node, at)
            case s.EnumValue(path, name):
                enum = self.symbols.enum(path, at.spec)
                if name not in (numbers := dict(self.symbols.enums[enum.enum].values)):
                    raise SchemaError(f"`{path}` has no value `{name}`{suggestion(name, numbers)}", Code.FIELD, span)
                return Value(e.Const(numbers[name], enum.enum, span=span), enum)
            case s.SizeOfType(path, in_bits):
                return self.members.size(self.symbols.bits_of_name(path, at.spec), span, in_bits)
            case s.CastTo():
                return self._cast(node, at, optional)
            case s.Interpolation(pieces):
                return reduce(lambda text, piece: _joined(text, self.value(piece, at), node), pieces, _NO_TEXT)
            case e.Items():
                return self._list(node, at)
            case e.Index(base, index):
                number = _UNKNOWN if at.probing else self.typed(index, at, d.INTEGER, "an index")
                return methods.element(self.value(base, at), number.expr, span)
            case e.Unary(op, operand):
                value = self.value(operand, at)
                if value.type.form not in {"not": ["boolean"], "~": ["integer"]}.get(op, ["integer", "float"]):
                    raise SchemaError(f"`{op}` cannot take {value.type}", Code.TYPE, span)
                return Value(node.replace(operand=value.expr), value.type._replace(is_byte=False), value.risky)
            case e.Binary(op, left, right):
                optional = op in ("==", "!=")
                return binary(op, self.value(left, at, optional), self.value(right, at, optional), node)
        assert isinstance(node, e.Conditional)
        test = _UNKNOWN if at.probing else self.typed(node.test, at, d.BOOLEAN, "a condition")
        arms = self.value(node.then, at, optional), self.value(node.otherwise, at, optional)
        expr = e.Conditional(test.expr, arms[0].expr, arms[1].expr, span=span)
        risky = test.risky or arms[0].risky or arms[1].risky
        return Value(expr, _common(list(arms), node), risky, arms[0].finished and arms[1].finished)

    def _cast(self, node: s.CastTo, at: Context, optional: bool) -> Value:
        type_ = self.symbols.declared_type(node.type, at.spec)
        if at.probing:
            return _UNKNOWN._replace(type=type_)
        if isinstance(node.value, e.Items) and (type_ == d.BYTES or type_.element):
            wanted = type_.element or d.INTEGER
            items = [
                self.value(it, at) if type_.element else self.typed(it, at, wanted, "a byte") for it in node.value.items
            ]
            return _collected(items, type_, node)
        value = self.value(node.value, at, optional)
        if type_.is_scalar and (value.type.form == type_.form or (value.type.is_number and type_.is_number)):
            return value._replace(type=type_)
        return Value(value.expr, type_, True, value.finished)

    def _list(self, node: e.Items, at: Context) -> Value:
        if not node.items:
            raise SchemaError("an empty list has no type; write `[].as<bytes>`, say", Code.TYPE, node.span)
        items = [self.value(item, at) for item in node.items]
        element = _common(items, node)
        return _collected(items, d.BYTES if element == d.BYTE else d.DataType("array", element=element), node)


_UNKNOWN = Value(e.Const(None), d.ANY, True)
_NO_TEXT = Value(e.Const(""), d.TEXT)


def binary(op: e.BinaryOp, left: Value, right: Value, node: e.Expr) -> Value:
    risky, both = left.risky or right.risky, d.combined(left.type, right.type)._replace(is_byte=False)
    if op in COMPARISONS:
        if not d.can_compare(left.type, op, right.type):
            raise SchemaError(f"`{op}` cannot compare {left.type} with {right.type}", Code.TYPE, node.span)
        both = d.BOOLEAN
    elif not (both == d.BOOLEAN if op in ("and", "or") else both.is_number or (both == d.TEXT and op == "+")):
        raise SchemaError(f"`{op}` cannot take {left.type} and {right.type}", Code.TYPE, node.span)
    elif op in ("/", "%", "<<", ">>"):
        risky |= (constant(fold(right.expr)) or 0) <= 0
    risky |= both == d.FLOAT and op in ("&", "|", "^", "<<", ">>")
    op = "//" if op == "/" and both == d.INTEGER else op
    return Value(e.Binary(op, left.expr, right.expr, span=node.span), both, risky)


def _common(values: list[Value], node: e.Expr) -> d.DataType:
    common = values[0].type
    for value in values[1:]:
        if d.combined(common, value.type) == d.ANY and d.ANY not in (common, value.type):
            raise SchemaError(f"this has both {common} and {value.type}", Code.TYPE, node.span)
        common = d.combined(common, value.type)
    return common


def _collected(items: list[Value], type_: d.DataType, node: e.Expr) -> Value:
    listed = e.Items(tuple(item.expr for item in items), span=node.span)
    if type_.element:
        return Value(listed, type_, any(item.risky for item in items), all(item.finished for item in items))
    numbers = [constant(fold(item.expr)) for item in items]
    if all(number is not None and -0x80 <= number <= 0xFF for number in numbers):
        return Value(e.Const(bytes((number or 0) & 0xFF for number in numbers), span=node.span), d.BYTES)
    return Value(e.Call(functions.AS_BYTES, (listed,), span=node.span), d.BYTES, True)


def _joined(text: Value, piece: Value, node: e.Expr) -> Value:
    if piece.type.form == "integer":
        piece = Value(e.Call(functions.DECIMAL, (piece.expr,)), d.TEXT, piece.risky)
    if piece.type != d.TEXT:
        raise SchemaError(f"only text and integers can stand in braces, not {piece.type}", Code.TYPE, node.span)
    return binary("+", text, piece, node)

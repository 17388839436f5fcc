"""The methods of numbers, text, byte strings, arrays and streams."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.source import Span
from binschema.errors import Code, SchemaError, counted
from binschema.expr import nodes as e
from binschema.languages.kaitai import datatypes as d
from binschema.languages.kaitai import functions
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.values import STREAM, Context, Value, cast, failure, position_in, property_of

if TYPE_CHECKING:
    from binschema.languages.kaitai.expressions import Expressions


def call(expressions: Expressions, base: Value, node: s.Dot, at: Context) -> Value:
    """`base.name`, or `base.name(...)`."""
    form, name, span, subject = base.type.form, node.name, node.span, base.expr

    def result(expr: e.Expr, type_: d.DataType, risky: bool = False) -> Value:
        return Value(expr.replace(span=span), type_, risky or base.risky)

    def integers(*counts: int) -> list[e.Expr]:
        arguments = node.arguments or ()
        if len(arguments) not in counts:
            raise SchemaError(f"`{name}` takes {counted(counts[-1], 'argument')}", Code.TYPE, span)
        return [expressions.typed(it, at, d.INTEGER, f"an argument of `{name}`").expr for it in arguments]

    match form, name, node.arguments:
        case ("text", "length", None) | ("bytes", "length" | "size", None) | ("array", "size", None):
            return result(e.Call(functions.LENGTH, (subject,)), d.INTEGER)
        case "bytes" | "array", "first" | "last", None:
            value = element(base, e.Const(0 if name == "first" else -1), span)
            return value._replace(risky=base.risky or not _ends_with_an_element(subject, at))
        case "bytes" | "array", "min" | "max", None:
            extreme = e.Call(functions.LEAST if name == "min" else functions.MOST, (subject,))
            return result(cast(extreme, base.type.element or d.BYTE), base.type.element or d.BYTE, True)
        case "bytes", "to_s", (e.Const(str(encoding)),):
            if known := functions.encoding_of(encoding):
                return result(e.Call(functions.DECODED, (subject, e.Const(known))), d.TEXT, True)
            return result(failure(functions.unknown_encoding(encoding), span), d.TEXT, True)
        case "bytes", "to_s", _:
            raise SchemaError('`to_s` takes one literal encoding, as in `to_s("UTF-8")`', Code.TYPE, span)
        case "text", "reverse", None:
            return result(e.Slice(subject, step=e.Const(-1)), d.TEXT)
        case "text", "substring", _:
            start, stop = integers(2)
            return result(e.Slice(subject, start, stop), d.TEXT, not (type(start) is type(stop) is e.Const))
        case "text", "to_i", _:
            return result(e.Call(functions.PARSED, (subject, *integers(0, 1))), d.INTEGER, True)
        case "integer", "to_s", None:
            return result(e.Call(functions.DECIMAL, (subject,)), d.TEXT)
        case "float" | "boolean", "to_i", None:
            return result(e.Call(functions.TRUNCATED, (subject,)), d.INTEGER, form == "float")
        case "enum", "to_i", None:
            return result(
                e.Const(subject.value) if isinstance(subject, e.Const) else cast(subject, d.INTEGER), d.INTEGER
            )
        case "stream", "size", None:
            return result(property_of(subject, "size"), d.INTEGER, True)
        case "stream", "pos" | "eof", None:
            type_ = d.INTEGER if name == "pos" else d.BOOLEAN
            if at.position and subject == e.Ref(STREAM):
                position = position_in(subject, at.position)
                left = e.BytesLeft() if at.is_at_window else e.Binary("-", property_of(subject, "size"), position)
                return result(position if name == "pos" else e.Binary("<=", left, e.Const(0)), type_, True)
            stream = expressions.members.caught_up(subject, at)
            return result(cast(e.Fetch(stream, "position" if name == "pos" else "is_at_end"), type_), type_, True)
    brackets = " that takes arguments" * (node.arguments is not None)
    raise SchemaError(f"{base.type} has no method `{name}`{brackets}", Code.FUNCTION, span)


def element(base: Value, index: e.Expr, span: Span | None) -> Value:
    if base.type.form not in ("array", "bytes"):
        raise SchemaError(f"{base.type} has no elements", Code.TYPE, span)
    type_, expr = base.type.element or d.BYTE, e.Index(base.expr, index, span=span)
    is_known = base.resolved and not type_.enum
    return Value(expr if is_known else cast(expr, type_), type_, True, base.finished, base.resolved)


def _ends_with_an_element(array: e.Expr, at: Context) -> bool:
    """Whether an array cannot be empty, as it is one of the record's own that repeats `until`."""
    return isinstance(array, e.Ref) and at.spec.attributes[array.name].repeat == "until"

"""Describes types and expressions for comments and tables. The results hold the user's text, and are not escaped."""

from __future__ import annotations

from typing import TYPE_CHECKING, assert_never

from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.members import Field
from binschema.model.module import Module, plain_name
from binschema.runtime.numerals import RADIX_NAMES

if TYPE_CHECKING:
    from fractions import Fraction

_LONGEST = 120


def expression(expr: e.Expr, module: Module) -> str:
    """The text of an expression: a constant's value, or else its source in the schema."""
    match expr:
        case e.Const(number, enum) if enum in module.enums:
            text = next((name for name, each in module.enums[enum].values if each == number), str(number))
        case e.Const(bool(flag)):
            text = str(flag).lower()
        case e.Const(int(number)):
            text = str(number) if abs(number) < 4096 else f"{number:#x}"
        case e.Const(bytes(data)):
            is_text = data.isascii() and data.decode().isprintable()
            text = f'"{data.decode()}"' if is_text else data[:_LONGEST].hex(" ")
        case e.Const(other):
            text = f'"{other}"' if isinstance(other, str) else str(other)
        case e.This():
            text = "this"
        case e.Ref(name):
            text = name
        case e.Binary(op, left, right) if op == "or" or not expr.span:
            # The test of a `switch` arm has no spelling of its own.
            text = f"{expression(left, module)} {op.rstrip('?64')} {expression(right, module)}"
        case e.Binary("==", left, right) if expr.span == right.span:
            text = f"{expression(left, module)} == {expression(right, module)}"
        case _:
            text = " ".join(expr.span.text.split()) if expr.span else "..."
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "..."


def value(field: Field, expr: e.Expr, module: Module) -> str:
    """The text of a field's computed value. If the expression has no source of its own, the field's is used."""
    return expression(expr if expr.span or isinstance(expr, e.Const) else e.Expr(span=field.span), module)


def type_name(type_: t.Type, module: Module) -> str:
    """The type in one notation for all languages, close to that of `.dbn`."""

    def spelled(node: t.Type | e.Expr) -> str:
        return type_name(node, module) if isinstance(node, t.Type) else expression(node, module)

    match type_:
        case t.Int(bits, signed, _, enum, bcd):
            number = f"{'bcd' if bcd else 'i' if signed else 'u'}{bits}"
            return f"{plain_name(enum)} ({number})" if enum else number + _in_unit(type_.unit)
        case t.Digits(digits, radix, padding):
            window = f" in {digits + padding} bytes" * bool(padding)
            return f"{RADIX_NAMES[radix]}({digits}){window}{_in_unit(type_.unit)}"
        case t.Uuid(mixed_endian):
            return "guid" if mixed_endian else "uuid"
        case t.Scaled(stored, scale, bias, unit):
            product = spelled(stored) + f" * {_fraction(scale)}" * (scale != 1)
            return product + f" {'+-'[bias < 0]} {_fraction(abs(bias))}" * bool(bias) + _in_unit(unit)
        case t.Flag():
            return "flag"
        case t.Float(bits):
            return f"f{bits}{_in_unit(type_.unit)}"
        case t.VarInt(signed):
            return ("sleb128" if signed else "uleb128") + _in_unit(type_.unit)
        case t.Bytes(count):
            return f"[u8; {spelled(count)}]" if count else "[u8]"
        case t.Text(size, encoding):
            return (f"str({spelled(size)})" if size else "str") + (f" in {encoding}" * (encoding != "utf-8"))
        case t.Array(element, count, until, proceed, lenient):
            length = f"; {'at most ' * lenient}{spelled(count)}" if count else ""
            ends = (f" until {spelled(until)}" if until else "") + (f" while {spelled(proceed)}" if proceed else "")
            ends = f" ended by {spelled(type_.terminator)}" if type_.terminator else ends
            return f"[{spelled(element)}{length}]{ends}"
        case t.Named(name, arguments):
            parameters = module.definitions[name].parameters
            shown = [spelled(a) for p, a in zip(parameters, arguments, strict=False) if p.name[:1] != "$"]
            return plain_name(name) + (f"({', '.join(shown)})" if shown else "")
        case t.Window(size, inner):
            return f"{spelled(inner)} in {spelled(size)} bytes"
        case t.Delimited(inner, delimiter):
            return f"{spelled(inner)} ended by {delimiter.hex(' ')}"
        case t.Coded(codec, inner):
            options = [f"{name}={spelled(option)}" for name, option in zip(type_.names, type_.options, strict=True)]
            return f"{spelled(inner)} through {codec}" + (f" ({', '.join(options)})" if options else "")
        case t.Trimmed(inner):
            return f"{spelled(inner)} without its trailing zeros"
        case t.Bits(size, inner):
            return f"{spelled(inner) if isinstance(inner, t.Named) else 'bit fields'} (u{size * 8})"
        case t.BitString(_, msb_first, size):
            word = f" (u{size * 8})" if size else ""
            return f"bit fields from the {'most' if msb_first else 'least'} significant bit{word}"
        case t.BitField(number):
            return spelled(number)
        case t.Select(test, then, otherwise):
            return f"{spelled(then)} if {spelled(test)}" + (f", else {spelled(otherwise)}" if otherwise else "")
        case t.Over(source, inner):
            return f"{spelled(inner)} read from {spelled(source)}"
        case t.Mapped(source):
            return f"{spelled(source)}, converted"
        case t.External(name):
            return plain_name(name)
        case t.Computed(computed):
            return spelled(computed)
        case t.Record() | t.Inline():
            return "struct"
        case _:
            assert_never(type_)


def _in_unit(unit: str) -> str:
    return f" in {unit}" * bool(unit)


def _fraction(number: Fraction) -> str:
    """A number as a decimal where that is exact, and otherwise as `1/3`."""
    decimal = repr(float(number))
    return decimal if number.denominator > 1 and type(number)(decimal) == number else str(number)


def condition(conditions: tuple[tuple[e.Expr, bool], ...], module: Module) -> str:
    """The text of the condition under which a member is present. A `switch`'s earlier cases are not mentioned."""
    taken = [test for test, holds in conditions if holds]
    subjects = {_subject(test) for test in taken} - {None}
    parts = [
        expression(test, module) if holds else f"not ({expression(test, module)})"
        for test, holds in conditions
        if holds or _subject(test) not in subjects
    ]
    return " and ".join(f"({part})" if len(parts) > 1 and " or " in part else part for part in parts)


def _subject(test: e.Expr) -> e.Expr | None:
    """What `test` compares with constants, if that is all it does."""
    match test:
        case e.Binary("==", subject, e.Const()):
            return subject
        case e.Binary("or", left, right) if (subject_ := _subject(left)) == _subject(right):
            return subject_
    return None

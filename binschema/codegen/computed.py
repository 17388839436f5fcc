"""Writes the expressions of computed fields and constraints, which the generator and the decoder share."""

from __future__ import annotations

from functools import cache, partial

from binschema.base.node import Node, walk
from binschema.codegen.writer import FunctionWriter
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.kinds import COMPARISONS
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.members import Field
from binschema.model.sizing import is_length, solvable
from binschema.model.timing import looks_ahead, looks_out, ranges_read, reads_output
from binschema.runtime import casts, checksums, coercion
from binschema.runtime.mismatch import compared
from binschema.runtime.scalars import Integer


def text_of(expr: Node) -> str:
    """The expression as its author wrote it."""
    return " ".join(expr.span.text.split()) if expr.span else ""


def waits(w: FunctionWriter, field: Field) -> bool:
    """Whether the field's expression needs something that comes after the field."""
    assert field.value
    state = w.record
    if looks_ahead(field.value, state.ahead, field.name) or looks_out(field.value):
        return True
    ranges = list(ranges_read(field.value))
    # A range that ends at a number may reach past the field.
    if any(isinstance(range_, e.Extent) and not isinstance(range_.stop, e.OffsetOf) for range_ in ranges):
        return True
    return bool(field.name) and any(state.coverage.zeroed(field, range_) for range_ in ranges)


def constraint_waits(w: FunctionWriter, test: e.Expr) -> bool:
    """Whether a constraint must be tested after its record's end, as it reads later members or the output."""
    if not w.definition.semantics.looks_ahead:
        return False
    return bool(looks_ahead(test, w.record.ahead)) or looks_out(test) or reads_output(test)


def fitted(w: FunctionWriter, field: Field, expr: e.Expr, late: bool = False, own: str = "None") -> str:
    """The source of a field's value or default, `expr`, converted to what decoding the field would give.

    `late` says that it runs after the record's end. `own` is the value that the field has in the data or was given,
    which a signature verifies.
    """
    with w.setting(reader=field if expr is field.value else None, late=late, own_value=own):
        return _fitted(w, field, expr)


def _fitted(w: FunctionWriter, field: Field, expr: e.Expr) -> str:
    home, stored = w.scope.resolve(field.type)
    text = cache(partial(w.source, expr))
    match stored:
        case t.Int():
            scalar, number = w.integer(stored), constant(expr)
            if number is not None and scalar.low <= number <= scalar.high:
                return w.emitter.literal(scalar.named(int(number)))
            overflow = "wrap" if field.policy.wraps and expr is field.value else "refuse"
            if overflow == "wrap" and is_length(w.layout, w.record.record, expr, scalar.high):
                overflow = "length"
            if stored.enum:
                return w.call(casts.fit_integer, "cx", text(), w.scalar_name(stored), repr(overflow))
            if (
                isinstance(expr, e.Checksum)
                and checksums.resolve(expr.family, expr.algorithm).bits <= scalar.high.bit_length()
                and not stored.bcd
            ):
                return text()
            result = w.code.fresh("result")
            number_ = f"({result} := {w.number(expr)})"
            misfits = (
                out_of_range(number_, scalar)
                if _is_measure(expr)
                else f"{number_}.__class__ is not int or {out_of_range(result, scalar)}"
            )
            cut = w.call(casts.fit_integer, "cx", result, w.scalar_name(stored), repr(overflow))
            return f"({cut} if {misfits} else {result})"
        case t.VarInt():
            return w.call(coercion.integer, text())
        case t.Scaled() if stored.is_whole and any(
            isinstance(n, (e.SizeOf, e.OffsetOf, e.CountOf)) for n in walk(expr)
        ):
            return f"{w.scalar_name(stored)}.accept({w.scalar_name(stored)}.exactly({text()}))"
        case t.Float() | t.Flag() | t.Digits() | t.Uuid() | t.Scaled():
            return f"{w.scalar_name(stored)}.accept({text()})"
        case t.Text():
            return f"{w.characters(stored)}.derived({text()})"
        case t.Bytes(None) if isinstance(slot := field.type, t.Window) and slot.inner is stored:
            room = None if solvable(w.scope, slot.size) else w.number(slot.size)
            fill = next(byte for byte in (slot.fill, field.placement.fill, w.fill) if byte is not None)
            return w.call(casts.fit_bytes, "cx", text(), room, True, False, fill)
        case t.Bytes(size) | t.Array(_, size) if home is w.scope:
            # A length that can be inferred follows the value, unless the value is meant to fill it.
            fills = isinstance(expr, e.Repeated) and expr.count is None
            count = w.number(size) if size and (fills or not solvable(w.scope, size)) else None
            wraps = field.policy.wraps or expr is field.default
            if isinstance(stored, t.Array):
                inner = stored.element
                while isinstance(inner, (t.Array, t.BitField)):
                    inner = inner.element if isinstance(inner, t.Array) else inner.inner
                element = (
                    w.scalar_name(inner) if isinstance(inner, (t.Int, t.Float, t.Digits, t.Uuid, t.Scaled)) else None
                )
                return w.call(casts.fit_list, "cx", text(), count, element, wraps and inner is content(stored.element))
            if isinstance(expr, e.Const) and isinstance(expr.value, bytes) and count in (None, str(len(expr.value))):
                return text()
            whole = any(
                isinstance(n, (e.Range, e.Checksum, e.Key)) or (isinstance(n, e.Function) and not n.pure)
                for n in walk(expr)
            )
            return w.call(casts.fit_bytes, "cx", text(), count, wraps, not whole)
    return text()


def out_of_range(number: str, scalar: Integer) -> str:
    """The source of the test that an `int` does not fit. CPython compares quickly only below 30 bits."""
    if scalar.bits > 30 and (scalar.low, scalar.high) == (0, (1 << scalar.bits) - 1):
        return f"{number} >> {scalar.bits}"
    return f"not {scalar.low} <= {number} <= {scalar.high:#x}"


def _is_measure(expr: e.Expr) -> bool:
    """Whether the expression is arithmetic on sizes, offsets and counts, whose result is always a plain integer."""
    if isinstance(expr, e.Binary):
        return expr.op in ("+", "-", "*", "//", "%") and _is_measure(expr.left) and _is_measure(expr.right)
    return type(constant(expr)) is int or isinstance(expr, (e.SizeOf, e.OffsetOf, e.CountOf, e.Position))


def unless(w: FunctionWriter, field: Field) -> object:
    """The field's `@unless` value, which means "not computed", in the form that the tree has. None if it has none."""
    stored = w.scope.resolve(field.type).type
    value = field.policy.unless.value if isinstance(field.policy.unless, e.Const) else None
    return w.integer(stored).named(value) if isinstance(stored, t.Int) and isinstance(value, int) else value


def constraint_arguments(w: FunctionWriter, test: e.Expr, message: e.Expr | None) -> str:
    """The arguments of `require` after the place: the test, its text, and what to say if it fails."""
    return f"{w.closure(w.number(test), test)}, {complaint(w, test, message)}"


def complaint(w: FunctionWriter, test: e.Expr, message: e.Expr | None, now: bool = False) -> str:
    """The source of two arguments: a constraint's text, and a function that words its failure (or None).

    With `now`, the function takes its variables as default arguments. A closure would slow down every use of them.
    """
    text = w.emitter.literal(text_of(test))
    words = w.closure(w.source(message), message) if message else "None"
    if (
        isinstance(test, e.Binary)
        and test.op in COMPARISONS
        and not {type(test.left), type(test.right)} <= {e.This, e.Const}
    ):
        sides = w.source(test.left), ascii(test.op), w.source(test.right)
        words = w.closure(w.call(compared, text, words, *sides), test, message)
    return f"{text}, {w.capturing(words) if now and words != 'None' else words}"

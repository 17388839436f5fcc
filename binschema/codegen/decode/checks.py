"""Verifying: each `= expr` and constraint, as soon as all that it needs has been read (rule 4)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen import trees, values
from binschema.expr import nodes as e
from binschema.expr.emit import NOT
from binschema.model import types as t
from binschema.model.lookup import subject_of
from binschema.model.members import Assert, Field, Let
from binschema.model.timing import looks_out, needs_inputs
from binschema.runtime.fitting import filled
from binschema.runtime.reading import Mismatch
from binschema.runtime.tracing import unexpected

if TYPE_CHECKING:
    from binschema.codegen.decode.function import Decoder


def _schedule(d: Decoder, expr: e.Expr, call: str, late: bool) -> None:
    queue = "cx.later" if looks_out(expr) else d.record.waiting.name if late else None
    d.code.line(f"{queue}.append(lambda: {call})" if queue else call)


def field(d: Decoder, field: Field, target: str, mark: str, start: str | None = None) -> None:
    """Bind a field that has been read into `target`, and check it. Its expression sees the position `start`."""
    late = field.value is not None and values.waits(d, field)
    if field.name is not None:
        trees.bind(d, field)
    if field.value is not None and field.name is not None:
        cursor, d.cursor = d.cursor, (start, 0) if start else d.cursor
        expected, unless = values.fitted(d, field, field.value, late), values.unless(d, field)
        plain = isinstance(field.type, t.Int) and not field.type.enum and not d.traced
        with values.computing(d, field, late):
            raw = d.source(field.value) if plain and d.emitter.kind_of(field.value) == e.INTEGER else None
        d.cursor = cursor
        exact = isinstance(field.type, t.Int | t.Bytes | t.Text) and unless is None
        certain = not late or (field.name in d.record.certain and not looks_out(field.value))
        if exact and certain and not (d.traced or needs_inputs(field.value)):
            # Most numbers are equal as they are, without being fitted to the field.
            quick = f"{target} != ({raw}) and " if raw and raw != expected else ""
            if late:
                d.record.closing.append(f"cx.checking and {quick}{target} != ({expected})")
            else:
                d.code.when(f"cx.checking and {quick}{target} != ({expected})", f"raise {d.constant(Mismatch)}")
        else:
            escape = "" if unless is None else f", {d.emitter.literal(unless)}"
            _schedule(d, field.value, f"cx.compare({mark}, {target}, lambda: {expected}{escape})", late)
    elif field.payload and d.definition is d.program.root and d.definition.name not in d.survey.recursive:
        expected = d.call(filled, f"cx.section({field.name!a})", f"len({target})", d.fill_of(field.fill))
        d.code.when(f"{field.name!a} in cx.sections", f"cx.compare({mark}, {target}, lambda: {expected})")
    requirement(d, field, target, mark)


def marker(d: Decoder, field: Field, target: str) -> None:
    """A nameless value has no key to carry other bytes under, so it is part of the layout, and not a check."""
    if field.name is None and field.value is not None:
        expected = values.fitted(d, field, field.value)
        d.code.when(f"{target} != ({expected})", f"raise {d.call(Mismatch, d.call(unexpected, expected, target))}")


def close(d: Decoder) -> None:
    """At a record's end, run the checks that waited for it."""
    for test in d.record.closing:
        d.code.when(test, f"raise {d.constant(Mismatch)}")
    if waiting := d.record.waiting.made:
        with d.code.block(f"for {(check := d.code.fresh('check'))} in {waiting}"):
            d.code.line(f"{check}()")


def requirement(d: Decoder, member: Field | Let | t.Array, target: str, mark: str) -> None:
    if member.requires is not None:
        with d.about(target, subject_of(member)):
            _require(d, member.requires, None, mark, target)


def constraint(d: Decoder, constraint: Assert) -> None:
    d.enter_member(constraint, None, None)
    _require(d, constraint.test, constraint.message, d.leave("None"), "None")


def _require(d: Decoder, test: e.Expr, message: e.Expr | None, mark: str, actual: str) -> None:
    late = values.constraint_waits(d, test)
    if d.traced or late or needs_inputs(test):
        _schedule(d, test, f"cx.require({mark}, {values.constraint_arguments(d, test, message, late)}, {actual})", late)
    else:
        d.code.when(f"cx.checking and not {d.number(test, NOT)}", f"raise {d.constant(Mismatch)}")

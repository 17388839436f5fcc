"""Writes the decoder's checks: each `= expr` and constraint is tested as soon as all that it needs has been read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.codegen import computed, record_scope
from binschema.codegen.source import Setting
from binschema.expr import nodes as e
from binschema.expr.emit import NOT
from binschema.model import types as t
from binschema.model.lookup import subject_of
from binschema.model.members import Assert, Field, Let
from binschema.model.timing import looks_out
from binschema.runtime.casts import filled
from binschema.runtime.decode.state import Mismatch
from binschema.runtime.mismatch import unexpected

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


def _schedule(w: Decoder, expr: e.Expr, call: str, late: bool) -> None:
    waits = looks_out(expr) and w.definition.semantics.looks_ahead
    queue = "cx.later" if waits else w.record.waiting.name if late else None
    w.code.line(f"{queue}.append(lambda: {call})" if queue else call)


def _refuse(w: Decoder, test: str) -> None:
    """Write a check of the fast decoder, which raises `Mismatch` if `test` is true."""
    w.code.when(test if w.counts else f"cx.checking and {test}", f"raise {w.constant(Mismatch)}")
    if w.counts:
        w.code.line("cx.passed += 1")


def field(w: Decoder, field: Field, target: str, mark: str, at_start: Setting) -> None:
    """Bind a field that has been read into `target`, and check it. Its expression is written `at_start`."""
    late = field.value is not None and computed.waits(w, field)
    if field.name is not None:
        record_scope.bind(w, field)
    if w.skims:
        return
    if field.value is not None and field.name is not None:
        with at_start:
            expected, unless = computed.fitted(w, field, field.value, late, target), computed.unless(w, field)
        if w.traced and (names := [node.key.name for node in walk(field.value) if isinstance(node, e.Signature)]):
            from binschema.runtime.crypto.signatures import withheld

            expected = w.call(withheld, "cx", ascii(names[0]), target, expected)
        exact = isinstance(field.type, (t.Int, t.Digits, t.Uuid, t.Bytes, t.Text)) and unless is None
        certain = not late or (field.name in w.record.certain and not looks_out(field.value))
        if exact and certain and not (w.traced or w.needs_inputs(field.value)):
            if late:
                w.record.closing.append(f"{target} != ({expected})")
            else:
                _refuse(w, f"{target} != ({expected})")
        else:
            escape = "" if unless is None else f", {w.emitter.literal(unless)}"
            _schedule(w, field.value, f"cx.compare({mark}, {target}, lambda: {expected}{escape})", late)
    elif field.policy.payload and w.definition is w.program.root and w.definition.name not in w.reach.recursive:
        expected = w.call(filled, f"cx.section({field.name!a})", f"len({target})", w.fill_of(field.placement.fill))
        w.code.when(f"{field.name!a} in cx.sections", f"cx.compare({mark}, {target}, lambda: {expected})")
    requirement(w, field, target, mark)


def marker(w: Decoder, field: Field, target: str) -> None:
    """Write the test of a nameless constant. It applies even without verifying, as the tree cannot keep other bytes."""
    if field.name is None and field.value is not None:
        expected = computed.fitted(w, field, field.value)
        w.code.when(f"{target} != ({expected})", f"raise {w.call(Mismatch, w.call(unexpected, expected, target))}")


def close(w: Decoder) -> None:
    """At a record's end, run the checks that waited for it."""
    for test in w.record.closing:
        _refuse(w, test)
    if waiting := w.record.waiting.made:
        with w.code.block(f"for {(check := w.code.fresh('check'))} in {waiting}"):
            w.code.line(f"{check}()")


def requirement(w: Decoder, member: Field | Let | t.Array, target: str, mark: str) -> None:
    if member.requires is not None and not w.skims:
        with w.about(target, subject_of(member)):
            _require(w, member.requires, None, mark, target)


def constraint(w: Decoder, constraint: Assert) -> None:
    w.enter_member(constraint, None, None)
    _require(w, constraint.test, constraint.message, w.leave("None"), "None")


def _require(w: Decoder, test: e.Expr, message: e.Expr | None, mark: str, actual: str) -> None:
    late = computed.constraint_waits(w, test)
    if w.traced or late or w.needs_inputs(test):
        with w.setting(late=late), w.keeping_position(test, message):
            _schedule(w, test, f"cx.require({mark}, {computed.constraint_arguments(w, test, message)}, {actual})", late)
    else:
        _refuse(w, f"not {w.number(test, NOT)}")

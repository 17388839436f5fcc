"""Computing each `= expr`, at once or by backfill, and holding the values to their constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.codegen import computed
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.lookup import subject_of
from binschema.model.members import Assert, Field, Let
from binschema.model.sizing import digest_size
from binschema.model.timing import needs_inputs, reads_output
from binschema.runtime.encode import derivation, placement

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def derived(w: Encoder, field: Field, given: str, late: bool = False) -> str:
    """The source of the field's value, by rules 2 and 4."""
    assert field.value
    if field.name is None and not (field.policy.wraps or needs_inputs(field.value)) and isinstance(field.type, t.Int):
        return w.source(field.value)
    text = computed.fitted(w, field, field.value, late)
    if field.name is None and not field.default:
        return text
    stored = w.scope.resolve(field.type).type
    rule = derivation.Rule(
        computed.text_of(field.value),
        field.policy.fixed,
        any(isinstance(node, e.Ref | e.Attr | e.Stored | e.Extent) for node in walk(field.value)),
        any(isinstance(node, e.SizeOf | e.Checksum) for node in walk(field.value)),
        w.scalar(stored) if isinstance(stored, t.Int | t.Float | t.Flag) else None,
        computed.unless(w, field),
    )
    default = [f"lambda: {computed.fitted(w, field, field.default)}"] if field.default else []
    return w.call(derivation.derive, "cx", w.place, given, f"lambda: {text}", w.constant(rule, "rule"), *default)


def write_derived(w: Encoder, field: Field, given: str, write: Callable[[str], None]) -> None:
    """`write` stores the variable that it is given: the value, or what stands in for it until the backfill."""
    assert field.value
    code, reads = w.code, reads_output(field.value)
    if not (reads or computed.waits(w, field)):
        if field.name is None and field.type == t.Bytes() and w.emitter.kind_of(field.value) == e.BYTES:
            w.put(code.assign("stored", w.source(field.value)), None)
        else:
            write(code.assign("derived", derived(w, field, given)))
        return
    if not reads and _backfill_number(w, field):
        return
    pack = None if w.watched or w.word else _packer(w, field.type)
    guess = "None" if pack else f"cx.infer.take({w.place}, {given})"
    if not (pack or w.watched or w.overlaps) and isinstance(field.type, t.Bytes):
        # With room of the right size from the start, the layout settles before any byte is hashed.
        pack = f"lambda value: {w.call(placement.stored_form, 'cx', 'value')}"
        if (size := digest_size(field.value)) is not None:
            guess = f"cx.infer.take({w.place}, {given} if cx.keep and {given} is not None else bytes({size}))"
    guess = code.assign("guess", guess)
    start = code.assign("start", "p")
    compute = code.assign("compute", w.closure(derived(w, field, given, late=True), field.value))
    write(guess)
    code.line(f"cx.defer({w.place}, {w.data}, ({start}, p), {compute}, {reads}, {pack}, {guess})")


def _backfill_number(w: Encoder, field: Field) -> bool:
    """A nameless number that needs only labels and variables, of which there may be very many, needs no `Job`."""
    type_, value = field.type, field.value
    if field.name is not None or not isinstance(type_, t.Int) or not value or field.policy.wraps:
        return False
    if any(
        isinstance(node, e.Attr | e.Range | e.OffsetOf | e.Invoke) or w.scope.find(node)
        for node in walk(field)
        if isinstance(node, e.Expr)
    ):
        return False
    used = {node.name for node in walk(field) if isinstance(node, e.Ref)}
    held = [*w.changing(value, type_.endian), *(local for name, local in w.parameters.items() if name in used)]
    function = w.program.globals.reserve("backfill")
    w.code.helper(function, ["cx", *held], f"{w.scalar_name(type_)}.pack({w.source(value)}, {w.order(type_.endian)})")
    w.code.line(f"{w.data}.blanks.append((p, {w.place}, {function}, {', '.join(held)}))")
    w.reserve(type_.bits // 8)
    return True


def _packer(w: Encoder, type_: t.Type) -> str | None:
    """The source of a function from a value to its bytes, if those can be put in place of zeros."""
    match type_:
        case t.Int(_, _, endian) | t.Float(_, endian):
            return f"lambda value, order={w.order(endian)}: {w.scalar_name(type_)}.pack(value, order)"
        case t.Bytes(count) if (size := constant(count)) is not None:
            return f"lambda value: {w.call(placement.exactly, 'cx', 'value', size)}"
    return None


def requirement(w: Encoder, member: Field | Let | t.Array, target: str) -> None:
    if member.requires is not None:
        with w.about(target, subject_of(member)):
            _require(w, member.requires, None, w.place, target)


def constraint(w: Encoder, constraint: Assert) -> None:
    _require(w, constraint.test, constraint.message, f"({w.record.at}, {w.site(constraint)})", "None")


def _require(w: Encoder, test: e.Expr, message: e.Expr | None, place: str, actual: str) -> None:
    late = computed.constraint_waits(w, test)
    w.code.line(
        f"cx.require{'_later' * late}({place}, {computed.constraint_arguments(w, test, message, late)}, {actual})"
    )

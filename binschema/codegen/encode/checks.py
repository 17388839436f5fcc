"""Computing each `= expr`, at once or by backfill, and holding the values to their constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from binschema.codegen import values
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.lookup import subject_of
from binschema.model.members import Assert, Field, Let
from binschema.model.sizing import digest_size
from binschema.model.timing import needs_inputs, reads_output
from binschema.node import walk
from binschema.runtime import deriving, placing

if TYPE_CHECKING:
    from binschema.codegen.encode.function import Encoder


def derived(g: Encoder, field: Field, given: str, late: bool = False) -> str:
    """The source of the field's value, by rules 2 and 4."""
    assert field.value
    if field.name is None and not (field.wraps or needs_inputs(field.value)) and isinstance(field.type, t.Int):
        return g.source(field.value)
    text = values.fitted(g, field, field.value, late)
    if field.name is None and not field.default:
        return text
    stored = g.scope.resolve(field.type).type
    rule = deriving.Rule(
        values.text_of(field.value),
        field.fixed,
        any(isinstance(node, e.Ref | e.Attr | e.Stored | e.Extent) for node in walk(field.value)),
        any(isinstance(node, e.SizeOf | e.Checksum) for node in walk(field.value)),
        g.scalar(stored) if isinstance(stored, t.Int | t.Float | t.Flag) else None,
        values.unless(g, field),
    )
    default = [f"lambda: {values.fitted(g, field, field.default)}"] if field.default else []
    return g.call(deriving.derive, "cx", g.place, given, f"lambda: {text}", g.constant(rule, "rule"), *default)


def write_derived(g: Encoder, field: Field, given: str, write: Callable[[str], None]) -> None:
    """`write` stores the variable that it is given: the value, or what stands in for it until the backfill."""
    assert field.value
    code, reads = g.code, reads_output(field.value)
    if not (reads or values.waits(g, field)):
        if field.name is None and field.type == t.Bytes() and g.emitter.kind_of(field.value) == e.BYTES:
            g.put(code.assign("stored", g.source(field.value)), None)
        else:
            write(code.assign("derived", derived(g, field, given)))
        return
    if not reads and _backfill_number(g, field):
        return
    pack = None if g.watched or g.word else _packer(g, field.type)
    guess = "None" if pack else f"cx.infer.take({g.place}, {given})"
    if not (pack or g.watched or g.overlaps) and isinstance(field.type, t.Bytes):
        # With room of the right size from the start, the layout settles before any byte is hashed.
        pack = f"lambda value: {g.call(placing.stored_form, 'cx', 'value')}"
        if (size := digest_size(field.value)) is not None:
            guess = f"cx.infer.take({g.place}, {given} if cx.keep and {given} is not None else bytes({size}))"
    guess = code.assign("guess", guess)
    start = code.assign("start", "p")
    compute = code.assign("compute", g.closure(derived(g, field, given, late=True), field.value))
    write(guess)
    code.line(f"cx.defer({g.place}, {g.data}, ({start}, p), {compute}, {reads}, {pack}, {guess})")


def _backfill_number(g: Encoder, field: Field) -> bool:
    """A nameless number that needs only labels and variables, of which there may be very many, needs no `Job`."""
    type_, value = field.type, field.value
    if field.name is not None or not isinstance(type_, t.Int) or not value or field.wraps:
        return False
    if any(
        isinstance(node, e.Attr | e.Range | e.OffsetOf | e.Invoke) or g.scope.find(node)
        for node in walk(field)
        if isinstance(node, e.Expr)
    ):
        return False
    used = {node.name for node in walk(field) if isinstance(node, e.Ref)}
    held = [*g.changing(value, type_.endian), *(local for name, local in g.parameters.items() if name in used)]
    function = g.program.globals.reserve("backfill")
    g.code.helper(function, ["cx", *held], f"{g.scalar_name(type_)}.pack({g.source(value)}, {g.order(type_.endian)})")
    g.code.line(f"{g.data}.blanks.append((p, {g.place}, {function}, {', '.join(held)}))")
    g.reserve(type_.bits // 8)
    return True


def _packer(g: Encoder, type_: t.Type) -> str | None:
    """The source of a function from a value to its bytes, if those can be put in place of zeros."""
    match type_:
        case t.Int(_, _, endian) | t.Float(_, endian):
            return f"lambda value, order={g.order(endian)}: {g.scalar_name(type_)}.pack(value, order)"
        case t.Bytes(count) if (size := constant(count)) is not None:
            return f"lambda value: {g.call(placing.exactly, 'cx', 'value', size)}"
    return None


def requirement(g: Encoder, member: Field | Let | t.Array, target: str) -> None:
    if member.requires is not None:
        with g.about(target, subject_of(member)):
            _require(g, member.requires, None, g.place, target)


def constraint(g: Encoder, constraint: Assert) -> None:
    _require(g, constraint.test, constraint.message, f"({g.record.at}, {g.site(constraint)})", "None")


def _require(g: Encoder, test: e.Expr, message: e.Expr | None, place: str, actual: str) -> None:
    late = values.constraint_waits(g, test)
    g.code.line(
        f"cx.require{'_later' * late}({place}, {values.constraint_arguments(g, test, message, late)}, {actual})"
    )

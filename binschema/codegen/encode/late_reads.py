"""Writes the reads of values that may be late in another record: in a nested one, or in one around this."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.node import nodes_of
from binschema.codegen.program import Program
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookup import Scope
from binschema.model.members import Field, Let
from binschema.model.plan.urgency import only_entered
from binschema.runtime.encode import late

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder

_NAMES = e.Ref, e.Attr, e.Index, e.This, e.Var


def holder(w: Encoder, name: e.Attr, record: str) -> str:
    """The source of the `record` that `name` is read from, such that this member of it is final."""
    return w.call(late.with_member, "cx", record, ascii(name.name), w.waits) if _is_late(w, name) else record


def whole(w: Encoder, name: e.Expr, value: str) -> str:
    """The source of the `value` that `name` has, such that all that is used of it is final."""
    return w.call(late.whole, "cx", value, w.waits) if _has_late_parts(w, name) else value


def is_any_in(w: Encoder, expr: e.Expr) -> bool:
    """Whether the expression has such a read."""
    return any((isinstance(it, e.Attr) and _is_late(w, it)) or _has_late_parts(w, it) for it in nodes_of(_NAMES, expr))


def _may_defer(w: Encoder, key: str | None = None) -> bool:
    """Whether the definition with this key, or with None any, may leave a value in or below it to a job."""
    reach = w.reach
    return not reach.live and (reach.absolute or (key in reach.waiting if key else bool(reach.waiting)))


def _is_late(w: Encoder, name: e.Attr) -> bool:
    if not _may_defer(w):
        return False
    found = w.scope.candidates(name)
    return not found or any(_may_have_job(w, home, member) for home, member in found)


def _may_have_job(w: Encoder, home: Scope, member: Field | Let) -> bool:
    if home.definition.name not in w.reach.usages or not _may_defer(w, home.definition.name):
        return False
    if member.value:
        return isinstance(member, Let) or not member.policy.fixed
    return any(length.is_offset for length in w.program.planner.of(home).held_by(member))


def _has_late_parts(w: Encoder, name: e.Expr) -> bool:
    # An argument is used whole where it is passed.
    if not _may_defer(w) or w.scope.parameter(name):
        return False
    if id(name) in w.program.shared(_entered, w.program, w.definition.name):
        return False
    if not (types := w.scope.types(name)):
        return w.scope.kind(name) in (e.RECORD, e.LIST, e.ANY)
    keys = [home.definition.name for home, type_ in types if nodes_of(t.Record, type_)]
    keys += [use.name for _, type_ in types for use in nodes_of(t.Named, type_)]
    return any(_may_defer(w, key) for key in keys)


def _entered(program: Program, key: str) -> frozenset[int]:
    return only_entered(program.definition(key).type)

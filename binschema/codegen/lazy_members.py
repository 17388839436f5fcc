"""Lazy members, as both directions have them: a live record, and a function for each member that reads from it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen import statements
from binschema.codegen.record_state import RecordState
from binschema.codegen.source import LazyLocal
from binschema.model import types as t
from binschema.model.lookup import is_hidden, members_of
from binschema.model.members import Field, If
from binschema.runtime.lazy_members import LazyMember, RecordDescription

if TYPE_CHECKING:
    from binschema.codegen.writer import FunctionWriter


def shape_of(w: FunctionWriter, record: t.Record) -> str:
    """The name of a global that holds the record's `RecordDescription`. Its lazy members' functions are declared."""
    members, order = {}, dict[str, None]()
    for member in record.members:
        inside = [it for it in members_of([member]) if it.name]
        if isinstance(member, If) and member.is_lazy:
            site, function = w.site_of(inside[0], inside[0].name), w.lazy_function(member, inside[0].name or "")
            is_placed = isinstance(inside[0], Field)
            members[str(site)] = LazyMember(site, w.program.globals.values, function, is_placed, is_hidden(inside[0]))
        order |= {it.name or "": None for it in inside if members}
    return w.constant(RecordDescription(members, tuple(order)), "shape")


def write_body(w: FunctionWriter, lazy: If, name: str, extras: LazyLocal, position: str) -> None:
    """Evaluate a lazy member of the live record in the variable `enclosure`. `w.scope` is that record's."""
    code, scope = w.code, w.scope
    bound = scope.bound
    state = w.records[id(scope)] = RecordState(code, scope, w.layout, w.data, extras, "", position)
    state.builds, state.frame, state.ahead, w.up = False, "enclosure", set(), "enclosure.parent"
    # It may be needed before its record is complete, so no member is certain to be there.
    for other, local in (*state.locals.items(), *w.parameters.items()):
        code.line(f"{local} = {None if other == name else f'enclosure.values.get({other!a})'}", local)
    with code.block(f"if {w.located(lazy, w.number(lazy.test))}"):
        statements.members(w, lazy.then)
        w.sync()
    scope.bound = bound

"""Records as both directions keep them: their locals, spans, frame and tree."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.base.node import walk
from binschema.codegen.record_state import Key, RecordState
from binschema.codegen.source import Lazy
from binschema.codegen.statements import flush
from binschema.codegen.writer import FunctionWriter
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import is_hidden
from binschema.model.members import Field, Let, Member
from binschema.model.timing import needs_inputs
from binschema.runtime import mapping
from binschema.runtime.locations import Frame
from binschema.runtime.run import settled


@contextmanager
def record(w: FunctionWriter, type_: t.Record, tree: str, extras: Lazy, at: str) -> Iterator[RecordState]:
    """Around a record's members. Afterwards the variable `tree` holds its value, without `$` keys."""
    code, outer = w.code, w.scope
    w.scope = outer.inside(type_)
    state = w.records[id(w.scope)] = RecordState(code, w.scope, w.layout, w.data, extras, tree, w.position())
    state.at = at
    publishes = w.definition.name in w.reach.outward and outer.record is None
    for name, local in state.locals.items():
        if name in w.usage.tested or (name not in state.certain and (state.order or name in w.usage.refs)):
            code.line(f"{local} = None")
    measured = w.usage.measured | state.zeroed_names()
    for name, members in w.scope.table.items():
        if (name in measured or publishes) and isinstance(members[0], Field) and not w.definition.in_bits:
            state.spans[name] = code.fresh(f"{name}_start"), code.fresh(f"{name}_stop")
            if any(isinstance(node, t.Coded) for member in members for node in walk(member)):
                state.plain[name] = code.assign(f"{name}_plain", "None")
    if publishes:
        state.frame = code.assign("frame", w.call(Frame, w.up, w.data, w.position(), at))
        for name, local in w.parameters.items():
            code.line(f"{state.frame}.values[{name!a}] = {local}")
    yield state
    _finish(w, state)
    w.scope = outer


def split(w: FunctionWriter, type_: t.Record) -> tuple[tuple[Member, ...], tuple[Member, ...]]:
    """The members up to the last stored one, and those after it, which may ask for the record's size."""
    count = len(type_.members)
    while count and e.Extent in w.usage.kinds and not stored_fields(type_.members[count - 1 : count]):
        count -= 1
    return type_.members[:count], type_.members[count:]


def mark_end(w: FunctionWriter) -> None:
    """The record ends at the position."""
    if e.Extent in w.usage.kinds:
        w.code.line(f"{w.record.stop} = {w.position()}")
    if w.record.frame:
        w.code.line(f"{w.record.frame}.stop = {w.position()}")


def _finish(w: FunctionWriter, state: RecordState) -> None:
    order, state.order = state.order, None
    if order is None:
        flush(w)
        if state.sorts:
            w.code.line(f"{state.tree} = {w.call(mapping.ordered, state.tree, ascii(state.sorts))}")
        return
    state.pending.clear()
    for name in order:
        text = _entry(w, state.scope.table[name][0], state.locals[name])
        if name in state.certain:
            state.pending.append((name, text))
        else:
            flush(w)
            w.code.when(f"{state.locals[name]} is not None", f"{state.tree}[{name!a}] = {text}")
    flush(w)


def is_unsettled(w: FunctionWriter, type_: t.Type) -> bool:
    """Whether the type's value may come from an expression, and so need `settled` before it is in a tree."""
    return isinstance(w.scope.resolve(type_).type, t.Computed | t.Select | t.Mapped)


def _entry(w: FunctionWriter, member: Field | Let, local: str) -> str:
    if isinstance(member, Field):
        return w.call(settled, local) if is_unsettled(w, member.type) else local
    unsettled = w.scope.kind_of_member(member) in (e.ANY, e.BYTES) or needs_inputs(member.value)
    return w.call(settled, local) if unsettled else local


def bind(w: FunctionWriter, member: Field | Let) -> None:
    """The member's local now holds its value."""
    state, name = w.record, member.name
    assert name is not None
    local = state.locals[name]
    state.ahead.discard(name)
    optional = isinstance(member, Let) and needs_inputs(member.value)
    if not optional:
        w.scope.bound[name] = member
    if state.frame:
        w.code.line(f"{state.frame}.values[{name!a}] = {local}")
        for table, texts in (("spans", state.spans.get(name)), ("plain", state.plain.get(name))):
            if texts:
                text = texts if isinstance(texts, str) else ", ".join(texts)
                w.code.line(f"{state.frame}.{table}[{name!a}] = {text}")
    if is_hidden(member):
        return
    if optional and state.order is None:
        flush(w)
        w.code.when(f"{local} is not None", f"{state.tree}[{name!a}] = {_entry(w, member, local)}")
    else:
        state.pending.append((name, _entry(w, member, local)))


def let_value(w: FunctionWriter, let: Let) -> str:
    """The source of a virtual member's value, as the tree has it."""
    text, kind = w.source(let.value), w.scope.kind_of_member(let)
    if kind.enum:
        text = f"{w.enum(kind.enum)}.named({text})"
    return f"cx.optional(lambda: {text})" if needs_inputs(let.value) else text


def merge(w: FunctionWriter, field: Field, value: str, extras: str, key: Key) -> None:
    """Add the keys of the variable `value` to the record."""
    state = w.record
    flush(w)
    w.code.line(w.call(mapping.merge, state.tree, value, extras, key.source("merged")))
    for name in field.merges or ():
        state.ahead.discard(name)
        if name in w.usage.refs or name in w.usage.tested:
            w.code.line(f"{state.locals[name]} = {state.tree}.get({name!a})")

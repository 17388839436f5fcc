"""Records as both directions keep them: their locals, spans, frame and tree."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.codegen.code import Lazy
from binschema.codegen.function import Function
from binschema.codegen.state import Key, RecordState
from binschema.codegen.statements import flush
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import is_hidden
from binschema.model.members import Field, Let, Member
from binschema.model.timing import needs_inputs
from binschema.node import walk
from binschema.runtime import mapping
from binschema.runtime.places import Frame
from binschema.runtime.run import settled


@contextmanager
def record(f: Function, type_: t.Record, tree: str, extras: Lazy, at: str) -> Iterator[RecordState]:
    """Around a record's members. Afterwards the variable `tree` holds its value, without `$` keys."""
    code, outer = f.code, f.scope
    f.scope = outer.inside(type_)
    state = f.records[id(f.scope)] = RecordState(code, f.scope, f.layout, f.data, extras, tree, f.position())
    state.at = at
    publishes = f.definition.name in f.survey.outward and outer.record is None
    for name, local in state.locals.items():
        if name in f.usage.tested or (name not in state.certain and (state.order or name in f.usage.refs)):
            code.line(f"{local} = None")
    measured = f.usage.measured | state.zeroed_names()
    for name, members in f.scope.table.items():
        if (name in measured or publishes) and isinstance(members[0], Field) and not f.definition.in_bits:
            state.spans[name] = code.fresh(f"{name}_start"), code.fresh(f"{name}_stop")
            if any(isinstance(node, t.Coded) for member in members for node in walk(member)):
                state.plain[name] = code.assign(f"{name}_plain", "None")
    if publishes:
        state.frame = code.assign("frame", f.call(Frame, f.up, f.data, f.position(), at))
        for name, local in f.parameters.items():
            code.line(f"{state.frame}.values[{name!a}] = {local}")
    yield state
    _finish(f, state)
    f.scope = outer


def split(f: Function, type_: t.Record) -> tuple[tuple[Member, ...], tuple[Member, ...]]:
    """The members up to the last stored one, and those after it, which may ask for the record's size."""
    count = len(type_.members)
    while count and e.Extent in f.usage.kinds and not stored_fields(type_.members[count - 1 : count]):
        count -= 1
    return type_.members[:count], type_.members[count:]


def mark_end(f: Function) -> None:
    """The record ends at the position."""
    if e.Extent in f.usage.kinds:
        f.code.line(f"{f.record.stop} = {f.position()}")
    if f.record.frame:
        f.code.line(f"{f.record.frame}.stop = {f.position()}")


def _finish(f: Function, state: RecordState) -> None:
    order, state.order = state.order, None
    if order is None:
        flush(f)
        if state.sorts:
            f.code.line(f"{state.tree} = {f.call(mapping.ordered, state.tree, ascii(state.sorts))}")
        return
    state.pending.clear()
    for name in order:
        text = _entry(f, state.scope.table[name][0], state.locals[name])
        if name in state.certain:
            state.pending.append((name, text))
        else:
            flush(f)
            f.code.when(f"{state.locals[name]} is not None", f"{state.tree}[{name!a}] = {text}")
    flush(f)


def is_unsettled(f: Function, type_: t.Type) -> bool:
    """Whether the type's value may come from an expression, and so need `settled` before it is in a tree."""
    return isinstance(f.scope.resolve(type_).type, t.Computed | t.Select | t.Mapped)


def _entry(f: Function, member: Field | Let, local: str) -> str:
    if isinstance(member, Field):
        return f.call(settled, local) if is_unsettled(f, member.type) else local
    unsettled = f.scope.kind_of_member(member) in (e.ANY, e.BYTES) or needs_inputs(member.value)
    return f.call(settled, local) if unsettled else local


def bind(f: Function, member: Field | Let) -> None:
    """The member's local now holds its value."""
    state, name = f.record, member.name
    assert name is not None
    local = state.locals[name]
    state.ahead.discard(name)
    optional = isinstance(member, Let) and needs_inputs(member.value)
    if not optional:
        f.scope.bound[name] = member
    if state.frame:
        f.code.line(f"{state.frame}.values[{name!a}] = {local}")
        for table, texts in (("spans", state.spans.get(name)), ("plain", state.plain.get(name))):
            if texts:
                text = texts if isinstance(texts, str) else ", ".join(texts)
                f.code.line(f"{state.frame}.{table}[{name!a}] = {text}")
    if is_hidden(member):
        return
    if optional and state.order is None:
        flush(f)
        f.code.when(f"{local} is not None", f"{state.tree}[{name!a}] = {_entry(f, member, local)}")
    else:
        state.pending.append((name, _entry(f, member, local)))


def let_value(f: Function, let: Let) -> str:
    """The source of a virtual member's value, as the tree has it."""
    text, kind = f.source(let.value), f.scope.kind_of_member(let)
    if kind.enum:
        text = f"{f.enum(kind.enum)}.named({text})"
    return f"cx.optional(lambda: {text})" if needs_inputs(let.value) else text


def merge(f: Function, field: Field, value: str, extras: str, key: Key) -> None:
    """Add the keys of the variable `value` to the record."""
    state = f.record
    flush(f)
    f.code.line(f.call(mapping.merge, state.tree, value, extras, key.source("merged")))
    for name in field.merges or ():
        state.ahead.discard(name)
        if name in f.usage.refs or name in f.usage.tested:
            f.code.line(f"{state.locals[name]} = {state.tree}.get({name!a})")

"""Writes the code for a record's locals, spans, `Enclosure` and tree, which both directions share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.base.node import walk
from binschema.codegen.record_state import ExtrasKey, RecordState
from binschema.codegen.source import LazyLocal
from binschema.codegen.statements import flush
from binschema.codegen.writer import FunctionWriter
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookup import is_hidden
from binschema.model.members import Field, Let
from binschema.model.regions import pools_of
from binschema.model.timing import needs_inputs
from binschema.runtime.enclosure import Enclosure
from binschema.runtime.run import settled


@contextmanager
def record(
    w: FunctionWriter, type_: t.Record, tree: str, extras: LazyLocal, builds: bool = True
) -> Iterator[RecordState]:
    """Wrap a record's members in its opening and closing code.

    If it `builds`, the variable `tree` then holds the record's value, without `$` keys.
    """
    code, outer = w.code, w.scope
    w.scope = outer.inside(type_)
    state = w.records[id(w.scope)] = RecordState(code, w.scope, w.layout, w.data, extras, tree, w.position())
    state.builds = builds
    is_live = outer.record is None and w.usage.is_live
    state.builds |= is_live
    published = w.reach.outer if outer.record is None and _is_read_from_inside(w) else None
    for name, local in state.locals.items():
        is_asked = state.order or name in w.usage.refs or name in w.usage.measured
        if name in w.usage.tested or (name not in state.certain and is_asked):
            code.line(f"{local} = None")
    measured = w.usage.measured | state.zeroed_names() | ((published or set()) & w.reach.outer_measured)
    for name, members in w.scope.table.items():
        if name in measured and isinstance(members[0], Field) and not w.definition.in_bits:
            state.spans[name] = code.fresh(f"{name}_start"), code.fresh(f"{name}_stop")
            if any(isinstance(node, t.Coded) for member in members for node in walk(member)):
                state.plain[name] = code.assign(f"{name}_plain", "None")
    if published is not None:
        arguments = ", ".join([w.up, w.data, w.position(), *["True"] * w.definition.is_root])
        enclosure = w.call(Enclosure, arguments)
        if is_live:
            from binschema.codegen.lazy_members import shape_of

            enclosure = w.live_record(shape_of(w, type_), arguments)
        state.frame = code.assign("enclosure", enclosure)
        for name in published.intersection(w.parameters):
            code.line(f"{state.frame}.values[{name!a}] = {w.parameters[name]}")
    yield state
    _finish(w, state)
    if is_live:
        code.line(f"cx.lazy.close({state.frame}, {tree})")
    w.scope = outer


def _is_read_from_inside(w: FunctionWriter) -> bool:
    """Whether the definition needs an `Enclosure` of its own. The others use their parent's."""
    root, outward = w.program.root, w.reach.outward
    may_be_outermost = w.definition is root or w.definition.is_root or not isinstance(root.type, t.Record)
    if w.usage.is_live or (w.usage.has_regions and w.scope.record and pools_of(w.scope.record)):
        return True
    # A definition that is no record passes its parent on to those that it uses.
    used = ((w.reach.usages[key], w.module.definitions[key].type) for key in outward.intersection(w.usage.uses))
    is_parent = any(usage.reads_parent or not isinstance(type_, t.Record) for usage, type_ in used)
    return w.definition.name in outward and (may_be_outermost or is_parent)


def mark_end(w: FunctionWriter) -> None:
    """Write the code that records the position as the record's end."""
    w.code.line(f"{w.record.stop} = {w.position()}", w.record.stop)
    if w.record.frame:
        w.code.line(f"{w.record.frame}.stop = {w.position()}")


def _finish(w: FunctionWriter, state: RecordState) -> None:
    order, state.order = state.order, None
    if not state.builds:
        return
    if order is None:
        flush(w)
        if state.sorts:
            from binschema.runtime import mapping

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
    return isinstance(w.scope.resolve(type_).type, (t.Computed, t.Select, t.Mapped))


def _entry(w: FunctionWriter, member: Field | Let, local: str) -> str:
    if isinstance(member, Field):
        return w.call(settled, local) if is_unsettled(w, member.type) else local
    unsettled = w.scope.kind_of_member(member) in (e.ANY, e.BYTES) or needs_inputs(member.value)
    return w.call(settled, local) if unsettled else local


def bind(w: FunctionWriter, member: Field | Let) -> None:
    """Note that the member's local now holds its value, so that expressions and the tree can use it."""
    state, name = w.record, member.name
    assert name is not None
    local = state.locals[name]
    state.ahead.discard(name)
    optional = isinstance(member, Let) and needs_inputs(member.value)
    if not optional:
        w.scope.bound[name] = member
    publish(w, name)
    if is_hidden(member) or not state.builds:
        return
    if optional and state.order is None:
        flush(w)
        w.code.when(f"{local} is not None", f"{state.tree}[{name!a}] = {_entry(w, member, local)}")
    else:
        state.pending.append((name, _entry(w, member, local)))


def publish(w: FunctionWriter, name: str) -> None:
    """Write the code that puts a member in the record's `Enclosure`, if a nested definition reads that name."""
    state = w.record
    if state.frame and name in w.reach.outer:
        w.code.line(f"{state.frame}.values[{name!a}] = {state.locals[name]}")
        if name in state.spans:
            w.code.line(f"{state.frame}.spans[{name!a}] = {', '.join(state.spans[name])}")
        if name in state.plain:
            w.code.line(f"{state.frame}.plain[{name!a}] = {state.plain[name]}")


def show_growing(w: FunctionWriter, array: t.Array, target: str, items: str) -> None:
    """Let a visible array's field be the list `items` while that grows, if anything may read it meanwhile."""
    if not (array.is_visible and w.scope.record):
        return
    name = next((name for name, local in w.record.locals.items() if local == target), None)
    if name and (e.Ref(name) in walk(array) or (w.record.frame and name in w.reach.outer)):
        w.code.line(f"{target} = {items}")
        publish(w, name)


def rebind(w: FunctionWriter, member: Field | Let) -> None:
    """Update the tree and the `Enclosure` after a postponed member has got its final value."""
    state, name = w.record, member.name
    assert name is not None
    publish(w, name)
    is_waiting = state.order is not None or any(key == name for key, _ in state.pending)
    if state.builds and not (is_waiting or is_hidden(member)):
        local = state.locals[name]
        w.code.when(f"{local} is not None", f"{state.tree}[{name!a}] = {_entry(w, member, local)}")


def let_value(w: FunctionWriter, let: Let) -> str:
    """The source of a virtual member's value, as the tree has it."""
    text, kind = w.source(let.value), w.scope.kind_of_member(let)
    if kind.enum:
        text = f"{w.enum(kind.enum)}.named({text})"
    return f"cx.optional(lambda: {text})" if needs_inputs(let.value) else text


def merge(w: FunctionWriter, field: Field, value: str, extras: str, key: ExtrasKey) -> None:
    """Add the keys of the variable `value` to the record."""
    state = w.record
    flush(w)
    from binschema.runtime import mapping

    w.code.line(w.call(mapping.merge, state.tree, value, extras, key.source("merged")))
    for name in field.merges or ():
        state.ahead.discard(name)
        if name in w.usage.refs or name in w.usage.tested:
            w.code.line(f"{state.locals[name]} = {state.tree}.get({name!a})")

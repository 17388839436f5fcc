"""The parts of a view that hold a member, and patching one of them as if it were a file of its own."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import walk
from binschema.base.paths import Keys
from binschema.codegen.program import Program
from binschema.codegen.view.outline import Step
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.members import Field, Placement
from binschema.model.module import Definition, Semantics
from binschema.operations.engine import Engine
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.lazy import stop_of
from binschema.runtime.view.records import LazyRecord


class Part(NamedTuple):
    """The field `step` of a record, or an element of an array, which has the path `keys`."""

    keys: Keys
    holder: LazyRecord | LazyArray
    step: Step | None

    @property
    def member(self) -> Field:
        if isinstance(self.holder, LazyArray):
            return Field("element", self.holder.form.array.element)
        assert self.step and isinstance(self.step.member, Field)
        return self.step.member

    def span(self) -> tuple[int, int]:
        if isinstance(self.holder, LazyRecord):
            assert self.step
            return self.holder["start", self.step.label], self.holder["stop", self.step.label]
        index = self.keys[-1]
        assert isinstance(index, int)
        start = self.holder.start_of(index)
        assert start is not None
        return start, stop_of(self.holder.element(index, start)[2])

    def alone(self, size: int) -> Field:
        """The field, with nothing that ties it to its record. Any size that an expression gave it is now `size`."""
        member = self.member
        requires = member.requires
        if requires and any(isinstance(node, (e.Ref, e.Outer, e.Range, e.OffsetOf)) for node in walk(requires)):
            requires = None  # It is checked at the end, when the others have their final values.
        record = (self.holder if isinstance(self.holder, LazyRecord) else self.holder.owner).form.record
        fill = record.fill if member.placement.fill is None and record else member.placement.fill
        type_ = _sized(self.holder.form.program, member.type, size)
        return Field(member.name, type_, requires=requires, placement=Placement(fill=fill), span=member.span)


def _sized(program: Program, type_: t.Type, size: int) -> t.Type:
    """What a length is inferred for is left open, so that a value of another length shows as one."""
    match type_:
        case t.Bytes(count) if not isinstance(count, e.Const):
            return t.Bytes()
        case t.Text(count) if not isinstance(count, e.Const):
            return type_.replace(size=e.Const(size) if type_.padded and count and not type_.snug else None)
        case t.Array(_, count, None, None, False) if count and not isinstance(count, e.Const):
            return type_.replace(count=None) if program.layout.size(type_.element) else type_
        case t.Window(count, inner) if not isinstance(count, e.Const):
            return inner if program.layout.is_open(inner) else type_.replace(size=e.Const(size))
    return type_


def parts_along(engine: Engine, root: Any, keys: Keys, data: Any) -> Iterator[Part]:
    """The stored parts that hold the member at `keys`, from the outermost, as far as each can change on its own."""
    value = root if _is_transparent(engine.program, engine.root.type) else None
    for depth, key in enumerate(keys, 1):
        if isinstance(value, LazyRecord) and isinstance(key, str):
            step = value.giver(key)
            if step is None or not isinstance(step.member, Field):
                return
            part = Part(keys[:depth], value, step)
        elif isinstance(value, LazyArray) and isinstance(key, int) and not _watches_elements(value.form.array):
            part = Part(keys[:depth], value, None)
        else:
            return
        if value.data is not data:
            return
        yield part
        if depth == len(keys) or not _is_transparent(engine.program, part.member.type):
            return
        value = value[key]


def _watches_elements(array: t.Array) -> bool:
    """Whether an element's value as a whole decides something. What reads a member of it does so by name."""
    nodes = walk(array.until) if array.until else []
    dotted = sum(isinstance(node, e.Attr) and isinstance(node.base, e.This) for node in nodes)
    return bool(array.requires) or nodes.count(e.This()) > dotted


def _is_transparent(program: Program, type_: t.Type | None) -> bool:
    """Whether the bytes of what is inside the type can be anything, without changing how it is stored."""
    match type_:
        case t.Window(_, inner):
            return _is_transparent(program, inner)
        case t.Select(_, then, otherwise):
            return _is_transparent(program, then) and _is_transparent(program, otherwise)
        case t.Named(name):
            return isinstance(program.module.definitions[name].type, (t.Record, t.Array))
    return isinstance(type_, t.Record | t.Array | None)


def engine_for(program: Program, field: Field, semantics: Semantics) -> Engine:
    """An engine whose root is a record of this one field."""
    root = Definition("#part", t.Record((field,)), semantics=semantics)
    definitions = ChainMap({root.name: root}, program.module.definitions)  # type: ignore[arg-type]
    return Engine(program.module.replace(definitions=definitions), root.name, program.limits)

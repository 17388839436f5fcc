"""The pass that stops an open field short of the members after it.

In `body: [u8]; crc: u32;`, `body` would take all the data, so it gets a `reserve` of 4 bytes.
"""

from __future__ import annotations

from typing import assert_never

from binschema.base.node import Node, map_children, walk
from binschema.errors import Code, SchemaWarning
from binschema.expr import nodes as e
from binschema.expr.fold import constant, fold
from binschema.model import types as t
from binschema.model.layout import Layout, stored_fields
from binschema.model.lookup import members_of, names_of
from binschema.model.members import Assert, Assign, Field, If, Label, Labels, Let, Loop, Member, Procedure, Return
from binschema.model.module import Definition
from binschema.model.passes.context import Context


def reserve_room(definition: Definition, context: Context) -> Definition:
    layout = context.layout

    def warn(field: Field, cause: str) -> None:
        if definition.semantics.static_checks and layout.is_open(field.type, streams=False):
            message = f"this takes the rest of its window, so it will not decode as it was encoded: {cause}"
            context.warnings.append(SchemaWarning(message, Code.AMBIGUOUS, field.span, path=field.name))

    def visit(members: tuple[Member, ...], after: tuple[Member, ...]) -> tuple[Member, ...]:
        result = list(members)
        # From `stop` on, what follows is known to need just `beyond`, so many open fields take linear time.
        stop, beyond = len(members), None
        for index, member in reversed(list(enumerate(members))):
            if isinstance(member, If):
                later = members[index + 1 :] + after
                result[index] = member.replace(then=visit(member.then, later), otherwise=visit(member.otherwise, later))
            elif (
                isinstance(member, Field)
                and not (member.placement.at or member.placement.reserve)
                and layout.is_open(member.type)
            ):
                later = members[index + 1 : stop] + (after if beyond is None else ())
                room = _Room(layout, (member, *later))
                if (reserve := room.of(later, beyond or 0)) != e.Const(0):
                    result[index] = member.replace(reserve=reserve)
                if constant(reserve) is not None:
                    stop, beyond = index + 1, constant(reserve)
                if room.unsure:
                    warn(member, f"the size of `{room.unsure[0].name}` is not known until it is read")
                elif isinstance(member.type, t.Array) and layout.is_open(member.type.element, streams=False):
                    warn(member, "its first element takes the room of the others")
        return tuple(result)

    def change(node: Node) -> Node:
        if isinstance(node, (e.Expr, t.Bits)):
            return node
        node = map_children(node, change)
        if isinstance(node, (t.Record, t.Inline)) and layout.is_open(node):
            return node.replace(members=visit(node.members, ()))
        return node

    return definition if definition.in_bits else map_children(definition, change)


class _Room:
    """Builds the expression for the size of the members after an open field.

    It cannot use the members that are `unread` by then. A field whose size needs them counts as its least, and is
    listed in `unsure`.
    """

    def __init__(self, layout: Layout, unread: tuple[Member, ...]) -> None:
        self.layout = layout
        self.unread = {name for member in members_of(unread) for name in names_of(member)}
        nodes = [node for member in unread for node in walk(member)]
        self.unset = {node.name for node in nodes if isinstance(node, Assign)}
        # A statement without a result changes some list in place.
        self.unsettled = None in self.unset
        self.unsure: list[Field] = []

    def of(self, members: tuple[Member, ...], fixed: int = 0) -> e.Expr:
        """The size of the members, and `fixed` bytes more."""
        sizes = [fold(self._size(member)) for member in members]
        total: e.Expr = e.Const(fixed + sum(constant(size) or 0 for size in sizes))
        for size in (size for size in sizes if constant(size) is None):
            total = size if total == e.Const(0) else e.Binary("+", total, size)
        return total

    def _size(self, member: Member) -> e.Expr:
        layout = self.layout
        match member:
            case If(test, then, otherwise) if self._is_known(test):
                return e.Conditional(test, self.of(then), self.of(otherwise))
            case If(_, then, otherwise):
                sizes = {layout.size(t.Inline(then)), layout.size(t.Inline(otherwise))}
                if len(sizes) > 1 or None in sizes:
                    self.unsure += [field for field in stored_fields([member]) if field.placement.at is None]
                return e.Const(min(layout.least(t.Inline(then)), layout.least(t.Inline(otherwise))))
            case Field():
                return self._size_of_field(member) if member.placement.at is None else e.Const(0)
            case Let() | Assert() | Assign() | Loop() | Procedure() | Return() | Labels() | Label():
                return e.Const(0)  # Only a loop may store bytes, and it may also have no turns.
            case _:
                assert_never(member)

    def _size_of_field(self, field: Field) -> e.Expr:
        """The size that the field's type states, if that is known by now. Any other type is left to `Layout`."""
        layout = self.layout
        match field.type:
            case t.Window(size) | t.Bytes(size) | t.Text(size) if size and self._is_known(size):
                return size
            case t.Array(element, count, None, None, False) if count and self._is_known(count):
                self.unsure += [field] if layout.size(element) is None else []
                return e.Binary("*", count, e.Const(layout.least(element)))
        self.unsure += [field] if layout.size(field.type) is None else []
        return e.Const(layout.least(field.type))

    def _is_known(self, expr: e.Expr) -> bool:
        for node in walk(expr):
            if isinstance(node, (e.Position, e.Lookahead, e.Extent, e.Invoke)):
                return False
            if isinstance(node, e.Var) and (self.unsettled or node.name in self.unset):
                return False
            if isinstance(node, (e.Ref, e.Stored, e.OffsetOf)) and node.name in self.unread:
                return False
        return True

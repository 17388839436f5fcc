"""Room for the members that follow an open one."""

from __future__ import annotations

from binschema.expr import nodes as e
from binschema.expr.fold import fold
from binschema.model import types as t
from binschema.model.lookup import members_of, names_of
from binschema.model.members import Field, If, Let, Member
from binschema.model.module import Definition
from binschema.model.passes.context import Context, map_records
from binschema.node import walk


def reserve_room(definition: Definition, context: Context) -> Definition:
    layout = context.layout

    def known(expr: e.Expr, unknown: set[str]) -> bool:
        for node in walk(expr):
            if isinstance(node, e.Var | e.Position | e.Extent | e.Invoke):
                return False
            if isinstance(node, e.Ref | e.Stored | e.OffsetOf) and node.name in unknown:
                return False
        return True

    def room(members: tuple[Member, ...], unknown: set[str]) -> e.Expr:
        """The size of the members, as far as earlier ones decide it; beyond that, the least that it can be."""
        total: e.Expr = e.Const(0)
        for member in members:
            match member:
                case If(test, then, otherwise) if known(test, unknown):
                    size: e.Expr = e.Conditional(test, room(then, unknown), room(otherwise, unknown))
                case If(_, then, otherwise):
                    size = e.Const(min(layout.least(t.Inline(then)), layout.least(t.Inline(otherwise))))
                case Field(at=None, type=t.Window(n) | t.Bytes(n) | t.Text(n)) if n and known(n, unknown):
                    size = n
                case Field(at=None, type=t.Array(element, n, None, None, False)) if n and known(n, unknown):
                    size = e.Binary("*", n, e.Const(layout.least(element)))
                case Field(at=None):
                    size = e.Const(layout.least(member.type))
                case _:
                    continue
            total = fold(size if total == e.Const(0) else e.Binary("+", total, size))
        return total

    def visit(members: tuple[Member, ...], after: tuple[Member, ...]) -> tuple[Member, ...]:
        result = list(members)
        for index, member in enumerate(members):
            if isinstance(member, If):
                later = members[index + 1 :] + after
                result[index] = member.replace(
                    then=visit(member.then, later), otherwise=visit(member.otherwise, later)
                )
            elif (
                isinstance(member, Field)
                and not (member.at or member.reserve)
                and layout.is_open(member.type)
            ):
                later = members[index + 1 :] + after
                coming: list[Field | Let] = list(members_of((member, *later)))
                reserve = room(later, {name for other in coming for name in names_of(other)})
                result[index] = member if reserve == e.Const(0) else member.replace(reserve=reserve)
        return tuple(result)

    def change(record: t.Record) -> t.Record:
        return record.replace(members=visit(record.members, ())) if layout.is_open(record) else record

    return definition if definition.in_bits else map_records(definition, change)

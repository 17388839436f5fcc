"""The passes that simplify a layout without changing it, so that faster code can be written for it.

A window that its content always fills is dropped, and fields that are placed back to back lose their offsets.
"""

from __future__ import annotations

from binschema.base.node import Node, map_children
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.linear import ZERO, Sum, as_sum
from binschema.model import types as t
from binschema.model.dependencies import nodes_reached
from binschema.model.layout import Layout, stored_fields
from binschema.model.members import Field, If, Let, Member, Placement
from binschema.model.module import Definition
from binschema.model.passes.context import Context


def simplify_layout(definition: Definition, context: Context) -> Definition:
    layout, semantics = context.layout, definition.semantics

    def ignores_window(content: t.Type) -> bool:
        """Whether content that fills its window cannot look at that, as only a dynamic definition's may."""
        if not (semantics.prechecked and semantics.data_driven):
            return semantics.prechecked
        looks = (e.Substream, e.Lookahead, e.Remaining)
        return not any(isinstance(node, looks) for node in nodes_reached(context.module, content))

    def visit(node: Node) -> Node:
        if isinstance(node, (e.Expr, t.Bits)):
            return node
        node = map_children(node, visit)
        match node:
            case t.Window(size, t.Bytes(None), exact=True):
                return t.Bytes(size, span=node.span)
            case t.Window(size, t.Text(None, padded=False) as text, exact=True):
                return text.replace(size=size)
            case t.Window(e.Const(int(size)), t.Array(element, None, None, None, False) as array, exact=True):
                each = layout.size(element)
                return array.replace(count=e.Const(size // each)) if each and size % each == 0 else node
            case t.Window(e.Const(int(size)), t.Digits(count, padding=0) as digits, False) if count <= size <= 4096:
                return digits.replace(padding=size - count, fill=node.fill)
            case t.Window(e.Const(size), inner) if size == layout.size(inner):
                return inner if isinstance(inner, (t.Int, t.Bits)) or ignores_window(inner) else node
            case t.Record(members):
                in_sequence = _Sequence(layout).unplace(members)
                return node if in_sequence is None else node.replace(members=in_sequence)
        return node

    return definition if definition.in_bits else map_children(definition, visit)


def size_as_sum(layout: Layout, type_: t.Type) -> Sum | None:
    """The size in terms of earlier members, where the type states it."""
    if (size := layout.size(type_)) is not None:
        return Sum({}, size)
    match type_:
        case t.Window(stated) | t.Bytes(stated) | t.Text(stated) if stated:
            return as_sum(stated)
        case t.Array(element, count, None, None, False) if count and (each := layout.size(element)):
            return ZERO.plus(as_sum(count), each)
    return None


class _Sequence:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.cursor: Sum | None = ZERO
        self.lets: dict[e.Expr, Sum] = {}

    def unplace(self, members: tuple[Member, ...]) -> tuple[Member, ...] | None:
        """The members without offsets, if each starts where the last one ended."""
        fields = stored_fields(members)
        if not fields or any(
            field.placement.at is None or field.placement.is_elsewhere or field.placement.align for field in fields
        ):
            return None
        return self._branch(self._joined(members))

    def _joined(self, members: tuple[Member, ...]) -> list[Member]:
        """Merge neighbouring `If`s that have the same condition."""
        joined: list[Member] = []
        for member in members:
            match joined[-1] if joined else None, member:
                case If(test, before, ()) as last, If(same, after, ()) if test == same:
                    joined[-1] = last.replace(then=before + after)
                case _:
                    joined.append(member)
        return joined

    def _branch(self, members: list[Member]) -> tuple[Member, ...] | None:
        result: list[Member] = []
        # The cases of one switch start at the same place, as only one of them can be taken.
        cases: tuple[e.Expr, set[int], Sum | None] | None = None
        for member in members:
            match member:
                case Let(name, value):
                    self.lets[e.Ref(name)] = as_sum(value, self.lets.get)
                case Field(placement=Placement(at=e.Expr() as at)):
                    size = size_as_sum(self.layout, member.type)
                    if self.cursor is None or as_sum(at, self.lets.get) != self.cursor:
                        return None
                    self.cursor = self.cursor.plus(self._expanded(size)) if size else None
                    member, cases = member.replace(at=None), None
                case If(test, then, otherwise) if stored_fields(then + otherwise):
                    subject, value_ = _case(test)
                    if not (cases and value_ is not None and cases[0] == subject and value_ not in cases[1]):
                        cases = (subject, set(), self.cursor)
                    cases[1].add(value_ or 0)
                    self.cursor = cases[2]
                    branch = None if otherwise else self._branch(list(then))
                    if branch is None:
                        return None
                    member, self.cursor = member.replace(then=branch), None
            result.append(member)
        return tuple(result)

    def _expanded(self, size: Sum) -> Sum:
        total = Sum({}, size.offset)
        for term, times in size.terms.items():
            total = total.plus(as_sum(term, self.lets.get), times)
        return total


def _case(test: e.Expr) -> tuple[e.Expr, int | None]:
    if isinstance(test, e.Binary) and test.op == "==" and (value := constant(test.right)) is not None:
        return test.left, value
    return e.Const(None), None

"""The branches and offsets that depend on what lies ahead in the window, which a generator has not written yet."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, rewrite, walk
from binschema.expr import nodes as e
from binschema.expr.linear import as_sum
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import Scope
from binschema.model.members import Field, If, Let, Member


class Branch(NamedTuple):
    """One arm of an `If` and its `else if`s. The last has no `test`, and may have no members."""

    test: e.Expr | None
    members: tuple[Member, ...]


def branches_of(choice: If) -> list[Branch]:
    branches = [Branch(choice.test, choice.then)]
    while len(choice.otherwise) == 1 and isinstance(choice.otherwise[0], If):
        choice = choice.otherwise[0]
        branches.append(Branch(choice.test, choice.then))
    return [*branches, Branch(None, choice.otherwise)]


def reads_window(node: Node) -> bool:
    """Whether the node peeks, or asks where the window ends."""
    return any(isinstance(part, e.Lookahead) for part in walk(node))


def without_lets(scope: Scope, test: e.Expr) -> e.Expr:
    """The test, with the virtual members that read the window written out."""
    known: dict[str, e.Expr | None] = {}

    def expand(node: Node) -> Node | None:
        members = scope.table.get(node.name, []) if isinstance(node, e.Ref) and not node.skip else []
        if len(members) != 1 or not isinstance(let := members[0], Let):
            return None
        if let.name not in known:
            known[let.name] = None
            value = rewrite(let.value, expand)
            known[let.name] = value if reads_window(value) else None
        return known[let.name]

    return rewrite(test, expand)


def from_the_end(scope: Scope, field: Field) -> e.Expr | None:
    """The field's offset with virtual members written out, if it is the window's end less something."""
    if field.placement.at is None or field.placement.is_elsewhere:
        return None
    at = without_lets(scope, field.placement.at)
    return at if as_sum(at).terms.get(e.WindowEnd()) == 1 else None


def leading_field(scope: Scope, members: tuple[Member, ...]) -> tuple[tuple[str, ...], Field] | None:
    """The innermost field that the members' bytes always start with, and the path to it."""
    path: tuple[str, ...] = ()
    seen: set[int] = set()
    while True:
        first = next((member for member in members if stored_fields([member])), None)
        if not isinstance(first, Field) or first.name is None or first.placement.at or first.placement.align:
            return None
        path, type_ = (*path, first.name), first.type
        while isinstance(type_, t.Window):
            type_ = type_.inner
        if isinstance(type_, t.Named):
            type_ = scope.names.module.definitions[type_.name].type
        if not isinstance(type_, t.Record) or id(type_) in seen:
            return path, first
        seen.add(id(type_))
        members = type_.members


def follows_window(scope: Scope, size: e.Expr) -> bool:
    """Whether a size is worked out from the window's end, so that no field records it."""
    return any(isinstance(node, (e.BytesLeft, e.WindowEnd)) for node in walk(without_lets(scope, size)))

"""Finds which reads of another record's values cannot wait, and which expressions use a whole record or array."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from binschema.base.node import Node, children, nodes_of, walk
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.dependencies import used_by
from binschema.model.lookup import Names, Scope
from binschema.model.module import Definition, Module


class UrgentReads:
    """The members that a layout, a default or an argument reads after a dot, and so needs where it stands.

    `member in reads` asks. A name that cannot be resolved stands for every member so named.
    """

    def __init__(self, module: Module, root: Definition) -> None:
        self._members: set[int] = set()
        self._names: set[str] = set()
        self._lets: set[int] = set()
        # The scopes of code that is being written know only the current branch.
        names = Names(module)
        for definition in (root, *used_by(module, root.type)):
            scope = names.of(definition)
            scope = scope.inside(definition.type) if isinstance(definition.type, t.Record) else scope
            for expr in _urgent(definition.type):
                self._add(scope, expr)

    def _add(self, scope: Scope, expr: e.Expr) -> None:
        for name in nodes_of((e.Ref, e.Attr), expr):
            found = scope.candidates(name)
            if isinstance(name, e.Attr):
                self._members.update(id(member) for _, member in found)
                self._names.update([] if found else [name.name])
            for home, member in found:
                if isinstance(member, m.Let) and id(member) not in self._lets:
                    self._lets.add(id(member))
                    self._add(home, member.value)

    def __contains__(self, member: m.Field | m.Let) -> bool:
        return id(member) in self._members or member.name in self._names


def _urgent(node: Node) -> Iterator[e.Expr]:
    """The expressions in a type or a member, but for computed values and constraints, which can be put off."""
    if isinstance(node, e.Expr):
        yield node
    elif not (isinstance(node, m.Let) or (isinstance(node, m.Assert) and not node.fatal)):
        patient = getattr(node, "value", None) if isinstance(node, m.Field) else None, getattr(node, "requires", None)
        for child in children(node):
            yield from () if any(child is it for it in patient) else _urgent(child)


def only_entered(type_: t.Type) -> frozenset[int]:
    """The `id` of each expression in a type whose value is only looked into, counted or given another name.

    In `rows[0].size + rows[1]`, that is both `rows` and `rows[0]`. Any other value is used whole.
    """
    entered = [node.parts()[0] for node in nodes_of((e.Attr, e.Index, e.CountOf, e.Present), type_)]
    entered += [node.source for node in nodes_of(e.Clause, type_)] + [node.value for node in nodes_of(m.Let, type_)]
    for node in entered:
        match node:
            case e.Slice(part) | e.Comprehension(part):
                entered.append(part)
            case e.Conditional(_, then, otherwise):
                entered += [then, otherwise]
    # One node may stand in several places.
    places = Counter(map(id, walk(type_)))
    return frozenset([key for key, count in Counter(map(id, entered)).items() if count >= places[key]])

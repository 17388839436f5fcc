"""What the passes share."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from binschema.base.node import Node, map_children, nodes_of
from binschema.errors import SchemaWarning
from binschema.expr.nodes import Expr
from binschema.limits import Limits
from binschema.model import types as t
from binschema.model.lookup import Names
from binschema.model.members import Field
from binschema.model.module import Definition, Module


class Context:
    """What a pass is given beside its definition.

    `module` holds each definition as far as it has come; those that the current one uses are complete.
    """

    def __init__(self, module: Module, limits: Limits) -> None:
        self.module = module
        self.limits = limits
        self.names = Names(module)
        self.layout = self.names.layout
        self.warnings: list[SchemaWarning] = []

    @cached_property
    def has_regions(self) -> bool:
        """Whether any definition has a pool, or a member that lies outside its record."""
        fields = (field for it in self.module.definitions.values() for field in nodes_of(Field, it.type))
        return any(field.placement.pool or field.placement.region for field in fields)


def map_records(definition: Definition, change: Callable[[t.Record], t.Record]) -> Definition:
    """The definition with `change` applied to each record in it, from the inside out."""
    unseen = len(nodes_of(t.Record, definition))

    def visit(node: Node) -> Node:
        nonlocal unseen
        if not unseen or isinstance(node, Expr):
            return node
        unseen -= isinstance(node, t.Record)
        node = map_children(node, visit) if unseen else node
        return change(node) if isinstance(node, t.Record) else node

    return map_children(definition, visit)

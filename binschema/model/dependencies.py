"""Finds which definitions a definition uses, directly or through others."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from binschema.base.node import Node, children
from binschema.expr.nodes import Expr
from binschema.model import types as t
from binschema.model.module import Definition, Module


def definitions_used(definition: Definition) -> list[str]:
    """The keys of the definitions that this one uses directly, in the order in which it first uses them."""
    found: dict[str, None] = {}
    stack: list[Node] = [definition.type]
    while stack:
        if type(part := stack.pop()) is t.Named:
            found[part.name] = None
        stack += [child for child in reversed(children(part)) if not isinstance(child, Expr)]
    return list(found)


def reachable(module: Module, keys: Iterable[str]) -> Iterator[Definition]:
    """Yield the definitions with these keys, then all that they use, breadth first and each once."""
    queue = list(keys)
    seen = set(queue)
    for key in queue:
        yield (definition := module.definitions[key])
        new = [name for name in definitions_used(definition) if name not in seen]
        seen.update(new)
        queue += new

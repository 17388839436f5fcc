"""Finds which definitions a definition uses, directly or through others."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from binschema.base.node import Node, nodes_of, walk
from binschema.model import types as t
from binschema.model.module import Definition, Module


def definitions_used(definition: Definition) -> list[str]:
    """The keys of the definitions that this one stores or peeks at, in the order in which it first uses them."""
    return list({part.name: None for part in nodes_of(t.Named, definition.type)})


def reachable(module: Module, keys: Iterable[str]) -> Iterator[Definition]:
    """Yield the definitions with these keys, then all that they use, breadth first and each once."""
    queue = list(keys)
    seen = set(queue)
    for key in queue:
        yield (definition := module.definitions[key])
        new = [name for name in definitions_used(definition) if name not in seen]
        seen.update(new)
        queue += new


def used_by(module: Module, node: Node) -> list[Definition]:
    """The definitions that a type or a member uses, directly or through others."""
    return list(reachable(module, {part.name: None for part in nodes_of(t.Named, node)}))


def nodes_reached(module: Module, node: Node) -> Iterator[Node]:
    """Yield every node of a type or a member, and of all the definitions that it uses."""
    for part in (node, *[definition.type for definition in used_by(module, node)]):
        yield from walk(part)

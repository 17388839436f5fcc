"""Which records and pools hold members that are declared elsewhere."""

from __future__ import annotations

from binschema.base.node import Node, nodes_of
from binschema.model import types as t
from binschema.model.dependencies import used_by
from binschema.model.layout import hosts_children, stored_fields
from binschema.model.members import Field, Member, Region
from binschema.model.module import Definition, Module


def _declared(node: Node) -> set[Region]:
    return {part.placement.region for part in nodes_of(Field, node) if part.placement.region}


class Regions:
    """The regions of the definitions that `root` reaches."""

    def __init__(self, module: Module, root: Definition) -> None:
        self._module = module
        self._root = root
        self._by_definition: dict[str, set[Region]] = {}

    def _of(self, definition: Definition) -> set[Region]:
        if definition.name not in self._by_definition:
            self._by_definition[definition.name] = _declared(definition.type)
        return self._by_definition[definition.name]

    def below(self, node: Node) -> set[Region]:
        """The regions of the fields in and under a member or a type, as its own record calls them.

        Those of the records in between are left out.
        """
        names = [part.name for part in nodes_of(t.Named, node)]
        used = (region for name in names for region in self._of(self._module.definitions[name]))
        deep = (region for definition in used_by(self._module, node) for region in self._of(definition))
        own = {Region("self", region.pool) for region in used if region.owner == "parent"}
        return _declared(node) | own | {region for region in deep if region.owner == "root"}

    def is_host(self, definition: Definition) -> bool:
        """Whether the definition's record holds such members itself, and not only in its pools."""
        record = definition.type
        if not isinstance(record, t.Record):
            return False
        is_root = definition is self._root
        return hosts_children(self._module, record.members) or (is_root and Region("root") in self.below(record))

    def fills(self, definition: Definition, member: Member, pool: str | None) -> bool:
        """Whether a member of the definition's record puts anything in its pool so named, or with None in itself."""
        return not self.names_of(definition, pool).isdisjoint(self.below(member))

    def names_of(self, definition: Definition, pool: str | None) -> set[Region]:
        """What `below` may call the definition's pool so named, or with None its record."""
        return {Region("self", pool), *[Region("root", pool)] * (definition is self._root)}


def lies_in_region(member: Member) -> bool:
    """Whether the member's offset counts in a pool or an outer record, and not in its own."""
    return isinstance(member, Field) and member.placement.region is not None


def pools_of(record: t.Record) -> list[Field]:
    return [field for field in stored_fields(record.members) if field.placement.pool]

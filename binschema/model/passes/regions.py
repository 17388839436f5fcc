"""The pass that checks where placed fields say they belong, and how pools are used."""

from __future__ import annotations

from binschema.base.node import Node, rewrite, walk
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.dependencies import nodes_reached
from binschema.model.layout import stored_fields
from binschema.model.lookup import Scope
from binschema.model.members import Field
from binschema.model.module import Definition, plain_name
from binschema.model.passes.context import Context


def check_regions(definition: Definition, context: Context) -> Definition:
    record = definition.type
    if not (definition.semantics.static_checks and isinstance(record, t.Record)):
        return definition
    elsewhere = [field for field in stored_fields(record.members) if field.placement.region]
    definition = _infer_offsets(definition, elsewhere) if elsewhere else definition
    assert isinstance(definition.type, t.Record)
    scope = context.names.of(definition).inside(definition.type)
    for field in elsewhere:
        _check_pool(scope, field)
    for node in walk(definition.type) if context.has_regions else ():
        _check_use(scope, node)
    return definition


def _infer_offsets(definition: Definition, elsewhere: list[Field]) -> Definition:
    """Drop an offset field's `= @offsetof(data)`, since `data @at(offset)` already infers it."""
    pairs = {(field.placement.at, e.OffsetOf(field.name or "")) for field in elsewhere}

    def freed(node: Node) -> Node | None:
        if isinstance(node, Field) and node.value and (e.Ref(node.name or ""), node.value) in pairs:
            return node.replace(value=None, wraps=False)
        return None

    return rewrite(definition, freed)


def _check_pool(scope: Scope, field: Field) -> None:
    region = field.placement.region
    assert region
    if region.pool is None:
        return
    owners = [scope] if region.owner == "self" else scope.records(e.Outer(region.owner == "root"))
    pools = [name for owner in owners for name, its in owner.table.items() if _is_pool(its[0])]
    # On its own, a struct that names an outer pool is only unfinished.
    if region.pool not in pools and (region.owner == "self" or any(owner is not scope for owner in owners)):
        message = (
            f"`{plain_name(owners[0].definition.name)}` has no pool `{region.pool}`{suggestion(region.pool, pools)}"
        )
        raise SchemaError(message, Code.FIELD, region.span or field.span)
    parts = [*nodes_reached(scope.names.module, field.type), *(walk(field.value) if field.value else ())]
    if position := next((node for node in parts if isinstance(node, e.Position)), None):
        message = f"a member of a pool has no `@position`, and `{field.name}` is one"
        raise SchemaError(message, Code.CYCLE, position.span or field.span)


def _is_pool(member: object) -> bool:
    return isinstance(member, Field) and member.placement.pool is not None


def _check_use(scope: Scope, node: Node) -> None:
    match node:
        case e.Ref() | e.Attr() if (found := scope.find(node)) and any(map(_is_pool, found.members)):
            raise SchemaError(f"the pool `{node.name}` has no value; it can be a range", Code.TYPE, node.span)
        case e.OffsetOf(name, owner) | e.Stored(name, owner) if owner or isinstance(node, e.OffsetOf):
            members = [
                it for record in (scope.records(owner) if owner else [scope]) for it in record.table.get(name, [])
            ]
            if any(isinstance(member, Field) and member.placement.region for member in members):
                what = "use the field that places it" if isinstance(node, e.OffsetOf) else "use it in its own struct"
                raise SchemaError(f"`{name}` does not lie in its struct; {what}", Code.RANGE, node.span)

"""Error recovery for the passes: the member that a pass refused becomes a placeholder, and the passes start again."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from binschema.base.node import Node, walk
from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.dependencies import definitions_used
from binschema.model.members import Field, If, Let, Member
from binschema.model.module import Definition, plain_name
from binschema.model.passes.context import Context
from binschema.model.placeholders import UNKNOWN_VALUE, is_placeholder, unknown_field, unknown_type


def without_mistake(definition: Definition, error: SchemaError) -> Definition:
    """The definition with a placeholder for the member at fault, or for its whole type if no member is."""

    def mended(members: tuple[Member, ...]) -> Iterator[Member]:
        for member in members:
            if isinstance(member, If):
                test = UNKNOWN_VALUE if _holds(member.test, error.span) else member.test
                yield member.replace(test=test, then=(*mended(member.then),), otherwise=(*mended(member.otherwise),))
            elif not _holds(member, error.span):
                yield member
            elif isinstance(member, Field):
                yield unknown_field(member.name, member.span)
            elif isinstance(member, Let):
                yield Let(member.name, UNKNOWN_VALUE, span=member.span)

    record = definition.type
    if isinstance(record, t.Record) and (members := (*mended(record.members),)) != record.members:
        return definition.replace(type=record.replace(members=members))
    return definition.replace(type=unknown_type(definition.span))


def is_follow_on(error: SchemaError, definition: Definition, context: Context) -> bool:
    """Whether `error` may be due only to what a placeholder hides: a size, a codec, or a use of this definition."""
    if error.span is None:
        return False
    definitions = context.module.definitions
    exprs = [node for node in walk(definition.type) if isinstance(node, e.Expr)]
    around = [node for node in exprs if node.span and node.span.holds(error.span)]
    keys = [definition.name]
    if any(isinstance(node, e.Outer) and error.span.holds(node.span) for node in exprs):
        keys = context.names.around(definition.name, root=True)
        hidden = {word for span in _hidden(definitions.values()) for word in re.findall(r"\w+", span.text)}
        if not hidden.isdisjoint(map(plain_name, keys)):
            return True
    for key in keys:
        keys += [used for used in definitions_used(definitions[key]) if used not in keys]
    if not any(is_placeholder(node) for key in keys for node in walk(definitions[key].type)):
        return False
    match error.code:
        case Code.CYCLE | Code.RANGE:
            return any(isinstance(node, (e.SizeOf, e.OffsetOf, e.CountOf, e.Nested)) for node in around)
        case Code.BAD_ARGUMENT:
            return any(isinstance(node, e.Stored) and node.plain for node in around)
    return False


def _hidden(definitions: Iterable[Definition]) -> list[Span]:
    """The text that placeholders stand for."""
    return [node.span for each in definitions for node in walk(each.type) if is_placeholder(node) and node.span]


def _holds(part: Node, span: Span | None) -> bool:
    return any(node.span and node.span.holds(span) for node in walk(part))

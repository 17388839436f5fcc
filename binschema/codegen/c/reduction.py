"""A schema as a device sees it. It is given no key, and the user's functions stand for what only the package does."""

from __future__ import annotations

from binschema.base.node import Node, map_children, walk
from binschema.expr import nodes as e
from binschema.expr.builtins.mcuboot import DECOMPRESSED_IMAGE
from binschema.expr.fold import fold
from binschema.expr.functions import READY_MADE
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.module import Definition


def reduced(definition: Definition) -> Definition:
    """`@has_key` and `@has_section` become false, and each signature a call of a function that the user supplies."""
    if not any(isinstance(node, e.Key) or _asks_for_section(node) for node in walk(definition)):
        return definition
    return fold(map_children(definition, _visit))


def _asks_for_section(node: Node) -> bool:
    return isinstance(node, e.Present) and isinstance(node.member, e.Section)


def _visit(node: Node) -> Node:
    node = map_children(node, _visit)
    match node:
        case e.Present(e.Key() | e.Section()):
            return e.Const(False, span=node.span)
        case e.Signature(ranges=ranges):
            return _left_to_user((node.function or node.section or node.key).name, ranges, node)
        case e.Checksum(ranges=ranges) if _decompresses(ranges):
            return _left_to_user("decompressed_hash", ranges, node)
        case e.Conditional(_, then, otherwise) if then == otherwise:
            return then
        case m.If():
            return node.replace(then=_taken(node.then), otherwise=_taken(node.otherwise))
        case t.Record():
            return node.replace(members=_taken(node.members))
    return node


def _decompresses(ranges: tuple[e.Expr, ...]) -> bool:
    return any(isinstance(node, e.Call) and node.function == DECOMPRESSED_IMAGE for it in ranges for node in walk(it))


def _left_to_user(name: str, ranges: tuple[e.Expr, ...], node: e.Expr) -> e.Expr:
    """A call of the user's function `name`. It is fed the ranges, unless they would have to be decompressed."""
    fed = () if _decompresses(ranges) else ranges
    return e.Call(READY_MADE, (e.Section(name, span=node.span), *fed), span=node.span)


def _taken(members: tuple[m.Member, ...]) -> tuple[m.Member, ...]:
    """The members, with each branch whose condition has become constant replaced by the side that it takes."""
    kept: list[m.Member] = []
    for member in members:
        if isinstance(member, m.If) and isinstance(test := fold(member.test), e.Const):
            kept += member.then if test.value else member.otherwise
        else:
            kept.append(member)
    return tuple(kept)

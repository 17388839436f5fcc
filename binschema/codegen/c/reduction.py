"""Rewrites what the model says in a roundabout way, or what only the package can do, into what C can be given."""

from __future__ import annotations

from binschema.base.node import Node, map_children, walk
from binschema.codegen.c.hooks import KEY
from binschema.codegen.c.read_arrays import is_octets
from binschema.expr import nodes as e
from binschema.expr.builtins.mcuboot import DECOMPRESSED_IMAGE, RECORD_FITS
from binschema.expr.functions import BYTES_OF, READY_MADE
from binschema.model import types as t
from binschema.model.module import Definition


def reduced(definition: Definition) -> Definition:
    """The definition as a device sees it.

    A key's type becomes a variable and its public half a section, which the user supplies. What would have to be
    decompressed is left to the user's functions, and a boot record is not looked into.
    """
    return map_children(definition, _visit)


def _visit(node: Node) -> Node:
    node = map_children(node, _visit)
    match node:
        case t.Mapped(t.Array() as array, name, t.Computed(e.Call(e.Function("bytes"), (e.Var(read),)))):
            # Bytes that end at a condition are an array, and a conversion that C has no need of.
            return array if name == read and is_octets(array) else node
        case e.Present(e.Key(name)):
            return e.Present(e.Env(KEY + name), span=node.span)
        case e.Call(e.Function("key_type"), (e.Key(name),)):
            return e.Env(KEY + name, span=node.span)
        case e.Call(e.Function("public_key"), (e.Key(name), e.Const(str(form)))):
            return e.Call(BYTES_OF, (e.Section(f"{KEY}{name} {form}"),), span=node.span)
        case e.Call(function) if function == RECORD_FITS:
            return e.Const(True, span=node.span)
        case e.Signature(ranges=ranges) if _decompresses(ranges):
            return node.replace(ranges=())
        case e.Checksum(ranges=ranges) if _decompresses(ranges):
            return e.Call(READY_MADE, (e.Section("decompressed_hash"),), span=node.span)
        case e.Conditional(_, e.Call() as then, otherwise) if then.function == READY_MADE and then == otherwise:
            return then
    return node


def _decompresses(ranges: tuple[e.Expr, ...]) -> bool:
    return any(isinstance(node, e.Call) and node.function == DECOMPRESSED_IMAGE for it in ranges for node in walk(it))

"""Counts of an outer array's elements that share a key, such as the blocks of one family in a file.

    @count([each for each in @parent.blocks[0..n] if each.family == family])

Evaluated as written by every element, that takes quadratic time. Generated code indexes the array by the key once.
"""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, walk
from binschema.expr import nodes as e

_PURE = (e.Kind, e.Const, e.Attr, e.Index, e.Unary, e.Binary, e.Conditional)


class Tally(NamedTuple):
    """The elements `variable` of `array`, before `stop` if there is one, whose `key` equals `wanted`."""

    owner: e.Outer
    array: str
    stop: e.Expr | None
    variable: str
    key: e.Expr
    wanted: e.Expr


def as_tally(node: Node) -> Tally | None:
    match node:
        case e.CountOf(e.Comprehension(e.Var(item), (e.Clause((name,), source, (e.Binary("==") as test,), False),))):
            pass
        case _:
            return None
    stop = None
    if isinstance(source, e.Slice) and source.checked and source.start in (None, e.Const(0)) and not source.step:
        stop, source = source.stop, source.base

    def is_element(part: Node) -> bool:
        return isinstance(part, e.Var) and part.name == name

    is_key = all(isinstance(part, _PURE) or is_element(part) for part in walk(test.left))
    if item != name or not is_key or isinstance(test.right, e.Const) or any(map(is_element, walk(test.right))):
        return None
    if isinstance(source, e.Attr) and isinstance(source.base, e.Outer):
        return Tally(source.base, source.name, stop, name, test.left, test.right)
    return None

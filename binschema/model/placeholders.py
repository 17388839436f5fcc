"""Stand-ins for the parts of a schema that have a mistake, which let the rest be checked.

A placeholder keeps its name, but has no known kind or size, so the passes find no fault with what uses it. A module
that holds one is never run.
"""

from __future__ import annotations

from binschema.base.node import Node
from binschema.base.source import Span
from binschema.expr.nodes import Expr, Var
from binschema.model.members import Field
from binschema.model.types import External, Type

_NAME = "?"
UNKNOWN_VALUE: Expr = Var(_NAME)


def unknown_type(span: Span | None) -> Type:
    """`span` is the text that it stands for."""
    return External(_NAME, span=span)


def unknown_field(name: str | None, span: Span | None) -> Field:
    return Field(name, unknown_type(span), span=span)


def is_placeholder(node: Node) -> bool:
    return isinstance(node, (External, Var)) and node.name == _NAME

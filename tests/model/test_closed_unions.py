"""The unions that make dispatch exhaustive must list every node class, or mypy would pass over the missing one."""

import ast
import inspect
from typing import get_args

import pytest

from binschema.expr import nodes, operators
from binschema.languages.bithenge.syntax import Input
from binschema.model import members, types
from binschema.runtime.checksums.simple import SIMPLE


def concrete_classes(module, base):
    own = [kind for kind in vars(module).values() if isinstance(kind, type) and issubclass(kind, base)]
    return {kind.__name__ for kind in own if not any(kind in other.__bases__ for other in own)}


def listed(module, alias):
    """The names in a union that exists only for the type checker."""
    tree = ast.parse(inspect.getsource(module))
    assignments = (
        node for node in ast.walk(tree) if isinstance(node, ast.Assign) and isinstance(node.value, ast.BinOp)
    )
    [union] = [node.value for node in assignments if ast.unparse(node.targets[0]) == alias]
    return {node.id for node in ast.walk(union) if isinstance(node, ast.Name)}


@pytest.mark.parametrize(
    ("module", "base", "alias"),
    [(types, types.BaseType, "Type"), (members, members.BaseMember, "Member"), (nodes, nodes.Expr, "CoreExpr")],
)
def test_a_union_lists_every_class(module, base, alias):
    assert listed(module, alias) == concrete_classes(module, base)


def test_a_parsers_own_node_is_not_a_core_expression():
    with pytest.raises(TypeError, match="Input is not in CoreExpr"):
        nodes.core(Input())


def test_every_operator_is_in_the_table():
    assert set(operators.UNARY) == set(get_args(nodes.UnaryOp))
    assert {*operators.BINARY, "<<64", ">>64"} == set(get_args(nodes.BinaryOp))


def test_the_runtime_has_the_simple_checksums_that_languages_offer():
    assert set(SIMPLE) == set(nodes.SIMPLE_CHECKSUMS)

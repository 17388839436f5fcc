"""The folder, the bounds, the sums and the emitter agree with each other, and with Python."""

import operator

import pytest
from hypothesis import given
from hypothesis import strategies as st

import binschema
from binschema import Limits
from binschema.base.node import rewrite
from binschema.expr import nodes as e
from binschema.expr.bounds import Bounds, bounds
from binschema.expr.fold import fold
from binschema.expr.linear import Slope, as_sum, slopes
from binschema.loader import finish
from binschema.model.members import Field, Let
from binschema.model.module import Definition, Module
from binschema.model.types import Int, Record

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<": operator.lt,
    "==": operator.eq,
}
X, Y = e.Ref("x"), e.Ref("y")
BYTE = st.integers(-128, 127)
EXPRESSIONS = st.recursive(
    st.sampled_from([X, Y]) | st.builds(e.Const, st.integers(-300, 300)),
    lambda inner: (
        st.builds(e.Binary, st.sampled_from(list(OPERATORS)), inner, inner)
        | st.builds(e.Binary, st.sampled_from(["//", "%"]), inner, st.builds(e.Const, st.integers(1, 9)))
        | st.builds(e.Unary, st.just("-"), inner)
        | st.builds(e.Conditional, inner, inner, inner)
    ),
    max_leaves=10,
)


def python(expr, **names):
    match expr:
        case e.Const(value):
            return value
        case e.Ref(name):
            return names[name]
        case e.Unary(_, operand):
            return -python(operand, **names)
        case e.Conditional(test, then, otherwise):
            return python(then if python(test, **names) else otherwise, **names)
    apply = OPERATORS | {"//": operator.floordiv, "%": operator.mod}
    return apply[expr.op](python(expr.left, **names), python(expr.right, **names))


@given(EXPRESSIONS, BYTE, BYTE)
def test_generated_code_gives_pythons_result(expr, x, y):
    record = Record((Field("x", Int(8, signed=True)), Field("y", Int(8, signed=True)), Let("result", expr)))
    schema = finish(Module({"main": Definition("main", record)}, {}), "model", "model", Limits())
    assert schema.decode(bytes([x % 256, y % 256]))["result"] == python(expr, x=x, y=y)


@given(EXPRESSIONS, BYTE, BYTE)
def test_folding_gives_pythons_result(expr, x, y):
    assert fold(rewrite(expr, {X: e.Const(x), Y: e.Const(y)}.get)) == e.Const(python(expr, x=x, y=y))


@given(EXPRESSIONS, BYTE, BYTE)
def test_bounds_hold_every_value(expr, x, y):
    low, high = bounds(expr, lambda _: Bounds.of_bits(8, signed=True))
    assert low <= python(expr, x=x, y=y) <= high


@given(EXPRESSIONS, BYTE, BYTE)
def test_a_sum_has_the_expressions_value(expr, x, y):
    terms, offset = as_sum(expr)
    assert offset + sum(times * python(term, x=x, y=y) for term, times in terms.items()) == python(expr, x=x, y=y)


@pytest.mark.parametrize(
    ("expr", "wanted"),
    [
        (e.Binary("-", e.Binary("*", X, e.Const(4)), e.Const(20)), [Slope(X, 4)]),
        (e.Binary("//", X, e.Const(4)), [Slope(X, 1, 4)]),
        (e.Binary("-", e.Binary("+", X, Y), X), [Slope(Y)]),
        (e.Binary("*", X, Y), [Slope(X, factor=Y), Slope(Y, factor=X)]),
        (e.Binary("-", e.Binary("|", X, e.Const(3)), X), []),
    ],
)
def test_what_an_expression_can_be_solved_for(expr, wanted):
    assert slopes(expr, lambda name: [Slope(name)] if isinstance(name, e.Ref) else []) == wanted


def test_what_cannot_be_evaluated_is_left_unfolded():
    for expr in (e.Binary("//", e.Const(1), e.Const(0)), e.Binary("**", e.Const(9), e.Const(9**9))):
        assert fold(expr) is expr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ['x = "a".size;', "x = 5[0];", "x = [1][None];", "x = 5[1:];"])
def test_a_wrong_subscript_on_a_literal_is_only_an_error(text):
    with pytest.raises(binschema.DecodeError, match=r"expected an array|must be an integer"):
        binschema.loads(text, "ffdl").decode(b"")

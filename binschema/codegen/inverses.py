"""The source of a `Mapped` type's inverse. The generator applies it, and the decoder sees whether it is enough."""

from __future__ import annotations

from binschema.codegen.writer import FunctionWriter
from binschema.expr import nodes as e
from binschema.expr.emit import PRODUCT
from binschema.model.reversal import holds
from binschema.runtime import coercion
from binschema.runtime.mapping import undo_product


def converted(w: FunctionWriter, value: str, kind: e.Kind) -> str:
    """The source that converts a given value, which may be text, to the `kind` that a function takes."""
    if kind == e.BYTES:
        return f"cx.stored_form({value})"
    reader = {e.INTEGER: coercion.integer, e.BOOLEAN: coercion.boolean, e.FLOAT: coercion.floating}.get(kind)
    return w.call(reader, value) if reader else value


def backward(w: FunctionWriter, variable: str, steps: list[e.Expr], result: str) -> str:
    """The source of the value of `variable` that gives `result`."""
    for step in steps:
        number = w.call(coercion.integer, result)
        match step:
            case e.Attr(_, name):
                result = f"{{{name!a}: {result}}}"
            case e.Unary(op):
                result = f"{op}{number}"
            case e.Binary(op, left, right):
                on_left = holds(left, variable)
                other = w.number(right if on_left else left, PRODUCT)
                if op == "*":
                    result = w.call(undo_product, number, other)
                else:
                    result = (
                        f"{number} - {other}"
                        if op == "+"
                        else f"{number} + {other}"
                        if on_left
                        else f"{other} - {number}"
                    )
            case e.Call(function, arguments) if function.inverse:
                others = map(w.source, arguments[1:])
                result = w.call(function.inverse, converted(w, result, function.result), *others)
    return result


def varying_factors(w: FunctionWriter, variable: str, steps: list[e.Expr]) -> str:
    """The source of the product of the factors that may be zero, if the steps are all arithmetic; else ""."""
    if any(isinstance(step, e.Attr) for step in steps):
        return ""
    products = [step for step in steps if isinstance(step, e.Binary) and step.op == "*"]
    factors = [step.right if holds(step.left, variable) else step.left for step in products]
    return " * ".join(w.number(factor, PRODUCT) for factor in factors if not isinstance(factor, e.Const))


def is_projection(steps: list[e.Expr]) -> bool:
    """Whether the value is a member of the source, or arithmetic on one, so that nothing else can be lost."""
    return bool(steps) and isinstance(steps[-1], e.Attr) and not has_function(steps)


def has_function(steps: list[e.Expr]) -> bool:
    return any(isinstance(step, e.Call) for step in steps)

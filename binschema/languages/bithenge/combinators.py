"""Builds composed types in their simplest equivalent form.

For example, bytes in a window of 4 become `Bytes(4)`. Plain fields compile to the fastest code, and only simple
mappings can be encoded.
"""

from __future__ import annotations

from itertools import islice

from binschema.base.node import Node, rewrite, walk
from binschema.base.source import Span
from binschema.expr import nodes as e
from binschema.expr.linear import as_sum
from binschema.languages.bithenge import functions
from binschema.model import types as t

_SMALL = 40
"""The largest number of nodes that may be duplicated."""


def is_small(node: Node) -> bool:
    """Whether the node is small enough to duplicate."""
    return next(islice(walk(node), _SMALL, None), None) is None


def windowed(size: e.Expr, inner: t.Type, span: Span | None) -> t.Type:
    """The type for `inner <- known_length(size)`."""
    match inner:
        case t.Bytes(None):
            return t.Bytes(size, span=span)
        case t.Text(None):
            return inner.replace(size=size, span=span)
        case t.Bits() if size == e.Const(inner.size):
            return inner
        case t.Mapped(t.Bytes(None)):
            return inner.replace(source=t.Bytes(size, span=span))
    return t.Window(size, inner, exact=True, span=span)


def zero_terminated(inner: t.Type, span: Span | None) -> t.Type:
    """The type for `inner <- zero_terminated`."""
    if isinstance(inner, t.Text) and inner.size is None:
        inner = inner.replace(padded=False, snug=False)
    return t.Delimited(inner, b"\0", span=span)


def over(source: t.Type, inner: t.Type, span: Span | None) -> t.Type:
    """The type that decodes `inner` from all the bytes that `source` gives."""
    match inner:
        case t.Bytes(None):
            return source
        case t.Mapped(t.Bytes(None), name, result) if takes_nothing(result):
            return mapped(source, name, result, inner.span)
        case t.Over(t.Bytes(None)):
            return inner.replace(source=source)
    return t.Over(source, inner, span=span)


def mapped(source: t.Type, name: str, result: t.Type, span: Span | None) -> t.Type:
    """The type that gives `result`, with the value of `source` bound to the variable `name`."""
    match result:
        case t.Computed(e.Var(variable)) if variable == name:
            return source
        case t.Computed(e.Binary() as value) if _uses(value, name) > 1:
            result = result.replace(value=_collect_terms(value, name))
        # Each branch on its own may have an inverse.
        case t.Select(test, then, otherwise) if is_small(source) and not _uses(test, name):
            otherwise = otherwise and mapped(source, name, otherwise, span)
            return result.replace(then=mapped(source, name, then, span), otherwise=otherwise)
    return t.Mapped(source, name, result, span=span)


def error_type(message: str, span: Span | None) -> t.Type:
    """A type that is an error wherever it is reached."""
    never = e.Const(False, span=span)
    return t.Select(never, t.Computed(never, span=span), None, message, span=span)


def as_expression(type_: t.Type) -> e.Expr | None:
    """The expression that is equivalent to a type that reads no bytes, or None if there is none."""
    span = type_.span
    match type_:
        case t.Computed(value):
            return value
        case t.Select(test, then, otherwise, message):
            failure = e.Call(functions.FAIL, (e.Const(message, span=span),), span=span)
            if (first := as_expression(then)) and (second := as_expression(otherwise) if otherwise else failure):
                return e.Conditional(test, first, second, span=span)
        case t.Mapped(source, name, result):
            if (given := as_expression(source)) and (outcome := as_expression(result)) and _uses(outcome, name) == 1:
                return rewrite(outcome, lambda node: given if _is_variable(node, name) else None)
    return None


def takes_nothing(type_: t.Type) -> bool:
    """Whether a type certainly reads none of its input."""
    match type_:
        case t.Mapped(source, _, result) if source == t.Computed(e.Remaining()):
            return takes_nothing(result)
        case t.Mapped(source) | t.Over(source):
            return takes_nothing(source)
        case t.Select(_, then, otherwise):
            return takes_nothing(then) and (otherwise is None or takes_nothing(otherwise))
    return isinstance(type_, t.Computed) or type_ == t.Bytes(e.Const(0))


def takes_everything(type_: t.Type) -> bool:
    """Whether a type consumes all its input because it has no length of its own, like `ascii` and `partial`."""
    match type_:
        case t.Mapped(source) | t.Over(source):
            return takes_everything(source)
        case t.Bytes(None) | t.Text(None) | t.Coded():
            return True
    return False


def _collect_terms(expr: e.Binary, name: str) -> e.Expr:
    """Rewrite `expr` as `a * variable + b` if possible: `x + x` has no inverse, but `2 * x` has."""
    total, span = as_sum(expr), expr.span
    if len(total.terms) != 1 or not _is_variable(term := next(iter(total.terms)), name):
        return expr
    product = e.Binary("*", e.Const(total.terms[term], span=span), term, span=span)
    return e.Binary("+", product, e.Const(total.offset, span=span), span=span)


def _is_variable(node: Node, name: str) -> bool:
    return isinstance(node, e.Var) and node.name == name


def _uses(expr: e.Expr, name: str) -> int:
    return sum(_is_variable(node, name) for node in walk(expr))

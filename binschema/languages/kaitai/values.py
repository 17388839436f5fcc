"""A lowered expression with what is known of it, and the place in a type where an expression stands."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Span
from binschema.expr import nodes as e
from binschema.languages.kaitai import datatypes as d
from binschema.languages.kaitai import functions
from binschema.languages.kaitai.syntax import TypeSpec

# The hidden members and parameters of a type. No identifier starts with `$`.
STREAM = "$io"
PARENT = "$parent"
ROOT = "$root"
IS_BIG = "$big"


class Value(NamedTuple):
    """A lowered expression. One that is `risky` may fail, or needs something that is not there at its record's end.

    A record or array is `finished` if it has certainly been read whole. It is `resolved` if the model can tell its
    type as well as this front end can.
    """

    expr: e.Expr
    type: d.DataType
    risky: bool = False
    finished: bool = False
    resolved: bool = False


class Context(NamedTuple):
    """Where an expression stands: in the type `spec`, whose value is `own`.

    In a `seq`, the attributes in `ahead` have not been read, and the stream is at `position`. A value instance has no
    position of its own. If the expression `is_at_window`, the decoder's window ends where the stream does.
    `this` is what `_` means, and `has_index` allows `_index`. Where only the type is wanted,
    the context is `probing`.
    """

    spec: TypeSpec
    own: Value
    ahead: frozenset[str] = frozenset()
    position: e.Expr | None = None
    is_at_window: bool = True
    this: Value | None = None
    has_index: bool = False
    probing: bool = False

    @staticmethod
    def of(spec: TypeSpec) -> Context:
        return Context(spec, Value(e.Own(), d.DataType("user", spec), resolved=True))


def failure(message: str, span: Span | None) -> e.Expr:
    """An expression that Kaitai Struct compiles, but that fails when it is evaluated."""
    return e.Call(functions.FAIL, (e.Const(message),), span=span)


UNKNOWN_POSITION = failure("`_io.pos` and `_io.eof` have no value here", None)


def absent(name: str, span: Span | None) -> e.Expr:
    return e.Call(functions.ABSENT, (e.Const(name),), span=span)


def cast(expr: e.Expr, type_: d.DataType) -> e.Expr:
    """`expr`, with the type that the model could not tell."""
    return expr if type_.kind == e.ANY else e.Cast(expr, type_.kind, span=expr.span)


def position_in(stream: e.Expr, position: e.Expr) -> e.Expr:
    return e.Binary("-", position, property_of(stream, "origin"))


def property_of(stream: e.Expr, name: str) -> e.Expr:
    return e.Cast(e.Fetch(stream, name), e.INTEGER)

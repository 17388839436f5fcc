"""Shapes: the statically inferred types of Bithenge values.

Bithenge checks types at run time. Inferring them gives errors at load, and plain operators that the encoder can
invert. A value of unknown shape is checked when it is used.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.model.types import Type

type ShapeName = Literal["integer", "boolean", "string", "bytes", "bits", "node", "unknown", "never"]


class MemberShape(NamedTuple):
    """The shape of a struct's member, and whether it is unconditional."""

    shape: Shape
    always_present: bool = True


class Shape(NamedTuple):
    """The type of a value. A "node" is a struct or a repetition, with named `members` and an `element` for integer
    keys.

    "never" is the type of something that always fails, and of a recursive call whose result is not yet known.
    """

    name: ShapeName
    members: Mapping[str, MemberShape] = {}
    element: Shape | None = None

    @property
    def is_blob(self) -> bool:
        return self.name in ("bytes", "bits")

    @property
    def is_known(self) -> bool:
        return self.name not in ("unknown", "never")

    @property
    def kind(self) -> e.Kind:
        return _KINDS.get(self.name, e.ANY)

    def __str__(self) -> str:
        return _DESCRIPTIONS[self.name]


INTEGER = Shape("integer")
BOOLEAN = Shape("boolean")
STRING = Shape("string")
BYTES = Shape("bytes")
BITS = Shape("bits")
"""At run time a bit blob is text, of the digits 0 and 1."""
NODE = Shape("node")
UNKNOWN = Shape("unknown")
NEVER = Shape("never")

_KINDS = {"integer": e.INTEGER, "boolean": e.BOOLEAN, "string": e.TEXT, "bytes": e.BYTES, "bits": e.TEXT}
_DESCRIPTIONS = {
    "integer": "an integer",
    "boolean": "a boolean",
    "string": "a string",
    "bytes": "a byte blob",
    "bits": "a bit blob",
    "node": "a struct or repetition",
    "unknown": "a value whose type depends on the data",
    "never": "nothing",
}


class ShapedExpr(NamedTuple):
    """A lowered expression and its shape."""

    expr: e.Expr
    shape: Shape


class ShapedType(NamedTuple):
    """A lowered transform, and the shape of its output."""

    type: Type
    shape: Shape


class TypeMismatch(SchemaError):
    """A type error in one use of a transform. The same text may be valid with other arguments or another input."""


def mismatch(role: str, wanted: object, found: object, span: Span | None) -> TypeMismatch:
    return TypeMismatch(f"{role} must be {wanted}, not {found}", Code.TYPE, span)


def join(first: Shape, second: Shape) -> Shape:
    """The narrowest shape that covers both."""
    # Shapes share their parts, so without this a tower of structs would take exponential time.
    done: dict[tuple[int, int], Shape] = {}

    def both(a: Shape, b: Shape) -> Shape:
        if a is b or b.name == "never":
            return a
        if a.name == "never":
            return b
        if a.name != b.name:
            return UNKNOWN
        if (id(a), id(b)) not in done:
            members = {name: MemberShape(entry.shape, False) for name, entry in {**a.members, **b.members}.items()}
            for name in a.members.keys() & b.members.keys():
                x, y = a.members[name], b.members[name]
                members[name] = MemberShape(both(x.shape, y.shape), x.always_present and y.always_present)
            element = both(a.element, b.element) if a.element and b.element else a.element or b.element
            done[id(a), id(b)] = Shape(a.name, members, element)
        return done[id(a), id(b)]

    return both(first, second)


def trim(shape: Shape, depth: int = 2) -> Shape:
    """Make the nodes below `depth` unknown, so that inference on a recursive transform ends."""
    if shape.name != "node":
        return shape
    if depth == 0:
        return UNKNOWN
    members = {
        name: MemberShape(trim(entry.shape, depth - 1), entry.always_present) for name, entry in shape.members.items()
    }
    return Shape("node", members, shape.element and trim(shape.element, depth - 1))

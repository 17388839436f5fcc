"""An Emboss file as it was written. Operators and literals are already the shared expression nodes."""

from __future__ import annotations

from typing import Literal

from binschema.base.node import Node
from binschema.base.scanner import Token
from binschema.expr.nodes import Expr

type Form = Literal["struct", "bits", "enum", "external"]


class Path(Expr):
    """Dotted names. A `static` one goes through a type or names an enum value; others start at a field."""

    names: tuple[Token, ...]
    static: bool = False


class Builtin(Expr):
    """`$next`, or one of the words that an `external` type's requirements may use."""

    name: str


class Application(Expr):
    """`$max`, `$present` or a bounds function, with its arguments."""

    name: str
    arguments: tuple[Expr, ...]


class Attribute(Node):
    """`[(back_end) $default name: value]`. A string value is a `Const`."""

    name: str
    value: Expr
    default: bool = False
    back_end: str = ""


class TypeUse(Node):
    """`module.Type(arguments):bits[inner][outer]`. An omitted dimension is None."""

    names: tuple[Token, ...]
    arguments: tuple[Expr, ...] = ()
    bits: int | None = None
    dimensions: tuple[Expr | None, ...] = ()


class Item(Node):
    """A member of a type. The fields of one `if` share the very same `condition` object."""

    name: Token | None
    attributes: tuple[Attribute, ...]
    doc: str
    condition: Expr | None


class Physical(Item):
    """`start [+size] type name (abbreviation)`. Anonymous `bits` have no name."""

    start: Expr
    size: Expr
    type: TypeUse | TypeDefinition
    abbreviation: Token | None = None


class Valued(Item):
    """A `let`, or a value of an enum."""

    value: Expr


class Skipped(Item):
    """Stands for lines of a type that have a syntax error."""


class Formal(Item):
    """A parameter."""

    type: TypeUse


class TypeDefinition(Node):
    """A type. An inline one is named for its field, which has taken its attributes."""

    form: Form
    name: str
    doc: str = ""
    attributes: tuple[Attribute, ...] = ()
    parameters: tuple[Formal, ...] = ()
    types: tuple[TypeDefinition, ...] = ()
    items: tuple[Item, ...] = ()


class Import(Node):
    path: str
    alias: Token


class File(Node):
    """A whole file. `skipped` is the text of the lines that have a syntax error."""

    doc: str
    imports: tuple[Import, ...]
    attributes: tuple[Attribute, ...]
    types: tuple[TypeDefinition, ...]
    skipped: str

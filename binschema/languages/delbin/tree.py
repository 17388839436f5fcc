"""The syntax tree of a `.dbn` file.

Expressions use the shared nodes, with every name still a `Ref`. The `Expr` classes here exist only until lowering.
"""

from __future__ import annotations

from typing import Literal

from binschema.base.node import Node
from binschema.base.source import Span
from binschema.expr.nodes import Attr, Expr, Index, Outer, Ref, Repeated


class Builtin(Expr):
    """`@name(arguments)`."""

    name: str
    arguments: tuple[Expr, ...]


class Place(Expr):
    """`@self`, or with an `owner`, `@parent` or `@root`."""

    owner: Outer | None


class Bound(Expr):
    """A name or a path alone on one side of `@self[a..b]`, where a field stands for its offset."""

    path: Expr


class Applied(Expr):
    """`name(arguments)` in `@peek`, where it is a type."""

    name: Expr
    arguments: tuple[Expr, ...]


class Unreadable(Expr):
    """Stands for an enum's value that has a syntax error."""


class Attribute(Node):
    name: str
    arguments: tuple[Expr, ...]


class Option(Expr):
    """An attribute's argument that has a name: `level=9`."""

    name: str
    value: Expr


class TypeName(Node):
    """A type given by name, which may hold dots. `arguments` are a struct's, a `str`'s size, or a width in bits."""

    name: str
    arguments: tuple[Expr, ...] = ()


class ArrayOf(Node):
    element: TypeName | ArrayOf
    count: Expr | None


class Member(Node):
    """Anything that stands between a struct's braces."""


class Field(Member):
    name: str
    type: TypeName | ArrayOf
    attributes: tuple[Attribute, ...]
    value: Expr | None
    doc: str


class Skipped(Field):
    """Text that has a syntax error, once for each name that it may declare. Its type is `UNKNOWN`."""


UNKNOWN = TypeName("?")
FLOAT = TypeName("$float")
"""What a number with a fractional scale counts as. No declaration can have this name."""


class Let(Member):
    name: str
    value: Expr
    doc: str


class Assert(Member):
    test: Expr
    message: Expr | None
    fatal: bool


class Arm(Node):
    """A branch: its condition, or its cases in a `switch`. `else` and `_` have none."""

    tests: tuple[Expr, ...]
    members: tuple[Member, ...]


class Choice(Member):
    """`switch subject`, or without a subject, `if` with its `else if`s. An arm without tests is the last."""

    subject: Expr | None
    arms: tuple[Arm, ...]


class Declaration(Node):
    """A top-level declaration. Its span covers only its name."""

    name: str
    doc: str


class Import(Declaration):
    path: str


class Constant(Declaration):
    value: Expr


class Extern(Declaration):
    """A function that the caller may leave out."""


class Enumerator(Node):
    name: str
    value: Expr | None
    doc: str


class Enum(Declaration):
    base: TypeName
    values: tuple[Enumerator, ...]


class Bits(Declaration):
    """A `bits` declaration. A field's plain width `n` is parsed as a type with no name and the argument `n`."""

    base: TypeName | None
    attributes: tuple[Attribute, ...]
    members: tuple[Member, ...]


class Parameter(Node):
    name: str


class Struct(Declaration):
    parameters: tuple[Parameter, ...]
    attributes: tuple[Attribute, ...]
    members: tuple[Member, ...]


class File(Node):
    """A whole file. `skipped` holds the spans of the declarations that have a syntax error."""

    endian: Literal["little", "big"] | None
    declarations: tuple[Declaration, ...]
    doc: str
    skipped: tuple[Span, ...]


def named_members(members: tuple[Member, ...]) -> list[Field | Let]:
    """The fields and `let`s among `members`, those of every branch too."""
    found: list[Field | Let] = []
    for member in members:
        if isinstance(member, (Field, Let)):
            found.append(member)
        elif isinstance(member, Choice):
            for arm in member.arms:
                found += named_members(arm.members)
    return found


def head(path: Expr) -> Expr:
    """The start of a path: `a` for `a.b[1].c`, and `@parent.a` for `@parent.a.b`."""
    while isinstance(path, (Attr, Index)) and not isinstance(path.base, Place):
        path = path.base
    return path


def as_type(expr: Expr) -> TypeName | ArrayOf | None:
    """The type that an expression spells, as in `@peek([u8; 4])`."""
    match expr:
        case Ref(name):
            return TypeName(name, span=expr.span)
        case Attr(base, name) if isinstance(module := as_type(base), TypeName):
            return TypeName(f"{module.name}.{name}", span=expr.span)
        case Applied(name, arguments) if isinstance(type_ := as_type(name), TypeName):
            return type_.replace(arguments=arguments, span=expr.span)
        case Repeated(item, count) if element := as_type(item):
            return ArrayOf(element, count, span=expr.span)
    return None


def innermost(type_: TypeName | ArrayOf) -> TypeName:
    """The type of the elements at the bottom of any arrays."""
    while isinstance(type_, ArrayOf):
        type_ = type_.element
    return type_

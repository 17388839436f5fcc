"""A `.ksy` file as it is written: its types and attributes, and the expression nodes that only Kaitai Struct has."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node
from binschema.base.source import Span
from binschema.expr.nodes import Expr
from binschema.model.module import Enum

Order = Literal["little", "big"]


class Path(Node):
    """The name of a type or an enum, such as `a::b`. An `absolute` one starts with `::`, at the top of the file."""

    names: tuple[str, ...]
    absolute: bool = False
    is_array: bool = False

    def __str__(self) -> str:
        return "::".join(self.names)


class Name(Expr):
    name: str


class Dot(Expr):
    """`base.name`, or with `arguments` `base.name(...)`."""

    base: Expr
    name: str
    arguments: tuple[Expr, ...] | None = None


class EnumValue(Expr):
    enum: Path
    name: str


class CastTo(Expr):
    """`value.as<type>`."""

    value: Expr
    type: Path


class SizeOfType(Expr):
    """`sizeof<type>`, or `bitsizeof<type>`."""

    type: Path
    in_bits: bool


class Interpolation(Expr):
    """`f"text {value}"`."""

    pieces: tuple[Expr, ...]


class Number(Node):
    """A built-in number type: `form` is its letter. `order` is None where the default byte order is calculated."""

    form: Literal["u", "s", "f", "b"]
    bits: int
    order: Order | None


class Raw(Node):
    """A byte string, or text if it has an `encoding`. It is `terminated` if its type is `strz`."""

    encoding: str | None = None
    terminated: bool = False


class UserType(Node):
    path: Path
    arguments: tuple[Expr, ...] = ()


class Case(Node):
    """A case of a switch. The default has no `key`."""

    key: Expr | None
    type: Number | Raw | UserType


class Process(Node):
    name: str
    arguments: tuple[Expr, ...] = ()


class Valid(Node):
    """One constraint under `valid`, by its key there."""

    rule: Literal["eq", "min", "max", "any-of", "in-enum", "expr"]
    operands: tuple[Expr, ...] = ()


class Attribute(Node):
    """A member of `seq` or of `instances`, or a parameter. Most fields are the YAML keys of the same name.

    Its type is the one of its `cases`, unless it has a `switch`. A value instance has a `value` instead, and a
    parameter a `declared` type.
    """

    name: str
    role: Literal["seq", "instance", "parameter"]
    doc: str = ""
    condition: Expr | None = None
    value: Expr | None = None
    declared: Path | None = None
    enum: Path | None = None
    switch: Expr | None = None
    cases: tuple[Case, ...] = ()
    size: Expr | None = None
    size_eos: bool = False
    terminator: int | None = None
    include: bool = False
    consume: bool = True
    eos_error: bool = True
    pad_right: int | None = None
    process: Process | None = None
    parent: Expr | None = None
    repeat: str = ""
    repeat_test: Expr | None = None
    """The `repeat-expr` or the `repeat-until`."""
    valid: tuple[Valid, ...] = ()
    pos: Expr | None = None
    io: Expr | None = None

    @property
    def is_bounded(self) -> bool:
        """Whether a user type here gets a stream of its own."""
        return self.size is not None or self.size_eos or self.terminator is not None


class OrderSwitch(NamedTuple):
    """A calculated byte order. The default case has no key."""

    on: Expr
    cases: list[tuple[Expr | None, Order]]


class Meta(NamedTuple):
    """The defaults that a type passes on to the types inside it."""

    order: Order | Literal["calculated"] | None = None
    bit_order: Order = "big"
    encoding: str | None = None
    opaque_types: bool = False


class TypeSpec:
    """A user type. `outer` is the one that it is declared in, and `key` that of its definition in the model."""

    def __init__(self, name: str, outer: TypeSpec | None, meta: Meta, span: Span) -> None:
        self.name = name
        self.outer = outer
        self.top: TypeSpec = outer.top if outer else self
        self.meta = meta
        self.span = span
        self.key = ""
        self.doc = ""
        self.order_switch: OrderSwitch | None = None
        self.imports: list[tuple[str, Span]] = []
        self.attributes: dict[str, Attribute] = {}
        self.types: dict[str, TypeSpec] = {}
        self.enums: dict[str, Enum] = {}

    def with_role(self, role: str) -> list[Attribute]:
        return [attribute for attribute in self.attributes.values() if attribute.role == role]

    def descendants(self) -> Iterator[TypeSpec]:
        """This type, and all that are declared inside it."""
        yield self
        for inner in self.types.values():
            yield from inner.descendants()

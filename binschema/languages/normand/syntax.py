"""What the parser yields. An item's span starts where Normand reports that item's errors."""

from __future__ import annotations

import ast
from typing import Literal

from binschema.base.node import Node
from binschema.errors import SchemaWarning


class Item(Node):
    """Any item."""


class Constant(Item):
    """Bytes that are written out.

    A run of hex digits is one item. Its bytes start at the `first` pair of digits in the span.
    """

    data: bytes
    first: int | None = None


class Number(Item):
    """Of a fixed length, in the current byte order unless `big` is given."""

    value: ast.expr
    bits: int
    big: bool | None = None


class Leb128(Item):
    value: ast.expr
    signed: bool


class String(Item):
    """`encoding` is a Python codec."""

    value: ast.expr
    encoding: str


class Raw(Item):
    """`[value : bytes]`, which Normand itself does not have."""

    value: ast.expr


class SetOrder(Item):
    big: bool


class SetOffset(Item):
    offset: int


class Align(Item):
    """To a multiple of `size` bytes."""

    size: int
    fill: int


class Fill(Item):
    target: ast.expr
    fill: int


class LabelItem(Item):
    """A label."""

    name: str


class Assignment(Item):
    name: str
    value: ast.expr


class ItemGroup(Item):
    """The scope of the labels directly in it. Every block's items are a group."""

    items: tuple[Item, ...]


class Choice(Item):
    test: ast.expr
    then: ItemGroup
    otherwise: ItemGroup


class Repeat(Item):
    count: ast.expr
    body: ItemGroup


class Transform(Item):
    codec: str
    body: ItemGroup


class MacroArgument(Node):
    value: ast.expr


class Expansion(Item):
    name: str
    arguments: tuple[MacroArgument, ...]


class Declaration(Node):
    """The first place in a macro, or outside the macros, that gives a name its meaning."""

    name: str
    role: Literal["label", "variable"]


class Macro(Node):
    """The items outside the macros are one too, with no name."""

    name: str
    parameters: tuple[str, ...]
    body: ItemGroup
    declarations: tuple[Declaration, ...]


class Document(Node):
    """A macro comes after those that it expands. `expansions` are all of them, in the order of the text."""

    main: Macro
    macros: tuple[Macro, ...]
    expansions: tuple[Expansion, ...]
    warnings: tuple[SchemaWarning, ...]

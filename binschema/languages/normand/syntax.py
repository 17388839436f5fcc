"""The syntax tree of a Normand text, which is a sequence of items. An item's span starts where Normand reports
errors.
"""

from __future__ import annotations

import ast
from typing import Literal

from binschema.base.node import Node
from binschema.errors import SchemaWarning


class BaseItem(Node):
    """The base class of items. Annotations use `Item`, the union of them all."""


class Constant(BaseItem):
    """Literal bytes.

    A run of hex digits is one item. `first` is then the index, among the span's pairs of digits, of its first byte.
    The bytes of a folded repetition are those of `unit`, over and over.
    """

    data: bytes
    first: int | None = None
    unit: tuple[Constant, ...] = ()


class Number(BaseItem):
    """`[value : bits]`: a fixed-length number, in the current byte order unless `big` is given."""

    value: ast.expr
    bits: int
    big: bool | None = None


class Leb128(BaseItem):
    """`[value : uleb128]` or `[value : sleb128]`."""

    value: ast.expr
    signed: bool


class String(BaseItem):
    """A computed string. `encoding` is a Python codec."""

    value: ast.expr
    encoding: str


class Raw(BaseItem):
    """`[value : bytes]`, which Normand itself does not have."""

    value: ast.expr


class SetOrder(BaseItem):
    """`!be` or `!le`."""

    big: bool


class SetOffset(BaseItem):
    """`<16>`: sets the current offset without writing bytes."""

    offset: int


class Align(BaseItem):
    """`@32~0xff`: pads with `fill` to a multiple of `size` bytes."""

    size: int
    fill: int


class Fill(BaseItem):
    """`+16~0xff`: pads with `fill` up to the offset `target`."""

    target: ast.expr
    fill: int


class LabelItem(BaseItem):
    """`<name>`: a label."""

    name: str


class Assignment(BaseItem):
    """`{name = value}`."""

    name: str
    value: ast.expr


class ItemGroup(BaseItem):
    """A sequence of items, which is also the scope of the labels directly in it. Every block's body is one."""

    items: tuple[Item, ...]


class Choice(BaseItem):
    """`!if test ... !else ... !end`."""

    test: ast.expr
    then: ItemGroup
    otherwise: ItemGroup


class Repeat(BaseItem):
    """`item * count`, or `!repeat count ... !end`."""

    count: ast.expr
    body: ItemGroup


class Transform(BaseItem):
    """`!transform codec ... !end`."""

    codec: str
    body: ItemGroup


class MacroArgument(Node):
    value: ast.expr


class Expansion(BaseItem):
    """`m:name(arguments)`: a use of a macro."""

    name: str
    arguments: tuple[MacroArgument, ...]


type Item = (
    Constant
    | Number
    | Leb128
    | String
    | Raw
    | SetOrder
    | SetOffset
    | Align
    | Fill
    | LabelItem
    | Assignment
    | ItemGroup
    | Choice
    | Repeat
    | Transform
    | Expansion
)


class Declaration(Node):
    """The first definition of a label or variable, in a macro or in the main text."""

    name: str
    role: Literal["label", "variable"]


class Macro(Node):
    """A macro definition. The main text is represented as one too, with an empty name."""

    name: str
    parameters: tuple[str, ...]
    body: ItemGroup
    declarations: tuple[Declaration, ...]


class Document(Node):
    """A whole parsed text. Each macro comes after those that it expands. `expansions` lists all uses in source
    order, `expressions` each distinct one that is written in Python, and `size` is the number of items at all depths.
    """

    main: Macro
    macros: tuple[Macro, ...]
    expansions: tuple[Expansion, ...]
    warnings: tuple[SchemaWarning, ...]
    expressions: tuple[ast.expr, ...]
    size: int

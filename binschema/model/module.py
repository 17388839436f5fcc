"""A whole schema: definitions and enums by key.

A key is the name that users write (`Outer.Inner`). What comes from an imported file has that file's
`Request.prefix`, which ends in a colon, before it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, TypeAlias

from binschema.base.node import Node
from binschema.errors import SchemaWarning
from binschema.expr.nodes import ANY, Const, Expr, Kind
from binschema.model.types import Endian, Type

Typing: TypeAlias = Literal["checked", "dynamic", "proven"]


class Enum(Node):
    """Open: numbers without a name are allowed. A number shows as its first name.

    `notes` has the documentation of each value, in order, or is empty.
    """

    name: str
    values: tuple[tuple[str, int], ...]
    doc: str = ""
    notes: tuple[str, ...] = ()


class Parameter(Node):
    """Read with `Ref`. At the root it is an argument: within `low..high` if those are given, else `default`."""

    name: str
    kind: Kind = ANY
    low: int | None = None
    high: int | None = None
    default: Expr | None = None


class Definition(Node):
    """A named type, usually a `Record`.

    One that is `in_bits` stands inside `Bits`; as a root it is read from its `word`, a size in bytes and an
    order, or else from as few little-endian bytes as hold it. The loader copies `typing` from its module.
    """

    name: str
    type: Type
    parameters: tuple[Parameter, ...] = ()
    in_bits: bool = False
    doc: str = ""
    typing: Typing = "checked"
    word: tuple[int, Endian] | None = None


class Module(Node):
    """What a front end returns. `definitions` and `enums` hold those of its imports too.

    - `imports`: the prefix of each imported file, by the name that the schema gave it.
    - `constants`: named constants, for importers and exporters; uses of them are already replaced.
    - `typing`: "checked" has the passes check kinds; "dynamic" leaves that to run time; "proven" says that
      the front end has checked them, and folded its constants.
    - `whole_input`: the root must take all the data. `generates_only`: the schema has no values to decode, and
      verifying compares the data with what it generates.
    """

    definitions: Mapping[str, Definition]
    enums: Mapping[str, Enum]
    imports: tuple[tuple[str, str], ...] = ()
    constants: tuple[tuple[str, Const], ...] = ()
    typing: Typing = "checked"
    whole_input: bool = False
    generates_only: bool = False
    warnings: tuple[SchemaWarning, ...] = ()
    doc: str = ""


def plain_name(key: str) -> str:
    """A key without its import prefix."""
    return key.rpartition(":")[2]

"""The kind of value, as expressions see it, that each type holds."""

from __future__ import annotations

from typing import assert_never

from binschema.expr import nodes as e
from binschema.expr.nodes import Kind
from binschema.model import types as t


def value_kind(type_: t.Type) -> Kind:
    """The kind of value that a type holds. `Scope.kind_of_type` looks through `Named` types too."""
    match type_:
        case t.Int(enum=enum) if enum:
            return Kind("enum", enum)
        case t.Int() | t.VarInt() | t.Digits():
            return e.INTEGER
        case t.Scaled():
            return e.INTEGER if type_.is_whole else e.FLOAT
        case t.Flag():
            return e.BOOLEAN
        case t.Float():
            return e.FLOAT
        case t.Bytes():
            return e.BYTES
        case t.Text() | t.Uuid():
            return e.TEXT
        case t.Array():
            return e.LIST
        case t.Record():
            return e.RECORD
        case t.Wrapper():
            return value_kind(type_.inner)
        case t.Named() | t.Inline() | t.Computed() | t.Select() | t.Mapped() | t.External():
            return e.ANY
        case _:
            assert_never(type_)

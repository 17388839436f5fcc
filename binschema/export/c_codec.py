"""Exports a schema as C that verifies, decodes and encodes its root. `codegen.c` writes it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.recursion import deep_recursion
from binschema.codegen.c.header import codec_unit, header_text

if TYPE_CHECKING:
    from binschema.schema import Schema


def to_c_codec(schema: Schema, prefix: str | None = None) -> str:
    """One header, whose names start with `prefix` or else the root's. What C cannot do is a `SchemaError`."""
    with deep_recursion(schema.limits, None):
        return header_text(codec_unit(schema.module, schema.root, schema.limits, prefix), schema.name)

"""Exports a JSON Schema for a schema's value files, which gives editors completion and checking.

It admits what `encode` takes and `decode` writes. No key is required, as an omitted field is zero.
"""

from __future__ import annotations

import re
from math import inf
from typing import TYPE_CHECKING, Any

from binschema.base.recursion import deep_recursion
from binschema.export import value_types as s
from binschema.expr.bounds import Bounds
from binschema.formats.values.json_values import textual, to_json
from binschema.model.module import plain_name

if TYPE_CHECKING:
    from binschema.schema import Schema

_INTEGER = r"^[+-]?(0[xX][0-9a-fA-F_]+|0[bB][01_]+|0[oO][0-7_]+|[0-9][0-9_]*)$"
_FLOAT = r"^[+-]?(inf|nan(:0x[0-9a-fA-F]+)?|[0-9.][0-9.eE+-]*)$"
_HEX_BYTE = r"(?:[\s:,_]*(?:0[xX])?[0-9a-fA-F]{2})"
_LARGEST_REPEAT = 1000  # the most that RE2, which some validators use, accepts


def to_json_schema(schema: Schema) -> str:
    """The JSON Schema (draft 2020-12) for the values of the schema's root."""
    with deep_recursion(schema.limits, None):
        root = s.shape_of(schema.module, schema.root)
        document = _Document(root)
        top = document.record(root) if isinstance(root, s.RecordShape) else document.describe(root)
        definitions = {"$defs": document.definitions} if document.definitions else {}
        dialect = "https://json-schema.org/draft/2020-12/schema"
        return to_json({"$schema": dialect, "title": plain_name(schema.root.name), **top, **definitions}) + "\n"


def scalar_schema(shape: s.Shape) -> dict[str, Any]:
    """The JSON Schema of a shape that holds no others."""
    match shape:
        case s.IntegerShape(range_, enum):
            number = {"type": ["integer", "string"], **_limits(range_, "minimum", "maximum"), "pattern": _INTEGER}
            return {"anyOf": [{"enum": [name for name, _ in enum.values]}, number]} if enum and enum.values else number
        case s.BytesShape(length):
            low = min(length.low, length.high, _LARGEST_REPEAT)
            high = length.high if length.high <= _LARGEST_REPEAT else ""
            return {
                "type": ["string", "array"],
                "pattern": rf"^{_HEX_BYTE}{{{low},{high}}}\s*$",
                "items": scalar_schema(s.IntegerShape(Bounds(0, 255))),
                **_lengths(length),
            }
        case s.TextShape(size):
            return {"type": "string", **_limits(Bounds(-inf, size), "", "maxLength")}
    if shape is float:
        return {"type": ["number", "string"], "pattern": _FLOAT}
    return {"type": "boolean"} if shape is bool else {}


def _limits(range_: Bounds, low: str, high: str) -> dict[str, float]:
    return {
        key: end
        for key, end in zip((low, high), range_, strict=True)
        if isinstance(end, int) and end.bit_length() <= 1024
    }


def _lengths(length: Bounds) -> dict[str, float]:
    return _limits(Bounds(length.low or -inf, length.high), "minItems", "maxItems")


class _Document:
    """Converts shapes to JSON Schema, and collects the records that go in `$defs`."""

    def __init__(self, root: s.Shape) -> None:
        self.definitions: dict[str, Any] = {}
        self.references = {id(root): "#"}

    def describe(self, shape: s.Shape) -> dict[str, Any]:
        match shape:
            case s.ListShape(item, length):
                each = self.describe(item)
                sparse = {"propertyNames": {"pattern": "^[0-9]+$"}, "additionalProperties": each}
                # Spelling each element twice would double the text at every level of nesting.
                if isinstance(item, (s.ListShape, s.UnionShape)):
                    del sparse["additionalProperties"]
                return {"type": ["array", "object"], "items": each, **_lengths(length), **sparse}
            case s.UnionShape(options):
                return {"anyOf": [self.describe(option) for option in options]}
            case s.RecordShape():
                if id(shape) not in self.references:
                    name = re.sub(r"[^A-Za-z0-9_.]", "_", shape.name)
                    while name in self.definitions:
                        name += "_"
                    self.references[id(shape)] = f"#/$defs/{name}"
                    self.definitions[name] = {}
                    self.definitions[name] = self.record(shape)
                return {"$ref": self.references[id(shape)]}
        return scalar_schema(shape)

    def record(self, shape: s.RecordShape) -> dict[str, Any]:
        properties = {
            name: {
                **({"description": slot.doc} if slot.doc else {}),
                **self.describe(slot.shape),
                **({} if slot.default is None else {"default": textual(slot.default)}),
            }
            for name, slot in shape.slots.items()
        }
        return {
            **({"description": shape.doc} if shape.doc else {}),
            "type": "object",
            "properties": properties,
            "patternProperties": {r"^(\$|[0-9]+$)" if shape.indexed else r"^\$": {}},
            "additionalProperties": False,
        }

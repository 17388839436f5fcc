"""The static types of Kaitai Struct's expressions, and how they combine."""

from __future__ import annotations

from typing import Literal

from binschema.base.named_tuple import NamedTuple
from binschema.expr import nodes as e
from binschema.languages.kaitai.syntax import TypeSpec


class DataType(NamedTuple):
    """The type of a value. A "struct" is of any user type; a "user" is of the type `spec`.

    `enum` is the key of an enum, and `element` the type in an array. A list of integers that each `is_byte` is a
    byte string.
    """

    form: Literal["integer", "float", "boolean", "text", "bytes", "enum", "user", "struct", "array", "stream", "any"]
    spec: TypeSpec | None = None
    enum: str = ""
    element: DataType | None = None
    is_byte: bool = False

    def __str__(self) -> str:
        if self.spec or self.enum:
            return f"a `{self.spec.name if self.spec else self.enum.rpartition('.')[2]}`"
        words = {"text": "text", "bytes": "bytes", "any": "a value of any type", "struct": "a user type"}
        return words.get(self.form) or f"{'an' if self.form[0] in 'ai' else 'a'} {self.form}"

    @property
    def kind(self) -> e.Kind:
        """What the model calls it."""
        return e.Kind("enum", self.enum) if self.enum else _KINDS.get(self.form, e.ANY)

    @property
    def is_number(self) -> bool:
        return self.form in ("integer", "float")

    @property
    def is_record(self) -> bool:
        return self.form in ("user", "struct")

    @property
    def is_scalar(self) -> bool:
        return self.form in ("integer", "float", "boolean", "text", "bytes", "enum")


_KINDS = {"integer": e.INTEGER, "float": e.FLOAT, "boolean": e.BOOLEAN, "text": e.TEXT, "bytes": e.BYTES}

INTEGER = DataType("integer")
BYTE = DataType("integer", is_byte=True)
FLOAT = DataType("float")
BOOLEAN = DataType("boolean")
TEXT = DataType("text")
BYTES = DataType("bytes")
STRUCT = DataType("struct")
STREAM = DataType("stream")
ANY = DataType("any")


def combined(one: DataType, other: DataType) -> DataType:
    """The type of a value that may be of either."""
    if one == other:
        return one
    if one.is_number and other.is_number:
        return INTEGER if one.form == other.form else FLOAT
    if one.element and other.element:
        return DataType("array", element=combined(one.element, other.element))
    return STRUCT if one.is_record and other.is_record else ANY


def is_assignable(given: DataType, wanted: DataType) -> bool:
    if given.element and wanted.element:
        return is_assignable(given.element, wanted.element)
    if wanted == ANY or (wanted == STRUCT and given.is_record):
        return True
    return given._replace(is_byte=False) == wanted._replace(is_byte=False)


def can_compare(left: DataType, op: str, right: DataType) -> bool:
    if (left.is_number and right.is_number) or (left == right and left.form in ("text", "bytes")):
        return True
    return left == right and left.form in ("boolean", "enum") and op in ("==", "!=")

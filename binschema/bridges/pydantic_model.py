"""Builds a pydantic model of a schema's values.

It validates decoded trees and their JSON forms, and `encode` takes its instances. A field whose name Python
or pydantic claims gets another, with the schema's as its alias. Keys that start with `$` are kept as extras.
"""

from __future__ import annotations

import keyword
import math
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ForwardRef, Literal, Optional, Union

import pydantic
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    RootModel,
    WithJsonSchema,
)

from binschema.base.recursion import deep_recursion
from binschema.errors import Fault
from binschema.export import value_types as s
from binschema.export.json_schema import scalar_schema
from binschema.expr.bounds import Bounds
from binschema.formats.values.json_values import textual
from binschema.limits import Limits
from binschema.model.module import plain_name
from binschema.operations.files import read_file
from binschema.runtime import coercion
from binschema.runtime.root_extras import RootList

if TYPE_CHECKING:
    from binschema.schema import Schema

_AS_JSON = PlainSerializer(textual, when_used="json")
_Anything = Annotated[Any, _AS_JSON]


def to_pydantic(schema: Schema) -> type[BaseModel]:
    """The model class for the schema's root; a `RootModel` if that is no record."""
    with deep_recursion(schema.limits, None):
        models = _Models(schema.limits)
        shape = s.shape_of(schema.module, schema.root)
        root: Any = models.annotation(shape)
        if not isinstance(shape, s.RecordShape):
            base = RootModel[Annotated[root, BeforeValidator(_with_extras)]]
            root = models.made["root_"] = pydantic.create_model(plain_name(schema.root.name), __base__=base)
        for model in models.made.values():
            model.model_rebuild(_types_namespace=models.made)
        return root  # type: ignore[no-any-return]


class _Record(BaseModel):
    model_config = ConfigDict(extra="allow", populate_by_name=True, validate_assignment=True)

    @pydantic.model_serializer(mode="wrap", when_used="json")
    def _extras_as_json(self, write: Callable[[Any], Any]):  # type: ignore[no-untyped-def]
        """Older versions of pydantic ignore a serializer in the annotation of the extras.

        A return type here would replace the model's JSON schema.
        """
        return write(self.model_copy(update=textual(self.__pydantic_extra__)) if self.__pydantic_extra__ else self)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _keys_as_text(cls, values: Any) -> Any:
        return {str(key): value for key, value in values.items()} if isinstance(values, Mapping) else values

    @pydantic.model_validator(mode="after")
    def _no_unknown_keys(self) -> _Record:
        for key in self.__pydantic_extra__ or ():
            if not (key.startswith("$") or (isinstance(self, _IndexedRecord) and key.isdigit())):
                raise ValueError(f"there is no field `{key}`")
        return self


class _IndexedRecord(_Record):
    """A record that also has the indices of an array as keys."""


class _Models:
    """Converts shapes to pydantic annotations and models.

    `made` has each model under a generated label, which is also the forward reference to it in a recursive type.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.made: dict[str, type[BaseModel]] = {}
        self.begun: dict[s.RecordShape, str] = {}

    def annotation(self, shape: s.Shape) -> Any:
        match shape:
            case s.RecordShape():
                return self._model(shape)
            case s.ListShape(item, length):
                return Annotated[list[self.annotation(item)], _length(length)]  # type: ignore[misc]
            case s.UnionShape(options):
                # Text may spell a number or bytes too, so a branch that takes it as it is comes first.
                ordered = sorted(options, key=lambda option: not isinstance(option, s.TextShape))
                return Union[tuple(map(self.annotation, ordered))]  # noqa: UP007
            case None:
                return _Anything
        return Annotated[self._scalar(shape), WithJsonSchema(scalar_schema(shape))]

    def _scalar(self, shape: s.Shape) -> Any:
        match shape:
            case s.IntegerShape(Bounds(low, high), enum):
                limits = pydantic.Field(ge=_finite(low), le=_finite(high))
                number = Annotated[int, limits, _converted(coercion.integer)]
                if not enum or not enum.values:
                    return number
                return Literal[tuple(name for name, _ in enum.values)] | number
            case s.BytesShape(length):
                octets = partial(_octets, limits=self.limits)
                return Annotated[bytes, _length(length), _converted(octets), _AS_JSON]
            case s.TextShape(size, encoding):
                fits = AfterValidator(partial(_fitting_text, size=size, encoding=encoding))
                return Annotated[pydantic.StrictStr, fits]
        if shape is float:
            # pydantic's own conversion would lose the bits that a NaN remembers.
            return Annotated[float, PlainValidator(partial(_checked, coercion.floating)), _AS_JSON]
        return bool

    def _model(self, shape: s.RecordShape) -> Any:
        if shape in self.begun:
            return self.made.get(self.begun[shape]) or ForwardRef(self.begun[shape])
        label = self.begun[shape] = f"model_{len(self.begun)}_"
        fields: dict[str, Any] = {}
        for key, slot in shape.slots.items():
            name, annotation = _attribute(key, {*shape.slots, *fields}), self.annotation(slot.shape)
            default: Any = ... if slot.required else None
            info = pydantic.Field(default, alias=None if name == key else key, description=slot.doc or None)
            fields[name] = (annotation if slot.required else Optional[annotation], info)  # noqa: UP045
        base = _IndexedRecord if shape.indexed else _Record
        title = re.sub(r"\W", "_", shape.name)
        self.made[label] = pydantic.create_model(title, __base__=base, __doc__=shape.doc or None, **fields)
        return self.made[label]


def _with_extras(root: Any) -> Any:
    """Turn a root array that carries `$` keys into a record, as a plain list would lose them."""
    return root.as_record() if isinstance(root, RootList) else root


def _attribute(key: str, taken: set[str]) -> str:
    """A valid, unused Python attribute name for a key."""

    def is_free(name: str) -> bool:
        claimed = keyword.iskeyword(name) or hasattr(BaseModel, name) or name in ("Config", "self")
        return bool(re.fullmatch(r"(?!model_)[A-Za-z][A-Za-z0-9_]*", name)) and not claimed

    if is_free(key):
        return key
    name = re.sub(r"[^A-Za-z0-9_]", "_", key).strip("_") + "_"
    name = name if is_free(name) else f"field_{name}"
    while name in taken:
        name += "_"
    return name


def _finite(end: float) -> Any:
    return None if end in (math.inf, -math.inf) else end


def _length(length: Bounds) -> Any:
    # pydantic's lengths are machine words.
    low, high = (int(end) if end < 1 << 63 else None for end in length)
    return pydantic.Field(min_length=low or None, max_length=high)


def _checked(convert: Callable[[Any], Any], value: Any) -> Any:
    try:
        return convert(value)
    except Fault as fault:
        raise ValueError(fault.message) from None


def _converted(convert: Callable[[Any], Any]) -> BeforeValidator:
    return BeforeValidator(partial(_checked, convert))


def _octets(value: Any, limits: Limits) -> bytes:
    return bytes(coercion.octets(value, limits, 0, read_file))


def _fitting_text(text: str, size: float, encoding: str) -> str:
    # A replacement character may stand for a single byte that could not be decoded.
    stored = len(text.replace("\ufffd", "").encode(encoding)) - len("".encode(encoding)) + text.count("\ufffd")
    if stored > size:
        raise ValueError(f"the text takes {stored} bytes in {encoding}, but there is room for {size}")
    return text

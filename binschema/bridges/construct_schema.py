"""Wraps a schema as a `Construct`, whose parsing, building and sizing call the schema's compiled code."""

from __future__ import annotations

import io
import mmap
import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import construct

from binschema.base.node import walk
from binschema.bridges.construct_values import from_containers, to_containers
from binschema.errors import DecodeError, EncodeError, Error
from binschema.model import types as t
from binschema.model.dependencies import reachable
from binschema.model.layout import Layout, stored_fields
from binschema.model.members import Field

if TYPE_CHECKING:
    from binschema.schema import Schema


class ParseError(DecodeError, construct.ConstructError):  # type: ignore[misc]
    """A `DecodeError` that is also a `ConstructError`, so that construct's `Select` and `Optional` catch it."""


class BuildError(EncodeError, construct.ConstructError):  # type: ignore[misc]
    """An `EncodeError` that is also a `ConstructError`."""


def to_construct(schema: Schema, **inputs: Any) -> construct.Construct:
    """Wrap a schema for use in construct: `Struct("sync" / Const(b"U"), "header" / to_construct(schema))`.

    `inputs` are `env`, `sections` and `args`. A value in them may be a function of construct's context, such
    as `this.count`.
    """
    return _SchemaConstruct(schema, inputs)


class _SchemaConstruct(construct.Construct):  # type: ignore[misc]
    def __init__(self, schema: Schema, inputs: dict[str, Any]) -> None:
        super().__init__()
        # What follows in the stream is the surrounding format's, even where the language would claim it all.
        module = schema.module.replace(whole_input=False)
        self.schema = type(schema)(module, schema.language, schema.name, schema.limits, schema.root.name)
        self.inputs = inputs
        self.docs = schema.root.doc
        self.flagbuildnone = _needs_no_values(schema)
        self.size = _fixed_size(schema)

    def _inputs(self, context: Any) -> dict[str, Any]:
        return {
            kind: {name: construct.evaluate(value, context) for name, value in given.items()}
            for kind, given in self.inputs.items()
            if given
        }

    def _parse(self, stream: Any, context: Any, path: str) -> Any:
        start = 0
        # A fixed size needs the position only for errors, and so can be read from a pipe.
        with suppress(construct.StreamError):
            start = construct.stream_tell(stream, path)
        data, at = _rest(stream, path) if self.size is None else (stream.read(self.size), 0)
        try:
            tree, size = self._read(data, at, self._inputs(context))
        except DecodeError as error:
            raise _translated(ParseError, error, path, start - at) from error
        if self.size is None:
            construct.stream_seek(stream, start + size, os.SEEK_SET, path)
        return to_containers(tree)

    def _read(self, data: Any, at: int, inputs: dict[str, Any]) -> tuple[Any, int]:
        if not self.schema.module.generates_only:
            return self.schema.read(data, at=at, **inputs)
        # Such a schema is a constant, with no values.
        size = len(self.schema.generate(**inputs))
        if error := self.schema.roundtrip(data[at : at + size], **inputs).error:
            error.offset = at + (error.offset or 0)
            raise error
        return None, size

    def _build(self, obj: Any, stream: Any, context: Any, path: str) -> Any:
        try:
            generated = self.schema.generate(from_containers(obj), **self._inputs(context))
            data = bytes(generated)
        except EncodeError as error:
            raise _translated(BuildError, error, path, 0) from error
        construct.stream_write(stream, data, len(data), path)
        return None if self.schema.module.generates_only else to_containers(generated.value)

    def _sizeof(self, context: Any, path: str) -> int:
        if self.size is not None:
            return self.size
        if self.schema.module.generates_only:
            # construct's `this.name` raises these for what its context lacks.
            with suppress(KeyError, AttributeError, Error):
                return len(self.schema.generate(**self._inputs(context)))
        raise construct.SizeofError(f"the size of {self.schema.root.name} depends on its data or inputs", path)


def _needs_no_values(schema: Schema) -> bool:
    """Whether the schema builds with no values, so that a `Struct`'s values can leave it out, like a `Const`."""
    body = schema.root.type
    if schema.module.generates_only:
        return True
    return isinstance(body, t.Record) and all(field.value or field.default for field in stored_fields(body.members))


def _fixed_size(schema: Schema) -> int | None:
    root = schema.root
    size = Layout(schema.module).size(root.type, root.in_bits)
    # `Layout` leaves out what is placed from the start of the data.
    nodes = (node for definition in reachable(schema.module, [root.name]) for node in walk(definition.type))
    if any(isinstance(n, Field) and n.placement.is_elsewhere for n in nodes):
        return None
    return (size + 7) // 8 if size and root.in_bits else size


def _rest(stream: Any, path: str) -> tuple[Any, int]:
    """A buffer that holds the rest of the stream, and the offset in it. It avoids copying, as arrays call it often."""
    if isinstance(stream, io.BytesIO):
        return stream.getvalue(), io.BytesIO.tell(stream)
    # A decompressing reader has the descriptor of its file too, so only plain files are mapped.
    if type(stream) is io.BufferedReader and type(stream.raw) is io.FileIO:
        with suppress(OSError, ValueError):
            return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ), stream.tell()
    return construct.stream_read_entire(stream, path), 0


def _translated(kind: type[Error], error: Error, path: str, start: int) -> Error:
    offset = None if error.offset is None else start + error.offset
    return kind(f"{error.message}, in {path}", error.code, error.span, path=error.path, offset=offset)

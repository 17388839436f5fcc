"""Adapts a construct object to the `Handler` interface, so that it can implement an `extern` type.

The object is the caller's own code, so whatever it raises is reported as bad data or a bad value.
"""

from __future__ import annotations

import io
import os
from typing import Any

import construct

from binschema.bridges.construct_values import from_containers
from binschema.errors import Code, Fault, SchemaError
from binschema.expr.functions import parse_hex
from binschema.model.types import Handler
from binschema.runtime import coercion

_ZEROS = bytes(1 << 16)
_NUMBERS = (construct.BytesInteger, construct.BitsInteger, type(construct.VarInt), type(construct.ZigZag))


def handler(external: Any) -> Handler:
    if not isinstance(external, construct.Construct):
        message = f"an external must be a construct object, such as `construct.VarInt`, not {external!r:.60}"
        raise SchemaError(message, Code.BAD_ARGUMENT)
    return _Handler(external)


class _Handler:
    def __init__(self, external: Any) -> None:
        self.external = getattr(construct, external) if isinstance(external, str) else external

    def __reduce__(self) -> tuple[Any, ...]:
        # `VarInt` and its like have taken the names of their classes, so pickle cannot find those.
        name = type(self.external).__name__
        return _Handler, (name if getattr(construct, name, None) is self.external else self.external,)

    def read(self, data: Any, start: int, end: int) -> tuple[Any, int]:
        stream = _BufferStream(data, start, end)
        try:
            return from_containers(self.external.parse_stream(stream)), min(start + stream.tell(), end)
        except construct.StreamError:
            raise Fault("the data ends inside this external value", Code.TRUNCATED) from None
        except Exception as error:
            raise Fault(f"the external type refuses the data: {_cause(error)}", Code.BAD_DATA) from error

    def write(self, value: Any) -> bytes:
        try:
            if value is None and not self.external.flagbuildnone:
                value = self._zero()
            return bytes(self.external.build(_coerced(self.external, value)))
        except Fault:
            raise
        except Exception as error:
            raise Fault(f"the external type refuses the value: {_cause(error)}", Code.OUT_OF_RANGE) from error

    def _zero(self) -> Any:
        """The value for an omitted field: what zero bytes parse as, or what no bytes do if the type reads without
        end.
        """
        value, size = self.read(_ZEROS, 0, len(_ZEROS))
        return value if size < len(_ZEROS) else self.read(b"", 0, 0)[0]


class _BufferStream(io.RawIOBase):
    """A stream of the bytes between two offsets in a buffer, which is not copied."""

    def __init__(self, data: Any, start: int, end: int) -> None:
        self.data = data
        self.start = start
        self.size = end - start
        self.position = 0

    def read(self, size: int | None = -1) -> bytes:
        stop = self.size if size is None or size < 0 else min(self.size, self.position + size)
        chunk = bytes(self.data[self.start + self.position : self.start + stop])
        self.position += len(chunk)
        return chunk

    def tell(self) -> int:
        return self.position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = max(0, offset + (0, self.position, self.size)[whence])
        return self.position


def _coerced(form: Any, value: Any) -> Any:
    """Convert the text that JSON or a command line gives for bytes and numbers to what the construct `form` needs."""
    match form, value:
        case construct.Struct(), dict():
            parts = {part.name: part for part in form.subcons}
            if unknown := [key for key in value if key not in parts and all(parts)]:
                raise Fault(f"the external type has no field `{unknown[0]}`", Code.FIELD)
            return {key: _coerced(parts.get(key), item) for key, item in value.items()}
        case construct.Sequence(), list() if len(form.subcons) == len(value):
            return list(map(_coerced, form.subcons, value, strict=False))
        case construct.Array() | construct.GreedyRange() | construct.RepeatUntil(), list():
            return [_coerced(form.subcon, item) for item in value]
        case construct.FocusedSeq(), _:
            return _coerced(next((part for part in form.subcons if part.name == form.parsebuildfrom), None), value)
        case construct.Hex() | construct.HexDump() | construct.Validator(), _:
            return _coerced(form.subcon, value)
        case construct.Subconstruct(), _ if not isinstance(form, construct.Adapter):
            return _coerced(form.subcon, value)
        case _, str() if isinstance(form, (construct.Bytes, type(construct.GreedyBytes))):
            return parse_hex(value)
        case construct.FormatField(), str():
            return coercion.floating(value) if form.fmtstr[-1] in "efd" else coercion.integer(value)
        case _, str() if isinstance(form, _NUMBERS):
            return coercion.integer(value)
        case _, str() if form is construct.Flag:
            return coercion.boolean(value)
    return value


def _cause(error: Exception) -> str:
    """The last line of a construct error. The first has construct's own path."""
    return str(error).rpartition("\n")[2] or type(error).__name__

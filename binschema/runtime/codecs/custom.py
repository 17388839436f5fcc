"""The caller's own codecs, from `load(codecs=...)`."""

from __future__ import annotations

from typing import Any

from binschema.errors import Code, Fault, FinalFault
from binschema.runtime.blob import plain as plain_value
from binschema.runtime.codecs.codec import Codec, Data, Family


class Custom:
    """The two functions of a caller's codec. Unlike the caller's object, this can always be hashed."""

    def __init__(self, implementation: Any) -> None:
        self.encode = implementation.encode
        self.decode = implementation.decode


def family(name: str, implementation: Any) -> Family:
    """An object with `encode(bytes)` and `decode(bytes)`, which get the schema's options as keywords."""

    def make(**given: Any) -> Codec:
        options = {option: plain_value(value) for option, value in given.items()}

        def call(method: str, data: Data, fault: type[Fault], code: str) -> bytes:
            try:
                result = getattr(implementation, method)(bytes(data), **options)
            except Exception as error:
                raise fault(f"`{method}` of the codec `{name}` raised {type(error).__name__}: {error}", code) from error
            if not isinstance(result, Data):
                message = f"`{method}` of the codec `{name}` must return bytes, not `{type(result).__name__}`"
                raise FinalFault(message, Code.TYPE)
            return bytes(result)

        return Codec(
            lambda plain: call("encode", plain, FinalFault, Code.EVALUATION),
            lambda data, limit: (call("decode", data, Fault, Code.BAD_DATA)[: limit + 1], len(data)),
        )

    return Family(make, options=None)

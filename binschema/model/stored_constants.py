"""The bytes that a constant is stored as, for front ends that fold constants and cannot use the runtime."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from binschema.limits import Limits
from binschema.runtime import codecs
from binschema.runtime.scalars import write_leb128


def leb128(number: int, signed: bool, limits: Limits) -> bytes:
    """What a `VarInt` stores. Raises a `Fault` where generated code would."""
    return write_leb128(number, signed, None, limits)


@cache
def encoder(codec: str) -> Callable[[bytes], bytes]:
    """What gives the bytes that a `Coded` without options stores."""
    return codecs.resolve(codec).encode

"""Checksums and digests, each with its expression and the same in plain Python."""

from __future__ import annotations

import binascii
import hashlib
import operator
import zlib
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

from fuzz.schemas.scalars import sized
from fuzz.schemas.values import Role, Value
from fuzz.schemas.writer import Writer

#: The call, the size of its result, and the function. One that gives bytes is stored as a byte array.
CHECKSUMS: list[tuple[str, int, Callable[[bytes], int | bytes]]] = [
    ("@crc32({})", 4, zlib.crc32),
    ("@adler32({})", 4, zlib.adler32),
    ('@crc("crc-16/xmodem", {})', 2, lambda data: binascii.crc_hqx(data, 0)),
    ("@sum8({})", 1, lambda data: sum(data) % 256),
    ("@sum16({})", 2, lambda data: sum(data) % 65536),
    ("@xor8({})", 1, lambda data: reduce(operator.xor, data, 0)),
    ("@md5({})", 16, lambda data: hashlib.md5(data).digest()),
    ("@sha256({})[0..8]", 8, lambda data: hashlib.sha256(data).digest()[:8]),
]


class Checksum(NamedTuple):
    """A field's text, its size, and the function from the covered bytes to its value."""

    text: str
    size: int
    of: Callable[[bytes], Value]


def checksum(w: Writer, name: str, ranges: str) -> Checksum:
    call, size, function = w.choice(CHECKSUMS)
    if isinstance(function(b""), bytes):
        text, store = f"[u8; {size}]", lambda digest, role: Value(digest, digest, role)
    else:
        number = sized(w, size)
        text, store = number.text, number.of
    return Checksum(
        f"{name}: {text} = {call.format(ranges)};", size, lambda data: store(function(bytes(data)), Role.COMPUTED)
    )

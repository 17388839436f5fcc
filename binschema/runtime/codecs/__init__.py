"""Codecs by name: compressors, text encodings, and bytes spelled as bits.

`encode(plain)` gives the stored bytes, the same on every run. `decode(data, limit)` gives the plain bytes and
how much of `data` it consumed: one stream for a compressor, and all of it for the others. Where there are
more than `limit` plain bytes it gives `limit + 1` of them, and the caller refuses. Bad data is a `Fault`.
Every codec in `CODECS` decodes to exactly what it was given, and refuses to encode what would not.
Each codec imports its library when it is first resolved.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Literal, NamedTuple

from binschema.errors import Code, Fault, suggestion

Data = bytes | bytearray | memoryview


class Codec(NamedTuple):
    encode: Callable[[Data], bytes]
    decode: Callable[[Data, int], tuple[bytes, int]]


def _stream(
    name: str, compress: Callable[[Data], bytes], decompressor: Callable[[], Any], failure: type[Exception]
) -> Codec:
    """A codec whose streams mark their own end."""

    def decode(data: Data, limit: int) -> tuple[bytes, int]:
        state, view = decompressor(), memoryview(data)
        parts: list[bytes] = []
        fed, room = 0, min(limit + 1, sys.maxsize)
        while room > 0 and not state.eof:
            # The decompressor copies what it is fed beyond the end, so pieces grow with the stream.
            piece = view[fed : fed + min(max(fed, 1 << 10), 1 << 20)]
            if not piece:
                raise Fault(f"the {name} stream is cut short after {fed} bytes", Code.TRUNCATED)
            fed += len(piece)
            try:
                parts.append(state.decompress(piece, room))
            except failure as error:
                raise Fault(f"not a valid {name} stream: {error}", Code.BAD_DATA) from None
            except MemoryError:
                raise Fault(f"the {name} stream needs more memory than there is", Code.BAD_DATA) from None
            room -= len(parts[-1])
        return b"".join(parts), fed - len(state.unused_data)

    return Codec(compress, decode)


def _zlib(name: str, wbits: int) -> Codec:
    import zlib

    return _stream(name, partial(zlib.compress, wbits=wbits), partial(zlib.decompressobj, wbits), zlib.error)


def _gzip() -> Codec:
    import zlib

    def compress(plain: Data) -> bytes:
        # zlib's header has no time, but its tenth byte names the operating system: 0xFF is "unknown".
        stored = zlib.compress(plain, 9, wbits=31)
        return stored[:9] + b"\xff" + stored[10:]

    return _stream("gzip", compress, partial(zlib.decompressobj, 31), zlib.error)


def _bzip2() -> Codec:
    import bz2

    return _stream("bzip2", bz2.compress, bz2.BZ2Decompressor, OSError)


def _lzma(name: str) -> Codec:
    import lzma

    container = lzma.FORMAT_XZ if name == "xz" else lzma.FORMAT_ALONE
    compress = partial(lzma.compress, format=container)
    return _stream(name, compress, partial(lzma.LZMADecompressor, container), lzma.LZMAError)


def _text(name: str, write: Callable[[bytes], bytes], read: Callable[[bytes], bytes]) -> Codec:
    """A codec that takes its whole input, and expands it at most fourfold."""

    def decode(data: Data, limit: int) -> tuple[bytes, int]:
        try:
            return read(bytes(data))[: limit + 1], len(data)
        except ValueError as error:
            raise Fault(f"not valid {name} text: {error}", Code.BAD_DATA) from None

    return Codec(lambda plain: write(bytes(plain)), decode)


def _base(name: str, *, lossless: bool = True) -> Codec:
    import base64

    pad = name.endswith("p")
    pairs: dict[str, tuple[Callable[[bytes], bytes], Callable[[bytes], bytes]]] = {
        "base64": (base64.b64encode, partial(base64.b64decode, validate=True)),
        "base64u": (base64.urlsafe_b64encode, partial(base64.b64decode, altchars=b"-_", validate=True)),
        "base32": (base64.b32encode, partial(base64.b32decode, casefold=True)),
        "base16": (base64.b16encode, partial(base64.b16decode, casefold=True)),
        "ascii85": (partial(base64.a85encode, pad=pad), base64.a85decode),
        "base85": (partial(base64.b85encode, pad=pad), base64.b85decode),
    }
    write, read = pairs[name.removesuffix("p")]

    def write_whole_groups(plain: bytes) -> bytes:
        if len(plain) % 4:
            message = f"{name} pads {len(plain)} bytes to a multiple of 4, and the padding would be read back as data"
            raise Fault(f"{message}; use {name.removesuffix('p')}", Code.SIZE)
        return write(plain)

    # Such text is often broken into lines.
    return _text(name, write_whole_groups if pad and lossless else write, lambda text: read(b"".join(text.split())))


def _quoted_printable(name: str, tabs: bool, *, lossless: bool = True) -> Codec:
    import binascii

    def write(plain: bytes) -> bytes:
        # Text mode keeps lines readable, but writes every line end like the first.
        stored = binascii.b2a_qp(plain, quotetabs=tabs)
        if lossless and binascii.a2b_qp(stored) != plain:
            return binascii.b2a_qp(plain, quotetabs=tabs, istext=False)
        return stored

    return _text(name, write, binascii.a2b_qp)


def _bits(order: Literal["big", "little"]) -> Codec:
    """The plain form has the digit "0" or "1" for each stored bit, from a byte's `order` end."""
    step = 1 if order == "big" else -1

    def encode(plain: Data) -> bytes:
        digits = bytes(plain)
        if len(digits) % 8:
            raise Fault(f"{len(digits)} bits are not a whole number of bytes", Code.SIZE)
        if digits.translate(None, b"01"):
            raise Fault("a bit must be the digit 0 or 1", Code.BAD_DATA)
        return int(digits[::step] or b"0", 2).to_bytes(len(digits) // 8, order)

    def decode(data: Data, limit: int) -> tuple[bytes, int]:
        used = data[: limit // 8 + 1]
        digits = f"{int.from_bytes(used, order):0{len(used) * 8}b}" if used else ""
        return digits.encode()[::step][: limit + 1], len(used)

    return Codec(encode, decode)


CODECS: dict[str, Callable[[], Codec]] = {
    "zlib": partial(_zlib, "zlib", 15),
    "deflate": partial(_zlib, "deflate", -15),
    "gzip": _gzip,
    "bzip2": _bzip2,
    "lzma": partial(_lzma, "lzma"),
    "xz": partial(_lzma, "xz"),
    **{
        name: partial(_base, name)
        for name in ("base64", "base64u", "base32", "base16", "ascii85", "ascii85p", "base85", "base85p")
    },
    "quopri": partial(_quoted_printable, "quopri", False),
    "quoprit": partial(_quoted_printable, "quoprit", True),
}

INTERNAL: dict[str, Callable[[], Codec]] = {
    "bits_be": partial(_bits, "big"),
    "bits_le": partial(_bits, "little"),
    "lossy ascii85p": partial(_base, "ascii85p", lossless=False),
    "lossy base85p": partial(_base, "base85p", lossless=False),
    "lossy quopri": partial(_quoted_printable, "quopri", False, lossless=False),
    "lossy quoprit": partial(_quoted_printable, "quoprit", True, lossless=False),
}
"""What front ends lower to, and no message offers. The lossy ones are for Normand, which only generates."""

SHORT_NAMES = {
    "gz": "gzip",
    "bz2": "bzip2",
    "b64": "base64",
    "b64u": "base64u",
    "b32": "base32",
    "b16": "base16",
    "a85": "ascii85",
    "a85p": "ascii85p",
    "b85": "base85",
    "b85p": "base85p",
    "qp": "quopri",
    "qpt": "quoprit",
}


@cache
def resolve(name: str) -> Codec:
    """The codec called `name`. Raises a `Fault` that suggests near names."""
    make = CODECS.get(SHORT_NAMES.get(name, name)) or INTERNAL.get(name)
    if make is None:
        hint = suggestion(name.lower(), [*CODECS, *SHORT_NAMES]) or f"; the codecs are {', '.join(CODECS)}"
        raise Fault(f"unknown codec {name[:100]!r}{hint}", Code.BAD_ARGUMENT)
    try:
        return make()
    except ImportError as error:
        raise Fault(f"this Python was built without the {name} codec: {error}", Code.BAD_ARGUMENT) from None

"""DEFLATE: bare, and in the containers of zlib (RFC 1950) and gzip (RFC 1952)."""

from __future__ import annotations

import zlib
from functools import partial

from binschema.runtime.codecs.codec import Codec, Data, Family, IntegerOption, stream

# The levels that each value of FLEVEL stands for in a zlib header, the likeliest first.
_ZLIB_LEVELS = ((1, 0), (5, 4, 3, 2), (6,), (9, 8, 7))
_GZIP_LEVELS = {2: (9,), 4: (1, 0)}
_GZIP_OTHER_LEVELS = (6, 2, 3, 4, 5, 7, 8)
_HEADER_CRC, _EXTRA, _NAME, _COMMENT = 2, 4, 8, 16


def _deflate(level: int = 6, window: int = 15) -> Codec:
    decode = stream("deflate", partial(zlib.decompressobj, -15), zlib.error)
    return Codec(partial(zlib.compress, level=level, wbits=-window), decode)


def _zlib(level: int = 6, window: int = 15) -> Codec:
    def encode_like(plain: Data, before: bytes) -> bytes:
        levels = _ZLIB_LEVELS[before[1] >> 6]
        return zlib.compress(plain, level if level in levels else levels[0], max((before[0] >> 4) + 8, 9))

    decode = stream("zlib", partial(zlib.decompressobj, 15), zlib.error)
    return Codec(partial(zlib.compress, level=level, wbits=window), decode, encode_like)


def _gzip(level: int = 9, window: int = 15) -> Codec:
    def encode(plain: Data) -> bytes:
        # zlib's header has no time, but its tenth byte names the operating system: 0xFF is "unknown".
        stored = zlib.compress(plain, level, 16 + window)
        return stored[:9] + b"\xff" + stored[10:]

    def encode_like(plain: Data, before: bytes) -> bytes:
        levels = _GZIP_LEVELS.get(before[8], _GZIP_OTHER_LEVELS)
        return _gzip_header(before) + zlib.compress(plain, level if level in levels else levels[0], 16 + window)[10:]

    return Codec(encode, stream("gzip", partial(zlib.decompressobj, 31), zlib.error), encode_like)


def _gzip_header(stored: bytes) -> bytes:
    """A stream's header, without the extra field: that often indexes the compressed bytes, and would be stale."""
    flags = stored[3]
    start = stop = 12 + int.from_bytes(stored[10:12], "little") if flags & _EXTRA else 10
    for text in (_NAME, _COMMENT):
        if flags & text:
            stop = stored.index(0, stop) + 1
    header = stored[:3] + bytes([flags & ~_EXTRA]) + stored[4:10] + stored[start:stop]
    return header + zlib.crc32(header).to_bytes(4, "little")[:2] if flags & _HEADER_CRC else header


_OPTIONS = {"level": IntegerOption(0, 9), "window": IntegerOption(9, 15)}
FAMILIES = {
    "zlib": Family(_zlib, _OPTIONS, ends_itself=True),
    "deflate": Family(_deflate, _OPTIONS, ends_itself=True),
    "gzip": Family(_gzip, _OPTIONS, ends_itself=True),
}

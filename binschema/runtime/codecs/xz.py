"""LZMA: as a `.lzma` file, as an `.xz` file, and as bare LZMA2 chunks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from binschema.errors import Code, Fault
from binschema.runtime.codecs.codec import Codec, Data, Family, IntegerOption, NamedOption, flag, stream

# These numbers are those of the xz format, which the `lzma` module uses too.
_CHECKS = {"none": 0, "crc32": 1, "crc64": 4, "sha256": 10}
_BRANCH_FILTERS = {"x86": 4, "powerpc": 5, "ia64": 6, "arm": 7, "armthumb": 8, "sparc": 9}
_DELTA, _LZMA2 = 3, 0x21
_LARGEST_PRESET_DICTIONARY = 64 << 20
_UNKNOWN_SIZE = b"\xff" * 8


def _compress(plain: Data, container: int, filters: list[dict[str, Any]], check: int = -1) -> bytes:
    import lzma

    try:
        return lzma.compress(plain, container, check, filters=filters)
    except (lzma.LZMAError, ValueError) as error:
        raise Fault(f"liblzma refuses these options: {error}", Code.BAD_ARGUMENT) from None


def _literal_options(properties: int) -> dict[str, int]:
    return {"lc": properties % 9, "lp": properties // 9 % 5, "pb": properties // 45}


def _chunk_options(chunks: bytes) -> dict[str, int]:
    """What the first of some LZMA2 chunks says, if it is a compressed one."""
    return _literal_options(chunks[5]) if chunks[0] >= 0xC0 else {}


def _lzma(level: int = 6, store_size: bool = False, **tuning: int) -> Codec:
    import lzma

    def encode(plain: Data, store_size: bool = store_size, **shown: int) -> bytes:
        stored = _compress(plain, lzma.FORMAT_ALONE, [{"id": lzma.FILTER_LZMA1, "preset": level, **tuning, **shown}])
        return stored[:5] + len(plain).to_bytes(8, "little") + stored[13:] if store_size else stored

    def encode_like(plain: Data, before: bytes) -> bytes:
        dict_size = max(int.from_bytes(before[1:5], "little"), 4096)
        return encode(plain, before[5:13] != _UNKNOWN_SIZE, dict_size=dict_size, **_literal_options(before[0]))

    return Codec(encode, stream("lzma", partial(lzma.LZMADecompressor, lzma.FORMAT_ALONE), lzma.LZMAError), encode_like)


def _lzma2(level: int = 6, **tuning: int) -> Codec:
    import lzma

    def encode(plain: Data, **shown: int) -> bytes:
        return _compress(plain, lzma.FORMAT_RAW, [{"id": _LZMA2, "preset": level, **tuning, **shown}])

    # The chunks do not state their dictionary's size, and any larger one reads them.
    filters = [{"id": _LZMA2, "dict_size": tuning.get("dict_size", _LARGEST_PRESET_DICTIONARY)}]
    decode = stream("lzma2", partial(lzma.LZMADecompressor, lzma.FORMAT_RAW, filters=filters), lzma.LZMAError)
    return Codec(encode, decode, lambda plain, before: encode(plain, **_chunk_options(before)))


def _xz(level: int = 6, check: int = _CHECKS["crc64"], bcj: int | None = None, **tuning: int) -> Codec:
    import lzma

    last = {"id": _LZMA2, "preset": level, **tuning}
    filters = [{"id": bcj}, last] if bcj else [last]

    def encode_like(plain: Data, before: bytes) -> bytes:
        return _compress(plain, lzma.FORMAT_XZ, _filters_of(before, last) or filters, before[7] & 0xF)

    encode: Callable[[Data], bytes] = partial(_compress, container=lzma.FORMAT_XZ, filters=filters, check=check)
    return Codec(encode, stream("xz", partial(lzma.LZMADecompressor, lzma.FORMAT_XZ), lzma.LZMAError), encode_like)


def _filters_of(stored: bytes, last: dict[str, int]) -> list[dict[str, int]]:
    """The filters that an xz stream's first block names, with what it does not show taken from `last`."""
    if not stored[12]:
        return []  # There is no block, as the content is empty.
    flags, at = stored[13], 14
    for _ in range((flags >> 6).bit_count()):
        while stored[at] & 0x80:  # a size, in LEB128
            at += 1
        at += 1
    filters = []
    for _ in range((flags & 3) + 1):
        kind, properties = stored[at], stored[at + 2 : at + 2 + stored[at + 1]]
        at += 2 + len(properties)
        if kind == _LZMA2:
            dict_size = (2 | properties[0] & 1) << properties[0] // 2 + 11
            filters.append(last | {"dict_size": dict_size} | _chunk_options(stored[16 + 4 * stored[12] :][:6]))
        elif kind == _DELTA:
            filters.append({"id": kind, "dist": properties[0] + 1})
        else:
            filters.append({"id": kind, "start_offset": int.from_bytes(properties, "little")})
    return filters


_OPTIONS = {
    "level": IntegerOption(0, 9),
    "dict_size": IntegerOption(4096, 1536 << 20),
    "lc": IntegerOption(0, 4),
    "lp": IntegerOption(0, 4),
    "pb": IntegerOption(0, 4),
}
FAMILIES = {
    "lzma": Family(_lzma, _OPTIONS | {"store_size": flag}, ends_itself=True),
    "lzma2": Family(_lzma2, _OPTIONS, ends_itself=True),
    "xz": Family(
        _xz, _OPTIONS | {"check": NamedOption(_CHECKS), "bcj": NamedOption(_BRANCH_FILTERS)}, ends_itself=True
    ),
}

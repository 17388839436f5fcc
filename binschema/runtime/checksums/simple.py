"""Simple checksums: sums, XOR, Adler and Fletcher. For speed, each loops over bytes in zlib or in big integers."""

from __future__ import annotations

import zlib

from binschema.errors import Code, Fault
from binschema.runtime.checksums.algorithm import Algorithm, Chunks, blocks, name_suggestion


def _adler32(chunks: Chunks) -> int:
    value = 1
    for chunk in chunks:
        value = zlib.adler32(chunk, value)
    return value


def _byte_sum(block: bytes | bytearray | memoryview) -> int:
    # Adler-32's low half is the sum modulo 65521, which 256 bytes cannot reach.
    return sum([zlib.adler32(block[at : at + 256], 0) & 0xFFFF for at in range(0, len(block), 256)])


def _sum_of(size: int) -> Algorithm:
    return Algorithm(size, lambda chunks: sum(map(_byte_sum, blocks(chunks))) % 256**size)


def _xor8(chunks: Chunks) -> int:
    value = 0
    for block in blocks(chunks):
        value ^= int.from_bytes(block, "little")
    while value > 0xFF:
        half = (value.bit_length() + 15) // 16 * 8
        value = (value >> half) ^ (value & ((1 << half) - 1))
    return value


def _fletcher16(chunks: Chunks) -> int:
    low = high = 0
    for block in blocks(chunks):
        total = _byte_sum(block)
        # 256**k is 1 + 255*k modulo 255**2, so this weighs each byte by the number of bytes after it.
        weighted = (int.from_bytes(block, "big") % 255**2 - total) // 255
        high = (high + low * len(block) + weighted + total) % 255
        low = (low + total) % 255
    return high << 8 | low


def _inet16(chunks: Chunks) -> int:
    """RFC 1071: the complement of the ones' complement sum of big-endian words, an odd byte padded with 0."""
    total = size = 0
    for block in blocks(chunks):
        size += len(block)
        # 2**16 is 1 modulo 0xFFFF, so a number and the sum of its words leave the same remainder.
        if number := int.from_bytes(block, "big") << size % 2 * 8:
            total = (total + number % 0xFFFF) % 0xFFFF or 0xFFFF
    return total ^ 0xFFFF


SIMPLE = {
    "adler32": Algorithm(4, _adler32),
    "fletcher16": Algorithm(2, _fletcher16),
    "inet16": Algorithm(2, _inet16),
    "sum8": _sum_of(1),
    "sum16": _sum_of(2),
    "sum32": _sum_of(4),
    "xor8": Algorithm(1, _xor8),
}


def find(name: str) -> Algorithm:
    """The simple checksum called `name`."""
    if name not in SIMPLE:
        raise Fault(f"unknown checksum {name[:100]!r}{name_suggestion(name, SIMPLE)}", Code.BAD_ARGUMENT)
    return SIMPLE[name]

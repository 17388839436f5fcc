"""Simple checksums: sums, XOR, Adler and Fletcher. For speed, their loops over long data run in C."""

from __future__ import annotations

import zlib
from itertools import accumulate

from binschema.errors import Code, Fault
from binschema.runtime.checksums.algorithm import Algorithm, Buffer, Chunks, blocks, name_suggestion

_from_bytes = int.from_bytes  # Big-endian by default.


def _adler32(chunks: Chunks) -> int:
    value = 1
    for chunk in chunks:
        value = zlib.adler32(chunk, value)
    return value


def _byte_sum(block: Buffer) -> int:
    # Adler-32's low half is the sum modulo 65521, which 256 bytes cannot reach.
    return sum([zlib.adler32(block[at : at + 256], 0) & 0xFFFF for at in range(0, len(block), 256)])


def _sum_of(bits: int) -> Algorithm:
    mask, adler32 = (1 << bits) - 1, zlib.adler32
    short_mask = mask & 0xFFFF

    def of_bytes(data: Buffer) -> int:
        return adler32(data, 0) & short_mask if len(data) <= 256 else _byte_sum(data) & mask

    return Algorithm(bits, lambda chunks: sum(map(_byte_sum, blocks(chunks))) & mask, of_bytes)


def _xor8_of_bytes(data: Buffer) -> int:
    value, size = 0, len(data)
    if size <= 40:
        for byte in data:
            value ^= byte
        return value
    value = _from_bytes(data)
    # Each step folds the upper half onto the lower. What is left above the half never comes down again.
    shift = 4 << (size - 1).bit_length()
    while shift >= 8:
        value ^= value >> shift
        if shift > 512:
            value &= (1 << shift) - 1
        shift >>= 1
    return value & 0xFF


def _xor8(chunks: Chunks) -> int:
    value = 0
    for block in blocks(chunks):
        value ^= _from_bytes(block)
    return _xor8_of_bytes(value.to_bytes((value.bit_length() + 7) // 8))


def _fletcher16(chunks: Chunks) -> int:
    low = high = 0
    for block in blocks(chunks):
        total = _byte_sum(block)
        # 256**k is 1 + 255*k modulo 255**2, so this weighs each byte by the number of bytes after it.
        weighted = (_from_bytes(block) % 255**2 - total) // 255
        high = (high + low * len(block) + weighted + total) % 255
        low = (low + total) % 255
    return high << 8 | low


def _fletcher16_mod256(chunks: Chunks) -> int:
    low = high = 0
    for block in blocks(chunks):
        high = (high + low * len(block) + sum(accumulate(block))) & 0xFF
        low = (low + _byte_sum(block)) & 0xFF
    return high << 8 | low


def _inet16_of_bytes(data: Buffer) -> int:
    """RFC 1071: the complement of the ones' complement sum of big-endian words, an odd byte padded with 0."""
    # 2**16 is 1 modulo 0xFFFF, so a number and the sum of its words leave the same remainder.
    number = _from_bytes(data) << 8 if len(data) & 1 else _from_bytes(data)
    return -number % 0xFFFF if number else 0xFFFF


def _inet16(chunks: Chunks) -> int:
    total = size = 0
    for block in blocks(chunks):
        size += len(block)
        if number := _from_bytes(block) << size % 2 * 8:
            total = (total + number % 0xFFFF) % 0xFFFF or 0xFFFF
    return total ^ 0xFFFF


SIMPLE = {
    "adler32": Algorithm(32, _adler32, zlib.adler32),
    "fletcher16": Algorithm(16, _fletcher16, lambda data: _fletcher16((data,))),
    "fletcher16_mod256": Algorithm(16, _fletcher16_mod256, lambda data: _fletcher16_mod256((data,))),
    "inet16": Algorithm(16, _inet16, _inet16_of_bytes),
    "sum8": _sum_of(8),
    "sum16": _sum_of(16),
    "sum32": _sum_of(32),
    "xor8": Algorithm(8, _xor8, _xor8_of_bytes),
}


def find(name: str) -> Algorithm:
    """The simple checksum called `name`."""
    if name not in SIMPLE:
        raise Fault(f"unknown checksum {name[:100]!r}{name_suggestion(name, SIMPLE)}", Code.BAD_ARGUMENT)
    return SIMPLE[name]

"""Simple checksums against their definitions, written byte by byte, and digests against hashlib."""

import hashlib
import random
from functools import reduce
from itertools import accumulate, pairwise
from operator import xor

import pytest

from binschema.errors import Fault
from binschema.runtime.checksums import resolve
from binschema.runtime.checksums.simple import SIMPLE


def inet16(data):
    total = sum(byte << (0 if at % 2 else 8) for at, byte in enumerate(data))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


DEFINITIONS = {
    "adler32": lambda data: (sum(accumulate(data)) + len(data)) % 65521 << 16 | (1 + sum(data)) % 65521,
    "fletcher16": lambda data: sum(accumulate(data)) % 255 << 8 | sum(data) % 255,
    "fletcher16_mod256": lambda data: sum(accumulate(data)) % 256 << 8 | sum(data) % 256,
    "inet16": inet16,
    "sum8": lambda data: sum(data) % 2**8,
    "sum16": lambda data: sum(data) % 2**16,
    "sum32": lambda data: sum(data) % 2**32,
    "xor8": lambda data: reduce(xor, data, 0),
}


@pytest.mark.parametrize("name", DEFINITIONS)
def test_any_cut_gives_the_defined_value(name):
    rng = random.Random(name)
    for size in (0, 1, 2, 3, 4, 255, 256, 257, 1000, 70_001):
        for data in (rng.randbytes(size), bytes(size), b"\xff" * size):
            cuts = [0, *sorted(rng.choices(range(size + 1), k=4)), size]
            chunks = (memoryview(data)[start:end] for start, end in pairwise(cuts))
            run = resolve("simple", name).run
            assert run(chunks) == run([data]) == DEFINITIONS[name](data)


def test_published_values():
    assert resolve("simple", "fletcher16").run([b"abcde"]) == 0xC8F0
    # The UBX-MON-VER poll of a u-blox receiver is b5 62 0a 04 00 00 0e 34.
    assert resolve("simple", "fletcher16_mod256").run([bytes.fromhex("0a040000")]) == 0x340E
    assert resolve("simple", "adler32").run([b"Wikipedia"]) == 0x11E60398
    assert resolve("simple", "inet16").run([bytes.fromhex("0001f203f4f5f6f7")]) == 0xDDF2 ^ 0xFFFF


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("MD5", hashlib.md5),
        ("sha1", hashlib.sha1),
        ("SHA-256", hashlib.sha256),
        ("sha384", hashlib.sha384),
        ("sha512", hashlib.sha512),
        ("SHA3-256", hashlib.sha3_256),
        ("blake2s", hashlib.blake2s),
    ],
)
def test_digest(name, function):
    algorithm = resolve("hash", name)
    assert algorithm.run([b"ab", memoryview(b"c")]) == function(b"abc").digest()
    assert algorithm.run([]) == function().digest()
    assert algorithm.size == function().digest_size


@pytest.mark.parametrize(
    ("family", "name", "hint"), [("hash", "sha265", "`sha256`"), ("hash", "x", "md5"), ("simple", "sum", "`sum8`")]
)
def test_unknown_name(family, name, hint):
    with pytest.raises(Fault, match=hint):
        resolve(family, name)


@pytest.mark.parametrize("name", [*SIMPLE, "sha256", "stm32", "crc32"])
def test_one_buffer_gives_what_chunks_give(name):
    algorithm = resolve("simple" if name in SIMPLE else "hash" if name == "sha256" else "crc", name)
    for size in range(0, 600, 4 if name == "stm32" else 1):
        for data in (bytes(size), b"\xff" * size, random.Random(size).randbytes(size)):
            expected = algorithm.run([data[at : at + 7] for at in range(0, size, 7)])
            assert algorithm.of_bytes(data) == algorithm.of_bytes(memoryview(data)) == expected

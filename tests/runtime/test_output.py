"""Outputs hold large strings apart, and must still read as one run of bytes."""

import random

import pytest

from binschema import Limits
from binschema.runtime.blob import LARGE, Blob, Filler, first_difference, masked
from binschema.runtime.encode.output import Output
from binschema.runtime.encode.overlay import Overlay


class LaterWins:
    def rank(self, place):
        return place[1]

    def clash(self, *_):
        raise AssertionError("no two writes have one rank")


def piece(rng):
    size = rng.choice([1, 5, 300, LARGE, LARGE + 7])
    return rng.choice([rng.randbytes(size), Blob(rng.randbytes(size + 9), 9, size + 9), Blob(Filler(7), 0, size)])


def assert_reads_as(out, wanted, rng):
    assert len(out) == len(wanted)
    for start, stop in [(0, len(wanted)), *(sorted(rng.choices(range(len(wanted)), k=2)) for _ in range(8))]:
        assert out[start:stop] == wanted[start:stop]


@pytest.mark.parametrize("seed", range(15))
def test_appending_and_patching(seed):
    rng, out, wanted = random.Random(seed), Output(Limits()), bytearray()
    for _ in range(8):
        out.put(len(out), data := piece(rng))
        wanted += bytes(data)
        start = rng.randrange(len(wanted))
        out.put(start, patch := rng.randbytes(min(4, len(wanted) - start)))
        wanted[start : start + len(patch)] = patch
    assert_reads_as(out, wanted, rng)


@pytest.mark.parametrize("seed", range(15))
def test_what_is_given_stands_over_fill(seed):
    rng, out = random.Random(seed), Overlay(Limits(), LaterWins())
    wanted, firm = bytearray(), []
    for rank in range(8):
        start, is_given = rng.randrange(4 * LARGE), rng.random() < 0.6
        data = piece(rng) if is_given else Blob(Filler(0xFF), 0, rng.choice([3, LARGE]))
        out.put(start, data, (None, rank), given=is_given)
        wanted += bytes(max(start + len(data) - len(wanted), 0))
        firm += [(start, bytes(data))] if is_given else []
        for offset, stored in [(start, bytes(data)), *firm]:
            wanted[offset : offset + len(stored)] = stored
    assert_reads_as(out, wanted, rng)


def test_a_far_field_takes_no_memory_for_the_gap():
    out = Overlay(Limits(fill_size=1000), LaterWins())
    out.put(1 << 31, b"end", (None, 0))
    out.put(1 << 20, b"middle", (None, 1))
    assert out[(1 << 20) - 1 : (1 << 20) + 7] == b"\0middle\0"
    assert len(out) == (1 << 31) + 3


def test_masked_ranges_read_zeros():
    assert b"".join(map(bytes, masked(b"abcdefgh", 1, 7, [(5, 9), (0, 2), (3, 4)]))) == b"\0c\0e\0\0"


@pytest.mark.parametrize(("other", "offset"), [(b"abcd", None), (b"abXd", 2), (b"abc", 3), (b"abcde", 4)])
def test_first_difference(other, offset):
    assert first_difference([b"ab", b"cd"], Blob.of(other)) == offset

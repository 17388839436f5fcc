"""Outputs hold large strings apart, and must still read as one run of bytes."""

import random

import pytest

from binschema import Limits
from binschema.errors import Fault
from binschema.runtime.blob import LARGE, Blob, Filler, first_difference, masked
from binschema.runtime.encode import overlap
from binschema.runtime.encode.output import Rank
from binschema.runtime.encode.state import Writing


def piece(rng):
    size = rng.choice([1, 5, 300, LARGE, LARGE + 7])
    return rng.choice([rng.randbytes(size), Blob(rng.randbytes(size + 9), 9, size + 9), Blob(Filler(7), 0, size)])


def assert_reads_as(out, wanted, rng):
    assert out.size() == len(wanted)
    for start, stop in [(0, len(wanted)), *(sorted(rng.choices(range(len(wanted)), k=2)) for _ in range(8))]:
        assert out.read(start, stop) == wanted[start:stop]


@pytest.mark.parametrize("seed", range(15))
def test_appending_overwriting_and_rewinding(seed):
    rng, out, wanted = random.Random(seed), Writing({}, {}, Limits()).output(), bytearray()
    for _ in range(8):
        out.add(data := piece(rng))
        wanted += bytes(data)
        start = rng.randrange(len(wanted))
        data = bytes(piece(rng))[: len(wanted) - start]
        out.write_at(start, data)
        wanted[start : start + len(data)] = data
        if rng.random() < 0.3:
            out.rewind(stop := rng.randrange(len(wanted)) + 1)
            del wanted[stop:]
        assert_reads_as(out, wanted, rng)


@pytest.mark.parametrize("seed", range(15))
def test_the_higher_rank_stands_where_writes_overlap(seed):
    rng, cx = random.Random(seed), Writing({}, {}, Limits())
    out, size = cx.output(), 3 * LARGE
    out.add(Blob(Filler(0), 0, size))
    out.mark(0, size, Rank.GAP)
    wanted, ranks = bytearray(size), bytearray(size)
    for rank in rng.sample(list(Rank)[1:], 4):
        new, start = cx.output(), rng.randrange(LARGE)
        new.add(data := bytes(piece(rng)))
        new.mark(0, len(data), rank)
        overlap.merge(cx, out, start, new, len(data), pytest.fail)
        for offset, byte in enumerate(data, start):
            if rank > ranks[offset]:
                wanted[offset], ranks[offset] = byte, rank
    assert_reads_as(out, wanted, rng)


def test_a_write_far_into_a_gap_takes_no_memory():
    out = Writing({}, {}, Limits(fill_size=1 << 20)).output()
    out.add(Blob(Filler(0), 0, 1 << 31))
    out.write_at(1 << 20, b"middle")
    assert out.read((1 << 20) - 1, (1 << 20) + 7) == b"\0middle\0"
    assert (out.size(), len(out)) == (1 << 31, 0)


def test_what_is_written_over_a_gap_counts_as_held_in_memory():
    out = Writing({}, {}, Limits(fill_size=1 << 20)).output()
    out.add(Blob(Filler(0), 0, 1 << 31))
    out.write_at(0, bytes(1 << 20))
    with pytest.raises(Fault, match="fill_size"):
        out.write_at(1 << 20, b"more")


def test_masked_ranges_read_zeros():
    assert b"".join(map(bytes, masked(b"abcdefgh", 1, 7, [(5, 9), (0, 2), (3, 4)]))) == b"\0c\0e\0\0"


@pytest.mark.parametrize(("other", "offset"), [(b"abcd", None), (b"abXd", 2), (b"abc", 3), (b"abcde", 4)])
def test_first_difference(other, offset):
    assert first_difference([b"ab", b"cd"], Blob.of(other)) == offset


@pytest.mark.parametrize("seed", range(15))
def test_writing_over_held_bytes_moves_no_index(seed):
    rng, out, wanted, ends = random.Random(seed), Writing({}, {}, Limits()).output(), bytearray(), [0]
    for _ in range(6):
        out.add(data := piece(rng))
        wanted += bytes(data)
        ends.append(len(wanted))
    held = out.held
    for _ in range(4):
        start, stop = sorted(min(max(end + rng.randint(-2, 2), 0), len(wanted)) for end in rng.choices(ends, k=2))
        wanted[start:stop] = data = rng.randbytes(stop - start)
        out.write_at(start, data)
    assert_reads_as(out, wanted, rng)
    assert out.held == held

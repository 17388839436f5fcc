"""Options, and keeping those that a stream shows, against the compressors' own commands."""

import gzip
import random
import shutil
import subprocess
import zlib

import pytest

from binschema.errors import Code, Fault
from binschema.runtime.codecs import resolve

OLD, NEW = (bytes(random.Random(seed).choices(b"abcd\xe8", k=150_000 + seed)) for seed in (1, 2))


def run(command, data):
    words = command.split()
    if not shutil.which(words[0]):
        pytest.skip(f"{words[0]} is not installed")
    return subprocess.run(words, input=data, capture_output=True, check=True).stdout


@pytest.mark.parametrize(
    ("name", "options", "command", "header"),
    [
        ("xz", {"check": "crc32", "dict_size": 1 << 16}, "xz -T1 -C crc32 --lzma2=dict=64KiB", 24),
        ("xz", {"check": "none", "bcj": "armthumb", "level": 1}, "xz -T1 -C none --armthumb --lzma2=preset=1", 24),
        ("lzma", {"dict_size": 4096, "lc": 1, "lp": 2, "pb": 0}, "xz -F lzma --lzma1=dict=4KiB,lc=1,lp=2,pb=0", 13),
        ("bzip2", {"level": 1}, "bzip2 -1", 10),
        ("lz4", {"checksum": True, "store_size": False}, "lz4 -B4", 7),
        ("zstd", {"checksum": True, "store_size": False, "window": 12}, "zstd --zstd=wlog=12", 6),
    ],
)
def test_options_and_a_stream_that_shows_them_give_the_commands_header(name, options, command, header):
    expected, before = run(command, NEW), run(command, OLD)
    for stored in (resolve(name, options).encode(NEW), resolve(name).encode_after(NEW, before)):
        assert stored[:header] == expected[:header]
        assert run(f"{command.split()[0]} -d", stored) == NEW
    assert resolve(name).holds(before, OLD) and not resolve(name).holds(before, NEW)


@pytest.mark.parametrize("filters", ["--x86=start=16 --lzma2=dict=96KiB,lc=0", "--delta=dist=3 --lzma2=pb=0"])
def test_xz_keeps_its_filters_from_a_block_with_sizes(filters):
    before = run(f"xz -T2 -C sha256 {filters}", OLD)
    assert resolve("xz").encode_after(NEW, before)[:24] == run(f"xz -T1 -C sha256 {filters}", NEW)[:24]


def test_lzma_keeps_stating_its_size():
    stored = resolve("lzma").encode_after(NEW, resolve("lzma", {"store_size": True}).encode(OLD))
    assert int.from_bytes(stored[5:13], "little") == len(NEW)
    assert resolve("lzma").decode(stored + b"more", 1 << 20) == (NEW, len(stored))


@pytest.mark.parametrize(("level", "window"), [(1, 15), (9, 10), (6, 12)])
def test_zlib(level, window):
    expected = zlib.compress(NEW, level, window)
    assert resolve("zlib", {"level": level, "window": window}).encode(NEW) == expected
    assert resolve("zlib").encode_after(NEW, zlib.compress(OLD, level, window)) == expected


def test_gzip_keeps_its_name_and_time_but_no_index():
    header = bytes.fromhex("1f8b 08 1e 78563412 04 03") + b"\2\0ix" + b"name\0comment\0"
    before = header + zlib.crc32(header).to_bytes(4, "little")[:2] + gzip.compress(OLD, 1)[10:]
    stored = resolve("gzip").encode_after(NEW, before)
    assert stored.startswith(bytes.fromhex("1f8b 08 1a 78563412 04 03") + b"name\0comment\0")
    assert zlib.decompress(stored, 31) == NEW


def test_heatshrink_and_lz4_blocks_are_their_libraries():
    import heatshrink2
    import lz4.block

    codec = resolve("heatshrink", {"window": 8, "lookahead": 5})
    assert codec.encode(NEW) == heatshrink2.compress(NEW, window_sz2=8, lookahead_sz2=5)
    assert codec.decode(codec.encode(NEW), len(NEW))[0] == NEW
    assert lz4.block.decompress(resolve("lz4-block", {"level": 9}).encode(NEW), len(NEW)) == NEW


@pytest.mark.parametrize("name", ["zlib", "gzip", "bzip2", "lzma", "lzma2", "xz", "lz4", "zstd"])
def test_a_stream_that_shows_nothing_is_replaced(name):
    codec = resolve(name)
    for before in (b"", b"not a stream of any kind", codec.encode(b"")):
        assert codec.decode(codec.encode_after(b"new", before), 3)[0] == b"new"


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("zlib", {"levle": 1}, "no option `levle`; did you mean `level`"),
        ("zlib", {"level": 10}, "`level` of zlib must be an integer from 0 to 9, not 10"),
        ("cobs", {"level": 1}, "it has none"),
        ("xz", {"check": "md5"}, "one of none, crc32, crc64, sha256"),
        ("xz", {"lc": 4, "lp": 4}, "refuses these options"),
        ("lz4", {"checksum": 2}, "true or false"),
        ("xor", {}, "needs a `key`"),
        ("xor", {"key": b""}, "empty"),
        ("xor", {"key": 256}, "bytes, or a number from 0 to 255"),
        ("hdlc", {"escape": 0x5E}, "would become the flag"),
        ("heatshrink", {"window": 4}, "must be less than its window"),
    ],
)
def test_bad_options(name, options, cause):
    with pytest.raises(Fault, match=cause) as caught:
        resolve(name, options).encode(b"x")
    assert caught.value.code == Code.BAD_ARGUMENT

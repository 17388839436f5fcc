"""Codecs against the standard library's readers and the normand package."""

import bz2
import gzip
import lzma
import random
import sys
import zlib
from compression import zstd

import lz4.frame
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import binschema
from binschema.errors import Code, Fault
from binschema.runtime.codecs import SHORT_NAMES, families, resolve, texts

READERS = {
    "zlib": zlib.decompress,
    "deflate": lambda data: zlib.decompress(data, -15),
    "gzip": gzip.decompress,
    "bzip2": bz2.decompress,
    "lzma": lambda data: lzma.decompress(data, lzma.FORMAT_ALONE),
    "xz": lambda data: lzma.decompress(data, lzma.FORMAT_XZ),
    "lzma2": lambda data: lzma.decompress(data, lzma.FORMAT_RAW, filters=[{"id": lzma.FILTER_LZMA2}]),
    "lz4": lz4.frame.decompress,
    "zstd": zstd.decompress,
}
CODECS = [name for name, family in families().items() if not family.required]
TEXT_CODECS = list(texts.FAMILIES)
PLAIN = b"tab\there \n" + bytes(10) + random.Random(1).randbytes(5000).replace(b"\r", b"r")
PLENTY = 1 << 70


@pytest.mark.parametrize("plain", [b"", PLAIN], ids=["empty", "full"])
@pytest.mark.parametrize("name", READERS)
def test_a_stream_ends_by_itself(name, plain):
    codec = resolve(name)
    stored = codec.encode(memoryview(plain))
    assert READERS[name](stored) == plain
    assert codec.decode(stored, len(plain)) == (plain, len(stored))
    assert codec.decode(memoryview(stored + stored + bytes(9000)), PLENTY) == (plain, len(stored))


def test_the_codecs_that_say_they_end_by_themselves_are_those():
    assert {name for name, family in families().items() if family.ends_itself} == set(READERS)


@pytest.mark.parametrize("name", [*READERS, "heatshrink"])
def test_a_bomb_stops_at_the_limit(name):
    codec = resolve(name)
    assert codec.decode(codec.encode(bytes(1 << 20)), 1000)[0] == bytes(1001)


def test_an_lz4_block_beyond_the_limit_is_refused():
    codec = resolve("lz4-block")
    with pytest.raises(Fault, match="exceeds the limit decompressed_size"):
        codec.decode(codec.encode(bytes(1 << 20)), 1000)
    assert len(codec.decode(codec.encode(bytes(1 << 20)), 1 << 20)[0]) == 1 << 20


@pytest.mark.parametrize(("name", "library"), [("lz4", "lz4"), ("lz4-block", "lz4"), ("heatshrink", "heatshrink2")])
def test_a_missing_library_says_what_to_install(name, library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(Fault, match=r"pip install 'binschema\[codecs\]'"):
        resolve(name)


@pytest.mark.parametrize("name", READERS)
def test_a_broken_stream(name):
    codec = resolve(name)
    for data, code in [
        (codec.encode(PLAIN)[:-1], Code.TRUNCATED),
        (b"", Code.TRUNCATED),
        (b"\x7f" * 40, Code.BAD_DATA),
    ]:
        with pytest.raises(Fault, match=name) as caught:
            codec.decode(data, PLENTY)
        assert caught.value.code == code


def test_gzip_holds_no_time_or_system():
    assert resolve("gzip").encode(PLAIN)[:10].hex() == "1f8b08000000000002ff"


@pytest.mark.parametrize("name", [*SHORT_NAMES, *SHORT_NAMES.values()])
def test_same_bytes_as_normand(name):
    normand = pytest.importorskip("normand")
    for plain in (PLAIN[:201] + b"\r\n", b"a\r\nb\nc"):
        expected = normand.parse(f"!t {SHORT_NAMES.get(name, name)} {plain.hex()} !end").data
        assert binschema.loads(f"!t {name} {plain.hex()} !end", "normand").encode() == expected


PIECES = st.sampled_from([b"\r", b"\n", b"\r\n", b" ", b"\t", b"=", b".", b"\0" * 4, b"a" * 73]) | st.binary(max_size=3)


@pytest.mark.parametrize("name", CODECS)
@settings(max_examples=40)
@given(st.lists(PIECES, max_size=12).map(b"".join))
@example(b"a\r\nb\nc")
def test_every_codec_gives_back_what_it_was_given(name, plain):
    codec = resolve(name)
    if name.endswith("85p") and len(plain) % 4:
        with pytest.raises(Fault, match="padding"):
            codec.encode(plain)
    else:
        stored = codec.encode(plain)
        assert codec.decode(stored, PLENTY) == (plain, len(stored))


def test_quoted_printable_keeps_lines_where_it_can():
    assert resolve("quopri").encode(b"a\nb\n") == b"a\nb\n"


@pytest.mark.parametrize("name", TEXT_CODECS)
def test_text_round_trip(name):
    codec = resolve(name)
    stored = codec.encode(PLAIN)
    assert codec.decode(memoryview(stored), PLENTY) == (PLAIN, len(stored))
    assert codec.decode(stored, 9)[0] == PLAIN[:10]


@pytest.mark.parametrize("name", [name for name in TEXT_CODECS if not name.startswith("quopri")])
def test_foreign_characters_are_not_skipped(name):
    with pytest.raises(Fault, match=name):
        resolve(name).decode(b"\x80" + resolve(name).encode(b"hello"), PLENTY)


def test_base64_may_have_line_breaks():
    assert resolve("base64").decode(b"aGVs\r\nbG8=\n", PLENTY) == (b"hello", 11)


@pytest.mark.parametrize(("name", "digits"), [("bits_be", b"0000000111000000"), ("bits_le", b"1000000000000011")])
def test_bits(name, digits):
    codec = resolve(name)
    assert codec.decode(b"\x01\xc0", 16) == (digits, 2)
    assert codec.decode(b"\x01\xc0\x00", 8)[0] == digits[:9]
    assert codec.encode(digits) == b"\x01\xc0"
    assert (codec.encode(b""), codec.decode(b"", 0)) == (b"", (b"", 0))
    with pytest.raises(Fault, match="3 bits"):
        codec.encode(b"101")
    with pytest.raises(Fault, match="0 or 1"):
        codec.encode(b"1_000000")


def test_unknown_codec():
    with pytest.raises(Fault, match="did you mean `zlib`"):
        resolve("ZLIB")


@pytest.mark.parametrize(("fill", "stored"), [(0, b"YWI=\0\0"), (0x20, b"YWI=  "), (0xFF, None)])
def test_fill_after_base64_decodes_or_is_refused(fill, stored):
    schema = binschema.loads(f'struct main {{ data: [u8] @size(6) @fill({fill}) @codec("base64"); }}')
    if stored is None:
        with pytest.raises(binschema.EncodeError, match="would not decode again"):
            schema.encode({"data": b"ab"})
    else:
        assert schema.encode({"data": b"ab"}) == stored
        assert schema.decode(stored)["data"] == b"ab"

"""Decoded data as Normand text: it reads well, and both implementations give the same bytes back."""

import struct
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import binschema
from binschema import normand
from binschema.formats.values.normand_text import write
from binschema.model.types import Text
from binschema.report import Entry, Report, Trace

original = pytest.importorskip("normand")

BITS = """
[$default byte_order: "BigEndian"]
enum Mode:
  IDLE = 0
  RUN = 2
struct Packet:
  0 [+2] bits:
    0 [+4] UInt low
    4 [+4] Int delta
    8 [+2] Mode mode
    10 [+1] Flag ready
  2 [+2] UInt whole
  3 [+1] UInt half
  6 [+1] Bcd digits
  7 [+4] Float ratio
"""


def checked(data, trace):
    text = write(data, trace)
    assert original.parse(text).data == data
    assert normand.parse(text).data == data
    return [" ".join(line.split()) for line in text.splitlines()]


def lines(schema, data, language="delbin"):
    return checked(data, binschema.loads(schema, language=language).trace(data))


def test_numbers_strings_and_bytes():
    schema = "@endian = big; struct s { magic: [u8; 8]; n: i16; crc: u32; xs: [u16; 2]; raw: [u8; 40]; }"
    data = b'a"b\\cd\0\0' + struct.pack(">hIHH", -2, 0xDEADBEEF, 0, 7) + bytes(range(18)) + b"\xff" * 22 + b"\x99"
    assert lines(schema, data) == [
        r'"a\"b\\cd" 00 00 # magic',
        "[-2 : 16be] # n",
        "[0xdeadbeef : 32be] # crc = 3735928559",
        "[0 : 16be] # xs[0]",
        "[7 : 16be] # xs[1]",
        "00 01 02 03 04 05 06 07 08 09 0a 0b 0c 0d 0e 0f # raw",
        "10 11",
        "ff * 22",
        "99 # (no field)",
    ]


def test_bit_fields_overlaps_and_gaps():
    assert lines(BITS, bytes.fromhex("86f1 0102 aabb 42 3dcccccd"), "emboss") == [
        "{bits = 1} # low",
        "{bits = bits | 15 << 4} # delta = -1",
        "{bits = bits | 2 << 8} # mode = RUN",
        "{bits = bits | 1 << 10} # ready = True",
        "{bits = bits | 0x8000} # (no field)",
        "[bits : 16be] # (the fields above)",
        "[258 : 16be] # whole",
        "# half = 2 (overlaps)",
        "aa bb # (no field)",
        "42 # digits = 42",
        "[0.1 : 32be] # ratio",
    ]


def test_data_that_does_not_decode_is_kept():
    assert lines("struct s { a: u8; b: u32; }", b"\1\2\3") == ["[1 : 8] # a", "02 03 # (not decoded)"]


def test_compressed_fields_are_written_as_stored():
    stored = zlib.compress(b"\1\2", 1)
    schema = 'struct inner { a: u8; b: u8; } struct main { n: u8; body: inner @size(n) @codec("zlib"); }'
    assert lines(schema, bytes([len(stored)]) + stored)[1] == f"{stored.hex(' ')} # body (as stored)"


@settings(max_examples=40)
@given(st.text(), st.text(), st.sampled_from(["utf-8", "utf-16-le", "utf-32-be", "utf-16", "utf-7"]))
def test_names_and_text_stay_text(name, value, encoding):
    name, data = f"a# ff\n00{name}", value.encode(encoding) + b"\0"
    entry = Entry(name, (name,), 0, len(data), value, "value", Text(encoding=encoding))
    assert all(line.isprintable() for line in checked(data, Trace(None, Report(()), (entry,))))


def test_any_bytes_come_back():
    schemas = [
        binschema.loads(BITS, language="emboss"),
        binschema.loads("struct s { a: uleb128; b: sleb128; c: f32; d: f64; }"),
    ]

    @settings(max_examples=60)
    @given(st.lists(st.sampled_from(b"\0\x80\xff\x7f\xf0\x40a"), max_size=20).map(bytes))
    def comes_back(data):
        for schema in schemas:
            checked(data, schema.trace(data))

    comes_back()

"""Ending fields and looking ahead, where golden cases cannot say it: streams, traces, samples and mistakes."""

import io
import zipfile

import pytest

import binschema
from binschema.testing.sampling import random_roundtrips

NOTES = "struct note { tag: u8 = 0xAA; v: u8; } struct main { notes: [note] @while(@peek(u8) == 0xAA); end: u8; }"


def test_a_peek_in_a_stream_waits_for_its_byte():
    reader = binschema.loads(NOTES).reader()
    assert reader.feed(b"\xaa\x01") == []
    assert [frame.value for frame in reader.feed(b"\x05")] == [{"notes": [{"tag": 0xAA, "v": 1}], "end": 5}]


def test_the_end_of_a_stream_ends_an_array_that_peeks():
    reader = binschema.loads("struct main { head: u8; words: [u16] @while(@peek(u32) > 0); }").reader()
    assert reader.feed(b"\x07") == []
    assert [frame.value for frame in reader.close()] == [{"head": 7, "words": []}]


@pytest.mark.parametrize(
    "members", ["a: [u8; @remaining];", "a: u8 @at(@end - 1);", "if @remaining { a: u8; }", "a: u32 @trim(1);"]
)
def test_a_stream_has_no_end_outside_a_window(members):
    with pytest.raises(binschema.SchemaError, match="cannot show where a frame ends"):
        binschema.loads(f"struct main {{ {members} }}").reader()
    schema = binschema.loads(f"struct body {{ {members} }} struct main {{ n: u8; body: body @size(n); }}")
    reader = schema.reader()
    frames = [frame.value for byte in b"\x01\x07\x01\x08" for frame in reader.feed(bytes([byte]))]
    assert frames == [schema.decode(b"\x01\x07"), schema.decode(b"\x01\x08")]


def test_a_terminator_is_traced_under_no_index():
    entries = binschema.loads('struct main { lines: [cstr] @terminator(""); }').trace(b"a\0\0").entries
    assert [(entry.keys, entry.offset) for entry in entries[1:]] == [(("lines", 0), 0), (("lines", "$terminator"), 2)]


def test_looking_ahead_sees_what_follows_a_patch_and_a_payload():
    schema = binschema.loads("struct main { n: u8; if @peek(u8) == 1 { one: u8; } }")
    assert schema.patch(b"\x05\x02", {"n": 6}) == b"\x06\x02"
    assert schema.encode({"n": 6}, sections={"rest": b"\x02"}, payload="rest") == b"\x06\x02"
    with pytest.raises(binschema.EncodeError, match="would decode as"):
        schema.encode({"n": 6}, sections={"rest": b"\x01"}, payload="rest")


def test_a_large_output_is_read_back_too():
    schema = binschema.loads("struct main { ones: [u16] @while(@peek(u8) == 1); body: [u8]; }")
    with pytest.raises(binschema.EncodeError, match="ones"):
        schema.encode({"body": b"\x01" + bytes(17 << 20)})


def test_a_zip_directory_is_found_from_the_end():
    schema = binschema.loads("""
        struct end { magic: u32 = 0x06054B50; disks: u32; here: u16 = count; count: u16; size: u32; at: u32; n: u16; }
        struct entry {
            magic: u32 = 0x02014B50; a: [u8; 24]; n: u16; b: [u8; 16]; name: str(n);
        }
        struct main { end: end @at(@end - 22); entries: [entry; end.count] @at(end.at); }""")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.txt", "one")
        archive.writestr("b.txt", "two")
    tree = schema.decode(file.getvalue())
    assert [entry["name"] for entry in tree["entries"]] == ["a.txt", "b.txt"]
    assert schema.encode(tree) == file.getvalue()
    patched = schema.patch(file.getvalue(), {"entries[0].name": "c.txt"})
    assert zipfile.ZipFile(io.BytesIO(patched)).namelist() == ["c.txt", "b.txt"]


def test_the_sampler_meets_a_peek():
    schema = binschema.loads("struct main { words: [u8] @while(@peek(u8) == 5); end: u8; }")
    samples = list(random_roundtrips(schema, 10))
    assert all(sample.ok for sample in samples) and max(len(sample.data) for sample in samples) > 2


def test_the_callers_own_peek_wins():
    schema = binschema.loads("struct main { a: u8; b: u8 = @peek(a); }", functions={"peek": lambda a: a + 1})
    assert schema.encode({"a": 1}) == b"\x01\x02"


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ("a: u8 = @peek(cstr);", "fixed size"),
        ("a: u8 = @peek(1 + 2);", "takes one type"),
        ("a: u8 = @peek(nothing);", "no type called"),
        ("let n = @remaining + @sizeof(a); a: cstr;", "a `let` of its own"),
        ("a: u16 @endian(@peek(u8) ? big : little);", "look once"),
        ("a: u8 @terminator(0);", "ends a `[T]`"),
        ("a: [u8] @terminator(256);", "constant byte"),
        ('a: str @terminator("");', "constant byte"),
        ("a: [u16] @terminator(0) @until(this == 1);", "cannot have"),
        ("a: [u16; 2] @while(true);", "has no count"),
        ("a: [u8] @trim(1);", "could not be read back"),
        ("a: u32 @trim(-1);", "cannot be -1"),
    ],
)
def test_mistakes(members, words):
    with pytest.raises(binschema.SchemaError) as raised:
        binschema.loads(f"struct main {{ {members} }}")
    assert words in str(raised.value)


def test_a_view_ends_an_array_that_peeks_past_the_window():
    view = binschema.loads("struct main { words: [u16] @while(@peek(u8) == 1); }").view(b"\x01\x00\x01\x02")
    assert list(view["words"]) == [1, 0x201]

"""A patch keeps the values that it does not set, or is refused."""

import pytest

import binschema

ROW = "struct row { at: u8; n: u8; data: [u8; n] @at(at) @in(@root); }"
VIEW = "at: u8; name: cstr; body: [u8; 6]; version: u16be @at(at);"


def patch(members, data, changes):
    return binschema.loads(f"{ROW} struct pair {{ x: u8; y: u8; }} struct main {{ {members} }}").patch(data, changes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("members", "before", "changes", "after"),
    [
        ("t: u8; h: u8; a: [u8; h]; b: u8 @size(t - h);", b"\4\1aXJK", {"a": b"abc"}, b"\6\3abcXJK"),
        ("z: u8; a: cstr @size(z); b: u8 @size(z);", b"\4abc\0XJKL", {"a": "a"}, b"\4a\0\0\0XJKL"),
        ("t: u8; a: cstr; b: pair @size(t - @offsetof(b));", b"\7a\0XYJK", {"a": "abc"}, b"\x09abc\0XYJK"),
        ("t: u8; h: u8; a: [u8; h]; b: str(t - h);", b"\4\2abcd", {"a": b""}, b"\2\0cd"),
        ("n: u8; b: [u8] @size(n);", b"\2ab", {"n": 3}, b"\3ab\0"),
        (VIEW, b"\5x\0..ab..", {"name": "xyz"}, b"\7xyz\0..ab.."),
        (VIEW, b"\7xyz\0..ab..", {"name": "x"}, b"\5x\0..ab.."),
        (VIEW, b"\5x\0..ab..", {"name": "xyz", "version": 0x5859}, b"\7xyz\0..XY.."),
        (VIEW, b"\5x\0..ab..", {"name": "xyz", "body": b"123456"}, b"\7xyz\0" b"123456"),
        ("name: cstr; r: row; b: [u8];", b"x\0\6\2..ab..", {"name": "xyz"}, b"xyz\0\x08\2..ab.."),
        ("k: u8; if k { v: u8; } else { v: u16be; }", b"\1\7", {"k": 0}, b"\0\0\7"),
        ("k: u8; if k { v: str(4); } else { v: [u8; 2]; }", b"\1cafe", {"k": 0, "v": "cafe"}, b"\0\xca\xfe"),
        ("k: u8; if k { a: u8; }", b"\1\7", {"k": 0}, b"\0"),
        ("k: u8; if k { a: u8; } else { b: u8 @default(9); }", b"\1\7", {"k": 0}, b"\0\x09"),
        ("k: u8; if k { v: f32be; } else { v: u8; }", b"\0\2", {"k": 1}, b"\1\x40\0\0\0"),
        ("n: u8; s: str(n);", b"\4a\xc0\x80b", {"s": "x"}, b"\1x"),
        ("n: u8; s: str(n);", b"\4a\xc0\0\0", {"s": "x"}, b"\4x\0\0\0"),
        ("n: u8; p: pair @size(n);", b"\4abXY", {"n": 6}, b"\6abXY\0\0"),
        ("p: pair;", b"\1\2", {"p": {"y": 9}, "p.x": 7}, b"\7\x09"),
        ("b: [u8; 2];", b"ab", {"b[0]": 1, "b[1]": 2}, b"\1\2"),
    ],
)
def test_what_is_not_set_is_kept(members, before, changes, after):
    assert patch(members, before, changes) == after


@pytest.mark.parametrize(
    ("members", "before", "changes", "cause"),
    [
        ("a: u8; b: u8; n: u8; x: [u8; n] @at(b); y: [u8] @at(a);", b"\3\0\0PIX", {"x": b"abcd"}, "y: .* decode as"),
        ("n: u8; a: [u8; n]; b: [u16] @size(n);", b"\2abcd", {"a": b"xxxx"}, "b: .* an array of 2"),
        ("n: u8; a: [u8; n]; b: [u8] @size(n);", b"\2abcd", {"a": b"xxxx"}, "b: this would gain 2 bytes"),
        ("k: u8; if k { a: [u8]; }", b"\0TAIL", {"k": 1, "a": b"x"}, "run on into the 4 bytes"),
        ("k: u8; if k { a: cstr; } else { a: str; }", b"\1ab\0TAIL", {"k": 0}, "run on into the 4 bytes"),
        ("k: u8; n: u8; if k { v: str(n); } else { v: [u8; n]; }", b"\1\4cafe", {"k": 0}, "v: .* another type"),
        ("k: u8; if k { v: [cstr; 1]; } else { v: [u16; 1]; }", b"\x0112\0", {"k": 0}, r"v\[0\]: .* another type"),
        ("p: pair;", b"\1\2", {"p.x": 7, "p": {"y": 9}}, "replace `p.x`"),
        ("a: [u16; 2];", b"abcd", {"a[-1]": 1, "a[1]": 2}, r"replace `a\[-1\]`"),
    ],
)
def test_what_cannot_be_kept_is_refused(members, before, changes, cause):
    with pytest.raises(binschema.EncodeError, match=cause):
        patch(members, before, changes)


def test_a_blank_field_in_place_of_a_dropped_one_draws_a_warning():
    with pytest.warns(binschema.SchemaWarning, match="drops `a`, and `b` .* is blank"):
        patched = patch("k: u8; if k { a: [u8; 2]; } else { b: [u8; 2]; }", b"\1ab", {"k": 0})
    assert patched == b"\0\0\0"


def test_a_new_bit_field_that_clears_spare_bits_draws_a_warning():
    text = "struct Main:\n  0 [+1]  bits:\n    0 [+1]  Flag  on\n    if on:\n      4 [+4]  UInt  level\n"
    with pytest.warns(binschema.SchemaWarning, match="clears the bits 0xf0"):
        assert binschema.loads(text, language="emboss").patch(b"\xf2", {"on": True}) == b"\3"


def test_a_clash_between_rows_names_both():
    schema = binschema.loads(f"{ROW} struct main {{ rows: [row; 2]; }}")
    with pytest.raises(binschema.EncodeError, match=r"rows\[1\].data .* overlaps `rows\[0\].data`"):
        schema.encode({"rows": [{"at": 4, "data": b"xyz"}, {"at": 6, "data": b"c"}]})


@pytest.mark.parametrize(
    ("branches", "old", "path"),
    [
        ("{ v: f16; } else { v: u16be; }", b"\x10\1", "v"),
        ("{ v: u8 @scale(10); } else { v: u8; }", b"\x0e", "v"),
        ("{ v: [f16; 1]; } else { v: [u16be; 1]; }", b"\x10\1", "v[0]"),
    ],
)
def test_another_branch_does_not_round_a_value(branches, old, path):
    with pytest.raises(binschema.EncodeError, match="another type") as caught:
        patch(f"k: u8; if k {branches}", b"\0" + old, {"k": 1})
    assert caught.value.path == path


def test_a_table_that_has_outgrown_its_given_offsets_says_what_to_do():
    schema = binschema.loads(f"{ROW} struct main {{ n: u8; rows: [row; n]; }}")
    with pytest.raises(binschema.EncodeError, match="leave out the offsets"):
        schema.encode({"rows": [*schema.decode(b"\1\3\1a")["rows"], {"data": b"b"}]})


def test_a_table_that_is_set_whole_must_agree_with_its_rows():
    schema = binschema.loads("struct r(n) { d: [u8; n]; } struct main { sizes: [u8; 2]; rows: [r(sizes[@index]); 2]; }")
    with pytest.raises(binschema.EncodeError, match=r"from `sizes\[0\]`"):
        schema.patch(b"\1\1ab", {"sizes": [3, 3]})


def test_an_empty_member_is_no_view_of_the_field_at_its_offset():
    schema = binschema.loads("[1]<uint8; :n> goto (2) { [n]<byte; :d> } [1]<uint8; :a> [1]<uint8; :b>", "ffdl")
    with pytest.raises(binschema.EncodeError, match="from 2 to 90"):
        schema.patch(b"\0\1\2", {"d": b"Z"})


def test_a_view_does_not_cut_off_what_it_lies_in():
    schema = binschema.loads("struct main { xs: [u8] @until(this == 0); tail: u8; w: u16 @at(1); }")
    with pytest.raises(binschema.EncodeError, match="lose 4 bytes"):
        schema.patch(bytes([1, 2, 3, 4, 5, 0, 0]), {"w": 0})


def test_bytes_that_are_set_through_a_hidden_struct_are_not_resized():
    text = "struct { .n <- uint8; .d <- (in.x) <- struct { .k <- uint8; .x <- known_length(.k + .n); }; }"
    with pytest.raises(binschema.EncodeError):
        binschema.loads(f"transform main = {text};", "bithenge").patch(b"\1\2abc", {"n": 0, "d": b""})


def test_a_blank_new_member_does_not_clear_bytes_that_no_field_owns():
    schema = binschema.loads("struct main { n: u8; if n { d: [u8; n] @at(1); } last: u8 @at(2); }")
    assert schema.patch(b"\0\0z", {"n": 1}) == b"\1\0z"
    with pytest.raises(binschema.EncodeError, match="the 1 byte at offset 1"):
        schema.patch(b"\0Xz", {"n": 1})

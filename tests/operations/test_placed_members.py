"""Members with offsets of their own: inferring those, and patching around them."""

import pytest

import binschema

TWO_NAMES = "struct s { o1: u8; o2: u8; a: cstr @at(o1); b: cstr @at(o2); }"


def test_an_inferred_offset_is_aligned_like_its_member():
    assert binschema.loads("struct s { o: u8; a: u8 @at(o) @align(4); }").encode({"a": 1}) == b"\4\0\0\0\1"


def test_a_table_of_offsets_and_lengths_is_inferred():
    schema = binschema.loads("""
        struct entry { o: u8; n: u8; }
        struct s { t: [entry; 2]; a: [u8; t[0].n] @at(t[0].o); b: [u8; t[1].n] @at(t[1].o); }""")
    assert schema.encode({"a": b"ab", "b": b"c"}) == b"\4\2\6\1abc"


@pytest.mark.parametrize(
    ("text", "before", "changes", "after"),
    [
        (TWO_NAMES, b"\2\4a\0b\0", {"a": "long"}, b"\6\4\0\0b\0long\0"),
        (TWO_NAMES, b"\2\4a\0b\0", {"b": "long"}, b"\2\4a\0long\0"),
        (TWO_NAMES, b"\2\2a\0", {"a": "x"}, b"\4\2a\0x\0"),
        ("struct s { o: u8; n: u8; d: [u8; n]; e: u8 @at(o); }", b"\3\1a\7", {"d": b"abc"}, b"\5\3abc\7"),
    ],
)
def test_a_patch_moves_what_would_come_to_overlap(text, before, changes, after):
    assert binschema.loads(text).patch(before, changes) == after


def test_a_patch_over_a_checksum_is_refused():
    schema = binschema.loads("struct s { c: u8 = @sum8(d); d: [u8; 2]; alias: u8 @at(0); }")
    with pytest.raises(binschema.EncodeError, match="would not") as caught:
        schema.patch(b"\2\1\1", {"alias": 9})
    assert caught.value.path == "c"
    assert schema.patch(b"\2\1\1", {"alias": 9}, keep=True) == b"\x09\1\1"


def test_a_checksum_of_a_missing_section_cannot_be_set():
    with pytest.raises(binschema.EncodeError, match=r"@sum8\(image\)"):
        binschema.loads("struct s { c: u8 = @sum8(image); }").patch(b"\0", {"c": 1})

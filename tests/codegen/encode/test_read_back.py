"""What the generator accepts decodes to the values that it was given."""

import pytest

import binschema

LITTLE = '[$default byte_order: "LittleEndian"]\n'


def load(members):
    return binschema.loads(f"struct main {{ {members} }}")


@pytest.mark.parametrize(
    ("members", "values", "message"),
    [
        ("a: [u8] @size(4); k: u8 = @count(a);", {"a": b"a"}, "expected 4, found 1"),
        ("a: [u8] @size(4); b: [u8; @count(a)];", {"a": b"a", "b": b"b"}, "would not decode again"),
        ("a: str @size(4) @fill(32); k: u8 = @count(@bytes(a));", {"a": "a"}, "expected 4, found 1"),
        ("a: str @size(3); b: u8 @at(1);", {"a": "x", "b": 65}, "overlaps `a`"),
        ("a: u16 @size(2) @trim(0); b: u8 @at(1);", {"a": 1, "b": 9}, "overlaps `a`"),
        ("n: u8; a: [u8; n] @at(n - 2) @align(4);", {"a": b""}, "its offset is -2"),
        ('a: str(4) @encoding("shift_jis");', {"a": "a\xa5"}, "xa5' cannot be written"),
    ],
)
def test_values_that_would_read_back_as_others_are_refused(members, values, message):
    with pytest.raises(binschema.EncodeError, match=message):
        load(members).encode(values)


@pytest.mark.parametrize(
    ("members", "values", "data"),
    [
        ("a: str @size(3); b: u8 @at(2);", {"a": "x", "b": 65}, b"x\0A"),
        ('n: u8; a: str(n) @encoding("utf-16le");', {"n": 5, "a": "ab"}, b"\5a\0b\0\0"),
    ],
)
def test_padding_leaves_a_text_as_it_is(members, values, data):
    assert load(members).encode(values) == data
    assert load(members).decode(data)["a"] == values["a"]


def test_a_text_that_is_checked_may_be_filled_with_spaces():
    assert load('a: str @size(3) @fill(32) @requires(this != "");').encode({"a": "x"}) == b"x  "


def test_a_length_in_a_placed_word_is_filled_in():
    text = "struct Main:\n  0 [+1] bits:\n    0 [+4] UInt n\n    4 [+4] UInt v\n  2 [+n * 2] UInt:16[] d\n"
    assert binschema.loads(LITTLE + text, "emboss").encode({"v": 1, "d": [1, 2]}).hex() == "120001000200"


def test_an_argument_that_is_not_used_may_read_an_inferred_field():
    text = (
        "struct Sub(p: Int:32):\n  0 [+1] UInt x\nstruct Main:\n  0 [+1] UInt n\n  let l = n\n  1 [+n] Sub(l + 1) s\n"
    )
    assert binschema.loads(LITTLE + text, "emboss")["Main"].encode({"s": {"x": 7}}) == b"\1\7"


def test_an_empty_array_at_its_parents_offset_is_no_loop():
    schema = binschema.loads("struct n { o: u8; c: u8; kids: [n; c] @at(o) @in(@root); } struct main { top: n; }")
    assert schema.decode(bytes([2, 1, 2, 0]))["top"]["kids"] == [{"o": 2, "c": 0, "kids": []}]
    with pytest.raises(binschema.DecodeError, match="form a loop"):
        schema.decode(bytes([2, 1, 2, 1]))

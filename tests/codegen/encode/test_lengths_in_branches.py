"""Lengths that share their name with a computed field, or that count a text."""

import binschema

SCHEMA = """struct s {
    late: u8;
    if !late { size: u8; body: [u8; size]; } else { body: [u8; 2]; size: u8 = @sizeof(body); }
}"""


def test_each_branch_has_its_own_way_in_one_pass():
    schema = binschema.loads(SCHEMA)
    assert schema.encode({"late": 0, "body": b"abc"}) == b"\0\3abc"
    assert schema.encode({"late": 1, "body": b"ab", "size": 9}) == b"\1ab\2"
    assert schema.patch(b"\0\2ab", {"body": b"a"}) == b"\0\1a"
    assert ".again()" not in schema.to_python()


def test_a_counted_text_is_never_padded():
    schema = binschema.loads("struct s { size: u8 = @count(@bytes(name)); name: str(size); }")
    assert schema.encode({"size": 9, "name": "é"}) == b"\2\xc3\xa9"
    assert schema.encode({"size": 9}) == b"\0"
    assert schema.patch(b"\2ab", {"name": "a"}) == b"\1a"
    assert not schema.verify(b"\2a\0").ok
    assert ".again()" not in schema.to_python()

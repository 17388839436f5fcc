"""`@has_section`, constants that read an outer struct, and `@signed_by`."""

import pytest

import binschema


def test_has_section():
    schema = binschema.loads('struct s { n: u8 @default(@has_section("extra") ? @sizeof(extra) : 9); }')
    assert (schema.encode(), schema.encode(sections={"extra": b"ab"})) == (b"\x09", b"\x02")


def test_a_constant_reads_the_parent_of_where_it_is_used():
    schema = binschema.loads("const N = @parent.n + 1; struct a { m: u8 = N; } struct s { n: u8; a: a; }")
    assert schema.encode({"n": 4}) == b"\x04\x05"
    with pytest.raises(binschema.SchemaError, match="constant integer"):
        binschema.loads("enum e: u8 { A = @parent.n } struct s { n: e; }")


def test_a_patch_warns_of_a_signature_after_the_end():
    schema = binschema.loads("struct seal { mark: u8 = 0xE7; } struct s @signed_by(seal) { n: u8; }")
    with pytest.warns(binschema.SchemaWarning, match="a `seal`, is now stale"):
        assert schema.patch(b"\x01\xe7", {"n": 2}) == b"\x02\xe7"


@pytest.mark.parametrize("name", ["nothing", "u8", "3", "given"])
def test_signed_by_takes_a_struct(name):
    with pytest.raises(binschema.SchemaError, match="takes the name of a struct"):
        binschema.loads(f"struct given(n) {{ }} struct main @signed_by({name}) {{ n: u8; }}")

"""A float that is exactly an integer serves as one."""

import pytest

import binschema

SCHEMA = binschema.loads("""
    enum e: u8 { A, B }
    bits b: u8 { n: 4; f: 1; }
    struct s(p) {
        n: u8; if n & 1 { a: [u16; n]; } o: [u8; 1]; v: uleb128; e: e; b: b; w: u24; x: u8 = ${X} << 1; z: [u8; p];
    }""")


@pytest.mark.parametrize("one", [1.0, "1.0", "+1.00"])
def test_everywhere(one):
    def encode(one):
        values = {"n": one, "a": [one], "o": [one], "v": one, "e": one, "b": {"n": one, "f": 1.0}, "w": one}
        return SCHEMA.encode(values, env={"X": one}, args={"p": one})

    assert encode(one) == encode(1) == bytes.fromhex("01 0100 01 01 01 11 010000 02 00")
    assert SCHEMA.patch(encode(1), {"w": one}, env={"X": one}, args={"p": one}) == encode(1)


@pytest.mark.parametrize("value", [1.5, "1.5", "1.", float("inf"), float("nan"), 2.0**53, -(2.0**53), 1e18])
def test_a_float_that_may_not_be_exact_is_refused(value):
    with pytest.raises(binschema.EncodeError, match="integer"):
        binschema.loads("struct s { a: i64; }").encode({"a": value})


def test_the_largest_exact_ones():
    schema = binschema.loads("struct s { a: u64; }")
    assert schema.decode(schema.encode({"a": 2.0**53 - 1})) == {"a": 2**53 - 1}
    assert schema.decode(schema.encode({"a": f"{2**64 - 1}.0"})) == {"a": 2**64 - 1}


def test_a_variable_keeps_the_sign_of_zero():
    assert binschema.loads("struct s { a: f32be = ${X} * 1.0; }").encode({}, env={"X": -0.0}) == b"\x80\0\0\0"


def test_a_limit():
    assert binschema.loads("struct s {}", limits=binschema.Limits(output_size=1e9)).limits.output_size == 10**9

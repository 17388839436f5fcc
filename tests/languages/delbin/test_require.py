"""`require`: a check that nothing gets past."""

import pytest

import binschema

VERSIONED = 'struct s { version: u8; require version == 1, "only version 1 is supported"; body: u8; }'


def test_it_passes_what_is_supported():
    schema = binschema.loads(VERSIONED)
    assert schema.decode(schema.encode({"version": 1, "body": 7})) == {"version": 1, "body": 7}


@pytest.mark.parametrize(
    "call",
    [
        lambda schema: schema.decode(b"\2"),
        lambda schema: schema.decode(b"\2\0", verify=False),
        lambda schema: schema.patch(b"\2\0", {"version": 1}),
        lambda schema: schema.encode({"version": 2}, keep=True),
    ],
)
def test_it_stops_every_operation(call):
    with pytest.raises(binschema.Error, match="only version 1 is supported"):
        call(binschema.loads(VERSIONED))


def test_it_sees_an_inferred_length():
    schema = binschema.loads("struct s { size: u8; require size > 0 && size < 3; body: [u8; size]; }")
    assert schema.encode({"body": b"ab"}) == b"\2ab"
    with pytest.raises(binschema.EncodeError):
        schema.encode({"body": b"abc"})


def test_it_works_in_bits():
    schema = binschema.loads('bits b: u8 { locked: 1; require !locked, "it is locked"; }')
    assert schema.decode(b"\0") == {"locked": False}
    with pytest.raises(binschema.DecodeError, match="it is locked"):
        schema.decode(b"\1", verify=False)


def test_it_cannot_wait_for_a_later_member():
    with pytest.raises(binschema.SchemaError):
        binschema.loads("struct s { require a == 1; a: u8; }")


def test_a_field_may_be_called_require():
    assert binschema.loads("struct s { require: u8; }").decode(b"\1") == {"require": 1}


def test_it_can_search_with_contains():
    text = 'struct s { body: [u8]; require !@contains(body, "no"); }'
    assert binschema.loads(text).decode(b"n o") == {"body": b"n o"}
    with pytest.raises(binschema.DecodeError):
        binschema.loads(text).decode(b"a note")
    assert binschema.loads(text, functions={"contains": lambda *_: False}).decode(b"no") == {"body": b"no"}

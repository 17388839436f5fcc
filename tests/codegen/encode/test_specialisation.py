"""Code that the inputs or a default rule out is not written, and that changes no result."""

import zlib

import pytest

import binschema
from binschema.runtime.encode.state import Writing

MODES = """
struct main {
    a: u8;
    if @present(${WIDE}) { b: u16le @align(2); } else if @has_section("extra") { c: u8 = @sizeof(extra); }
    size: u8 @align(2) = @sizeof(@self);
}
"""
ROWS = """
struct row { a: u8; b: u8 @default(${B:-7}); if a > 1 { c: u8; } }
struct main { rows: [row] @default([{%s: it} for it in [1, 2]]); }
"""


def test_one_schema_serves_each_choice_of_inputs_in_turn():
    schema = binschema.loads(MODES)
    for _ in range(2):
        assert schema.encode({"a": 1}) == bytes([1, 0, 3])
        assert schema.encode({"a": 1, "b": 2}, env={"WIDE": 0}) == bytes([1, 0, 2, 0, 5])
        assert schema.encode({"a": 1}, sections={"extra": b"abcde"}) == bytes([1, 5, 3])


def test_a_value_for_a_branch_that_is_left_out_is_refused():
    with pytest.raises(binschema.EncodeError, match="its condition does not hold") as caught:
        binschema.loads(MODES).encode({"b": 2})
    assert caught.value.path == "b"


@pytest.mark.parametrize(("data", "env"), [(bytes([1, 0xEE, 3]), {}), (bytes([1, 0xDD, 2, 0, 5]), {"WIDE": 1})])
def test_padding_is_kept_beside_a_branch_that_is_left_out(data, env):
    schema = binschema.loads(MODES)
    assert schema.encode(schema.decode(data, env=env), env=env) == data


def test_a_test_that_can_fail_is_still_made():
    schema = binschema.loads("struct main { if ${N} > 1 && @present(${M}) { a: u8; } }")
    with pytest.raises(binschema.EncodeError, match="`N` is not given"):
        schema.encode()


def test_a_member_of_a_decided_branch_can_be_read_later():
    text = "struct main { if @present(${A}) { n: u8 = 1; } else { n: u8 = 2; } if !@present(${A}) { m: u8 = n; } }"
    assert [binschema.loads(text).encode(env=env) for env in ({}, {"A": 1})] == [b"\2\2", b"\1"]


def test_a_default_from_a_variable_follows_each_run():
    schema = binschema.loads(ROWS % "a")
    assert schema.encode() == bytes([1, 7, 2, 7, 0])
    assert schema.encode(env={"B": 9}) == bytes([1, 9, 2, 9, 0])
    assert schema.encode({"rows": [{"b": 3}, {}]}) == bytes([0, 3, 0, 7])


@pytest.mark.parametrize(("key", "message"), [("d", "no such field"), ("c", "its condition does not hold")])
def test_a_wrong_key_in_a_default_is_refused(key, message):
    with pytest.raises(binschema.EncodeError, match=message) as caught:
        binschema.loads(ROWS % key).encode()
    assert caught.value.path == f"rows[0].{key}"


def test_a_constraint_that_looks_ahead_costs_no_second_pass(monkeypatch):
    monkeypatch.setattr(Writing, "restart", lambda _: pytest.fail("the output was written again"))
    schema = binschema.loads("struct row { assert @peek(u8) < @remaining; a: u8; } struct main { rows: [row]; }")
    assert schema.encode({"rows": [{"a": 2}, {"a": 1}, {"a": 0}]}) == b"\2\1\0"
    with pytest.raises(binschema.EncodeError, match="2 < 2 is false") as caught:
        schema.encode({"rows": [{"a": 2}, {"a": 2}, {"a": 0}]})
    assert caught.value.path == "rows[1]"


@pytest.mark.filterwarnings("ignore:.*as zeros")
def test_a_checksum_reads_no_zeros_for_that_of_a_branch_that_is_left_out():
    schema = binschema.loads(
        "struct part(on) { tag: u8; if on { one: u32be = @crc32(@self); } else { other: u32be = @crc32(@self); } }"
        "struct main { part: part(true); }"
    )
    assert schema.encode({"part": {"tag": 1}}) == b"\1" + zlib.crc32(b"\1\0\0\0\0").to_bytes(4)


def test_a_default_follows_the_inputs_that_choose_it():
    schema = binschema.loads(
        'struct main { a: u8 @default(@present(${A}) ? ${A} : @has_section("s") ? @sizeof(s) : 9); b: u8 = a + 1; }'
    )
    assert schema.encode() == bytes([9, 10])
    assert schema.encode(sections={"s": b"abc"}) == bytes([3, 4])
    assert schema.encode(env={"A": 5}, sections={"s": b"abc"}) == bytes([5, 6])
    assert schema.encode({"a": 1}, env={"A": 5}) == bytes([1, 2])

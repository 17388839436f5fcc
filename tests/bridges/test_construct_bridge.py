"""Schemas inside construct formats, and construct objects inside schemas."""

import gzip
import json
import os
import pickle

import construct as c
import pytest

import binschema
from binschema.testing.sampling import random_roundtrips

MESSAGE = binschema.loads("struct message { size: u8; body: [u8; size]; sum: u8 = @sum8(body); }")
POINT = binschema.loads("struct point { x: u8; items: u16; }")
TWO_MESSAGES = b"\x02\x01\x02\x03" + b"\x00\x00"


def test_every_schema_parses_and_builds(any_schema, samples):
    for sample in samples:
        inner = any_schema.to_construct(**sample.inputs)
        outer = c.Struct("sync" / c.Const(b"U"), "inner" / c.Prefixed(c.Int32ul, inner), "end" / c.Byte)
        data = outer.build({"inner": sample.values, "end": 7})
        assert data[5:-1] == sample.data
        assert outer.build(outer.parse(data)) == data


def test_it_takes_only_its_own_bytes_and_lends_its_fields():
    outer = c.Struct("first" / MESSAGE.to_construct(), "echo" / c.Bytes(c.this.first.size), "end" / c.Byte)
    data = outer.build({"first": {"body": b"\1\2"}, "echo": b"ab", "end": 9})
    assert data == b"\x02\x01\x02\x03ab\x09"
    for form in (outer, outer.compile()):
        assert form.parse(data).first == {"size": 2, "body": b"\1\2", "sum": 3}


def test_sizes():
    assert c.Struct("points" / POINT.to_construct()[3], "end" / c.Byte).sizeof() == 10
    with pytest.raises(c.SizeofError):
        MESSAGE.to_construct().sizeof()


def test_files_and_other_streams(tmp_path):
    form = c.Struct(c.Padding(1), "all" / c.GreedyRange(MESSAGE.to_construct()))
    (tmp_path / "plain").write_bytes(b"\0" + TWO_MESSAGES)
    (tmp_path / "zipped").write_bytes(gzip.compress(b"\0" + TWO_MESSAGES))
    with gzip.open(tmp_path / "zipped") as zipped:
        for parsed in (form.parse_file(tmp_path / "plain"), form.parse_stream(zipped)):
            assert [message.body for message in parsed.all] == [b"\1\2", b""]


def test_errors_belong_to_both_libraries():
    with pytest.raises(c.ConstructError) as caught:
        c.Struct(c.Padding(2), "m" / MESSAGE.to_construct()).parse(b"..\x01\x05\x06")
    assert isinstance(caught.value, binschema.DecodeError)
    assert (caught.value.path, caught.value.offset) == ("sum", 4)
    with pytest.raises(c.ConstructError, match="x"):
        POINT.to_construct().build({"x": 256})
    assert c.Select(POINT.to_construct(), c.Byte).parse(b"\x07") == 7


def test_arguments_come_from_the_context():
    row = binschema.loads("struct row(n) { cells: [u16; n]; }").to_construct(args={"n": c.this.width})
    assert c.Struct("width" / c.Byte, "row" / row).parse(b"\x01\x05\x00").row.cells == [5]


def test_a_script_need_not_take_the_whole_stream():
    script = binschema.loads("transform main = struct { .n <- uint8; .d <- known_length(.n); };", "bithenge")
    assert c.Sequence(script.to_construct(), c.Byte).parse(b"\x01a\x09") == [{"n": 1, "d": b"a"}, 9]


def test_an_external_in_dbn_can_size_an_array():
    schema = binschema.loads("struct s { n: VarInt; data: [u8; n]; end: u8; }", externals={"VarInt": c.VarInt})
    data = schema.encode({"data": bytes(300), "end": 1})
    assert data == b"\xac\x02" + bytes(300) + b"\x01"
    assert pickle.loads(pickle.dumps(schema)).decode(data)["n"] == 300
    assert all(sample.ok for sample in random_roundtrips(schema, 10))
    with pytest.raises(binschema.DecodeError) as caught:
        schema.decode(b"\x80")
    assert (caught.value.path, caught.value.offset) == ("n", 0)


def test_an_external_in_emboss():
    text = "external Name:\n  [addressable_unit_size: 8]\nstruct Tag:\n  0 [+1] UInt id\n  1 [+4] Name name\n"
    schema = binschema.loads(text, "emboss", externals={"Name": c.PaddedString(4, "ascii")})
    assert schema.decode(b"\x01ab\0\0") == {"id": 1, "name": "ab"}
    assert schema.encode({"name": "xyz"}) == b"\0xyz\0"


def test_an_externals_values_are_plain_and_survive_json():
    blob = c.Struct("kind" / c.Enum(c.Byte, A=1), "raw" / c.Bytes(1), "more" / c.PrefixedArray(c.Byte, c.Bytes(1)))
    schema = binschema.loads("struct s { blob: Blob; }", externals={"Blob": blob})
    tree = schema.decode(b"\x01\x10\x01\x20")
    assert repr(tree) == repr({"blob": {"kind": "A", "raw": b"\x10", "more": [b"\x20"]}})
    assert schema.encode(json.loads(binschema.to_json(tree))) == b"\x01\x10\x01\x20"
    assert schema.encode() == bytes(3)
    with pytest.raises(binschema.EncodeError, match="no field `rwa`"):
        schema.encode({"blob": {**tree["blob"], "rwa": 1}})


def test_bad_externals_and_bad_values():
    with pytest.raises(binschema.SchemaError, match="construct object"):
        binschema.loads("struct s { n: N; }", externals={"N": int})
    schema = binschema.loads("struct s { n: N; }", externals={"N": c.VarInt})
    assert schema.encode({"n": "0x80"}) == b"\x80\x01"
    with pytest.raises(binschema.EncodeError, match="negative"):
        schema.encode({"n": -1})


def test_a_schema_with_nothing_to_give_may_be_left_out():
    header = binschema.loads("struct h { magic: u8 = 7; sum: u8 = @sum8(@self[..sum]); }").to_construct()
    assert c.Struct("h" / header, "echo" / c.Rebuild(c.Byte, c.this.h.sum)).build({}) == b"\7\7\7"
    with pytest.raises(KeyError):
        c.Struct("point" / POINT.to_construct()).build({})


def test_a_normand_text_has_a_size_once_its_variables_are_known():
    filler = binschema.loads("aa 00 * {n}", "normand").to_construct(env={"n": c.this.n})
    assert filler.sizeof(n=3) == 4
    with pytest.raises(c.SizeofError):
        filler.sizeof()


def test_a_fixed_size_is_read_from_a_pipe():
    reading, writing = os.pipe()
    os.write(writing, b"\1\2\0\3")
    os.close(writing)
    with open(reading, "rb") as pipe:
        assert POINT.to_construct().parse_stream(pipe) == {"x": 1, "items": 2}
        assert pipe.read() == b"\3"

"""`schema.to_pydantic()`."""

import json

import pytest
from pydantic import ValidationError

import binschema

RECORD = """
enum kind: u8 { A = 1, B }
/// A record.
struct record {
    /// What it is.
    kind: kind;
    level: i8 @requires(this >= -3 && this < 10);
    key: [u8; 2];
    name: str(4);
    count: u8;
    words: [u16; count];
    crc: u32 = @crc32(@self[..crc]);
}
"""
GOOD = {"kind": "B", "level": -3, "key": b"ab", "name": "éé", "words": [1, 2]}


def test_trees_and_their_json_validate_and_encode(any_schema, samples):
    model = any_schema.to_pydantic()
    assert model.model_json_schema()
    for sample in samples if not any_schema.module.generates_only else ():
        tree = any_schema.decode(sample.data, **sample.inputs)
        instance = model.model_validate(tree)
        from_json = model.model_validate_json(binschema.to_json(tree))
        dumped = json.loads(instance.model_dump_json(by_alias=True, exclude_unset=True))
        for values in (instance, from_json, dumped):
            assert any_schema.encode(values, keep=True, **sample.inputs) == sample.data


def test_derived_fields_are_optional_and_the_rest_required():
    schema = binschema.loads(RECORD)
    model = schema.to_pydantic()
    assert [name for name, field in model.model_fields.items() if not field.is_required()] == ["count", "crc"]
    assert (model.__name__, model.__doc__) == ("record", "A record.")
    assert model.model_fields["kind"].description == "What it is."
    assert schema.encode(model(**GOOD)) == schema.encode(model(**GOOD).model_dump()) == schema.encode(GOOD)


def test_a_length_in_a_nested_header_is_optional(load):
    header = load("overlaps")["Frame"].to_pydantic().model_fields["header"].annotation
    assert {name: field.is_required() for name, field in header.model_fields.items()} == {
        "length": False,
        "day": True,
    }


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "C"},
        {"kind": 256},
        {"level": -4},
        {"level": 10},
        {"level": 1.5},
        {"key": b"abc"},
        {"key": "zz"},
        {"name": "ééé"},
        {"name": 5},
        {"words": [65536]},
        {"words": [0] * 256},
        {"wrods": []},
    ],
)
def test_refusals_name_the_field(change):
    with pytest.raises(ValidationError, match=next(iter(change))):
        binschema.loads(RECORD).to_pydantic()(**GOOD | change)


def test_text_forms_are_converted_and_assignment_is_checked():
    instance = binschema.loads(RECORD).to_pydantic()(**GOOD | {"key": "61:62", "level": "0x9", "kind": 7})
    assert (instance.key, instance.level, instance.kind) == (b"ab", 9, 7)
    with pytest.raises(ValidationError):
        instance.level = 99


def test_names_that_python_claims(load):
    schema = load("awkward")
    tree = schema.decode(bytes(range(1, 13)) + schema.encode()[12:])
    instance = schema.to_pydantic()(**tree)
    assert (instance.class__, instance.class_, instance.self_, instance.field_model_config_) == (1, 2, 3, 4)
    assert instance.model_dump(by_alias=True) == tree


def test_lossless_extras_survive():
    schema = binschema.loads("struct s { name: str(4); x: f32 @align(8); n: uleb128; }")
    data = b"a\0\xff\xfe" + b"gaps" + b"\x01\x00\x80\x7f" + b"\x80\x00"
    model = schema.to_pydantic()
    instance = model.model_validate(schema.decode(data))
    assert schema.encode(instance, keep=True) == data
    assert schema.encode(model.model_validate_json(instance.model_dump_json()), keep=True) == data


def test_types_that_hold_each_other():
    schema = binschema.loads("struct main { n: u8; kids: [kid; n]; } struct kid { n: u8; own: [main; n]; }")
    model = schema.to_pydantic()
    assert schema.encode(model(kids=[{"own": [{"kids": []}]}])) == b"\1\1\0"
    with pytest.raises(ValidationError, match=r"kids\.0\.own\.0\.n"):
        model(kids=[{"own": [{"n": -1, "kids": []}]}])


def test_an_array_at_the_root_keeps_its_extras():
    schema = binschema.loads("transform main = repeat { nonzero_boolean <- uint8 };", "bithenge")
    model, bridge, data = schema.to_pydantic(), schema.to_construct(), b"\0\7"
    assert model([True]).root == [True]
    assert schema.encode(model(schema.decode(data)), keep=True) == bridge.build(bridge.parse(data)) == data

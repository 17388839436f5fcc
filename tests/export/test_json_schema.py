"""The JSON Schema export, as the jsonschema package sees it."""

import json

import pytest
from jsonschema import Draft202012Validator

import binschema
from binschema.export.json_schema import to_json_schema


def validator(schema):
    return Draft202012Validator(json.loads(to_json_schema(schema)))


def test_value_files_validate(any_schema, samples):
    checker = validator(any_schema)
    checker.check_schema(checker.schema)
    for sample in samples if not any_schema.module.generates_only else ():
        checker.validate(json.loads(binschema.to_json(sample.values)))
        checker.validate(json.loads(binschema.to_json(any_schema.decode(sample.data, **sample.inputs))))


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"load_address": "0x2000_0000", "target": "RISCV32", "flags": {"trial": True}},
        {"target": 77, "image": "DE AD:be 0xef", "$gaps": {"3": "ff"}},
        {"image": [1, 2, "0x10"]},
    ],
)
def test_what_encodes_validates(load, values):
    validator(load("header")).validate(values)
    assert load("header").encode({key: value for key, value in values.items() if key != "$gaps"})


@pytest.mark.parametrize(
    "values",
    [
        {"lod_address": 1},
        {"load_address": 1 << 32},
        {"load_address": -1},
        {"load_address": "high"},
        {"target": "Z80"},
        {"flags": {"slot": 16}},
        {"image": "abc"},
        {"magic": "465748"},
        {"name": "seventeen letters"},
    ],
)
def test_mistakes_do_not(load, values):
    assert not validator(load("header")).is_valid(values)


def test_it_documents_and_completes(load):
    target = validator(load("header")).schema["properties"]["target"]
    assert target["description"] == "The processor that the image is built for."
    assert (target["default"], target["anyOf"][0]["enum"][-1]) == ("CORTEX_M4", "RISCV32")


def test_a_root_that_holds_itself():
    checker = validator(binschema.loads("struct main { n: u8; kids: [main; n]; }"))
    assert checker.is_valid({"kids": [{"kids": []}]})
    assert not checker.is_valid({"kids": [{"kids": [{"n": 256}]}]})

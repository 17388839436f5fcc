"""What programs that use the first release import and call. These names must keep working wherever the code moves."""

from importlib import import_module

import pytest

import binschema

RELEASED = {
    "binschema": """Change Check DecodeError EncodeError Entry Error Generated Limits Report RoundTrip Schema
        SchemaError SchemaWarning Trace VerifyError __version__ load loads to_json""",
    "binschema.normand": """ByteOrder LabelsT ParseError ParseErrorMessage ParseResult TextLocation VariablesT parse""",
    "binschema.interop.sampling": "random_roundtrips",
    "binschema.expr.nodes": "Ref",
    "binschema.limits": "Limits",
    "binschema.loader": "finish",
    "binschema.model.members": "Field",
    "binschema.model.module": "Definition Module",
    "binschema.model.types": "Bytes Int Record",
}
COMMANDS = {
    "encode": """--values --values-format --set --keep -o --output --format --base --arg --env --env-file
        --section --payload --input-format --gap-fill --range --type --language -I --import-dir --limit
        --strict --verbose --offset -b --byte-order -v --var -s --var-str -l --label""",
    "decode": """--schema --format --select --no-verify -o --output --at --exact --arg --env --env-file --section
        --payload --input-format --gap-fill --range --type --language -I --import-dir --limit --strict
        --verbose""",
    "verify": """--schema --at --exact --arg --env --env-file --section --payload --input-format --gap-fill
        --range --type --language -I --import-dir --limit --strict --verbose --offset -b --byte-order -v
        --var -s --var-str -l --label""",
    "roundtrip": """--schema --manifest --junit --random --seed --at --exact --arg --env --env-file --section
        --payload --input-format --gap-fill --range --type --language -I --import-dir --limit --strict
        --verbose""",
    "patch": """--schema --set --keep -o --output --in-place --format --base --at --arg --env --env-file
        --section --payload --input-format --gap-fill --range --type --language -I --import-dir --limit
        --strict --verbose""",
    "inspect": """--schema --all -o --output --at --exact --arg --env --env-file --section --payload
        --input-format --gap-fill --range --type --language -I --import-dir --limit --strict --verbose""",
    "check": """--type --language -I --import-dir --limit --strict --verbose""",
    "export": """--to -o --output --type --language -I --import-dir --limit --strict --verbose""",
    "schemas": """--verbose""",
}
SCHEMAS = """dfu esp32 fasta gif gpt header ipv4-udp mcuboot modbus-rtu packet png stm32-app uf2 uimage wav"""


@pytest.mark.parametrize(("module", "name"), [(home, name) for home in RELEASED for name in RELEASED[home].split()])
def test_import(module, name):
    assert getattr(import_module(module), name) is not None
    assert module != "binschema" or name in binschema.__all__


@pytest.mark.parametrize("name", COMMANDS)
def test_flags(name):
    from binschema.cli.dispatch import command

    assert set(COMMANDS[name].split()) <= {flag for option in command(name).OPTIONS for flag in option.flags}


def test_shipped_schemas():
    assert set(SCHEMAS.split()) <= binschema.loader.shipped().keys()


@pytest.mark.parametrize("typing", ["checked", "dynamic", "proven"])
def test_a_front_end_with_the_released_keywords(typing):
    from binschema.expr.nodes import Const, Ref
    from binschema.loader import finish
    from binschema.model.members import Field
    from binschema.model.module import Definition, Module
    from binschema.model.types import Bytes, Int, Record

    body = Field("body", Bytes(Ref("size")), at=Const(3), doc="The text.")
    assert (body.at, body.doc) == (Const(3), "The text.")
    record = Record((Field("size", Int(16, endian="big")), body))
    module = Module({"main": Definition("main", record)}, {}, typing=typing)
    schema = finish(module, "mine", "example", binschema.Limits())
    assert schema.encode({"size": 2, "body": b"hi"}) == b"\0\2\0hi"
    assert schema.decode(b"\0\2\0hi") == {"size": 2, "body": b"hi"}

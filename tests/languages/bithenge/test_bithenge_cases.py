"""Golden cases. A file in cases/ is a script, then any number of sections: a heading and what is expected.

    --- decode HEX        the tree as JSON; it must also encode back to HEX
    --- print HEX         the tree in Bithenge's own format
    --- encode JSON       the bytes as hex
    --- load              an error from loading the script
    --- irreversible      an error from encoding; the script is then only decoded

An error is written `! CODE attribute=value ... | part of the message`.
"""

import json
import re
from pathlib import Path

import pytest

import binschema
from binschema.formats.values import bithenge_text

CASES = sorted(Path(__file__).with_name("cases").glob("*.txt"))


def sections():
    for path in CASES:
        script, *parts = re.split(r"^--- (\w+) *(.*)\n", path.read_text("utf-8"), flags=re.M)
        assert parts, f"{path.name} has no sections"
        for number, section in enumerate(zip(parts[::3], parts[1::3], parts[2::3], strict=True), 1):
            yield pytest.param(script, "irreversible" not in parts[::3], *section, id=f"{path.stem}-{number}")


def expect_error(kind, expected, action):
    with pytest.raises(kind) as caught:
        action()
    facts, _, fragment = expected.partition("|")
    _, code, *attributes = facts.split()
    wanted = dict(attribute.split("=") for attribute in attributes)
    assert fragment.strip() in caught.value.message
    assert caught.value.code == code
    assert {name: str(getattr(caught.value, name)) for name in wanted} == wanted


def visible(tree):
    if isinstance(tree, dict):
        return {key: visible(value) for key, value in tree.items() if not key.startswith("$")}
    return [visible(value) for value in tree] if isinstance(tree, list) else tree


@pytest.mark.parametrize(("script", "reversible", "action", "given", "expected"), list(sections()))
def test_case(script, reversible, action, given, expected):
    if action == "load":
        expect_error(binschema.SchemaError, expected, lambda: binschema.loads(script, "bithenge"))
        return
    schema = binschema.loads(script, "bithenge")
    if action == "irreversible":
        expect_error(binschema.Error, expected, schema.encode)
    elif action == "encode" and expected.startswith("!"):
        expect_error(binschema.EncodeError, expected, lambda: schema.encode(json.loads(given)))
    elif action == "encode":
        assert schema.encode(json.loads(given)).hex(" ") == bytes.fromhex(expected).hex(" ")
    elif expected.startswith("!"):
        expect_error(binschema.DecodeError, expected, lambda: schema.decode(bytes.fromhex(given)))
    elif action == "print":
        assert bithenge_text.write(schema.decode(bytes.fromhex(given))) == expected
    else:
        assert action == "decode"
        data = bytes.fromhex(given)
        tree = json.loads(binschema.to_json(schema.decode(data)))
        # As text, so that the order of keys counts, and true is not 1.
        assert json.dumps(visible(tree)) == json.dumps(json.loads(expected))
        if reversible:
            assert schema.encode(tree, keep=True) == data
            assert schema.encode(tree) == data

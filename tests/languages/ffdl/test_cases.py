"""Golden cases. A file in `cases/` is a description, a line `---`, and then steps of these forms:

    decode DATA => TREE        and the tree, through JSON, must encode to the same bytes
    read DATA => TREE          for a description that cannot be encoded
    encode VALUES => DATA
    load => error: TEXT        any step may end so; TEXT is part of the message
    file NAME => "TEXT"        another file beside the description
    section NAME => DATA

DATA is hex or a JSON string. An indented line continues a step. Trees are compared without their `$` keys.
"""

import json
import re
from pathlib import Path

import pytest

import binschema

CASES = sorted((Path(__file__).parent / "cases").glob("*.case"))
FAILURES = {"load": binschema.SchemaError, "encode": (binschema.EncodeError, binschema.SchemaError)}


def data_of(text):
    return json.loads(text).encode() if text.startswith('"') else bytes.fromhex(text)


def visible(tree):
    if isinstance(tree, dict):
        return [(key, visible(value)) for key, value in tree.items() if not key.startswith("$")]
    return [visible(item) for item in tree] if isinstance(tree, list) else tree


def check_decode(schema, data, expected, sections, *, reversible):
    tree, size = schema.read(data, sections=sections)
    through_json = json.loads(binschema.to_json(tree))
    assert visible(through_json) == visible(json.loads(expected))
    assert schema.trace(data, sections=sections).report.ok
    if reversible:
        for keep in (False, True):
            assert schema.encode(through_json, sections=sections, keep=keep) == data[:size]


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_case(case, tmp_path):
    description, steps = case.read_text(encoding="utf-8").split("\n---\n")
    path, sections = tmp_path / "case.ffdl", {}
    path.write_text(description, encoding="utf-8")
    for step in re.split(r"\n(?=\S)", steps.strip()):
        verb, given, expected = re.fullmatch(r"(?s)(\w+)\s*(.*?)\s*=>\s*(.*)", step).groups()
        if verb == "file":
            (tmp_path / given).write_text(json.loads(expected, strict=False), encoding="utf-8")
        elif verb == "section":
            sections[given] = data_of(expected)
        elif expected.startswith("error: "):
            with pytest.raises(FAILURES.get(verb, binschema.DecodeError)) as caught:
                schema = binschema.load(path)
                if verb == "encode":
                    schema.encode(json.loads(given), sections=sections)
                elif verb != "load":
                    schema.decode(data_of(given), sections=sections)
            assert expected.removeprefix("error: ") in str(caught.value), step
        elif verb == "encode":
            assert binschema.load(path).encode(json.loads(given), sections=sections) == data_of(expected), step
        else:
            check_decode(binschema.load(path), data_of(given), expected, sections, reversible=verb == "decode")

"""Each file in examples/ is a module with a type `Top`, `---`, and one example a line:

HEX <-> JSON                 decodes to the values, which encode to the bytes
HEX <- JSON                  encodes only
HEX -> ERROR [PATH] [@OFFSET]
ERROR [PATH] <- JSON
"""

import json
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import binschema
from binschema.base.source import Source
from binschema.formats.values import emboss_text

FILES = {path.stem: path.read_text().split("---\n") for path in sorted(Path(__file__).parent.glob("examples/*"))}
LINES = [
    pytest.param(name, *re.split(r" (<->|<-|->) ", line), id=f"{name}:{number}")
    for name, (_, lines) in FILES.items()
    for number, line in enumerate(lines.splitlines(), 1)
]


@cache
def schema_of(name):
    return binschema.loads(FILES[name][0], "emboss")["Top"]


def assert_fails(expected, action):
    kind, *places = expected.split()
    with pytest.raises(getattr(binschema, kind)) as caught:
        action()
    for place in places:
        assert place == (f"@{caught.value.offset}" if place.startswith("@") else caught.value.path)


@pytest.mark.parametrize(("name", "left", "arrow", "right"), LINES)
def test_example(name, left, arrow, right):
    schema = schema_of(name)
    if arrow == "->":
        assert_fails(right, lambda: schema.decode(bytes.fromhex(left)))
    elif "Error" in left:
        assert_fails(left, lambda: schema.encode(json.loads(right)))
    else:
        data = bytes.fromhex(left)
        if arrow == "<->":
            # As text, so that the order of the keys counts, and `true` is not 1.
            assert binschema.to_json(schema.decode(data, exact=True), indent=None) == right
        assert schema.encode(json.loads(right)).hex() == data.hex()


@pytest.mark.parametrize(
    ("name", "before", "changes", "after"),
    [
        ("overlaps", "3492", {"low": 9}, "0992"),
        ("overlaps", "3492", {"sign": False}, "3412"),
        ("overlaps", "3492", {"word": 1}, "0100"),
        ("writable-virtuals", "7c0503", {"short_year": 25}, "7d0503"),
        ("writable-virtuals", "7c0503", {"date.raw_day": 6, "left": 1}, "7c0601"),
        ("short-or-long-length", "800001aa", {"data": "bbcc"}, "800002bbcc"),
        ("sized-struct", "0302616209", {"name.text": "616263"}, "040361626309"),
    ],
)
def test_patch(name, before, changes, after):
    assert schema_of(name).patch(bytes.fromhex(before), changes).hex() == after


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=30)
@given(st.lists(st.integers(0, 3) | st.integers(0, 255), min_size=20, max_size=20).map(bytes))
def test_what_decodes_round_trips(name, data):
    schema, tree = schema_of(name), None
    with suppress(binschema.DecodeError):
        tree, size = schema.read(data)
    assert schema.verify(data).ok == (tree is not None)
    if tree is not None:
        text = emboss_text.write(tree, schema)
        for values in (tree, json.loads(binschema.to_json(tree)), emboss_text.read(Source(text), schema)):
            assert schema.encode(values, keep=True).hex() == data[:size].hex()

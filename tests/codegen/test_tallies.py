"""Counting an array's like elements through an index gives what counting them one by one does."""

import random

import pytest

import binschema

SCHEMA = """
enum kind: u8 {{ A, B, C }}
bits word: u8 {{ low: 2; high: 6; }}
struct item {{
    rank:  u8 = @count([each for each in @parent.items[0..@index] if each.{key} == {key}]);
    total: u8 = @count([each for each in @parent.items if each.{key} == {key}]);
    kind:  kind;
    word:  word;
    name:  [u8; 1];
}}
struct main {{ count: u8; items: [item; count]; crc: u32 = @crc32(items); }}
"""


@pytest.mark.parametrize("key", ["kind", "word.low", "name"])
def test_equals_a_plain_count(key):
    schema, draw = binschema.loads(SCHEMA.format(key=key)), random.Random(1)
    numbers = [draw.randrange(4) for _ in range(40)]
    data = schema.encode({"items": [{"kind": n, "word": {"low": n}, "name": f"{n:02x}"} for n in numbers]})
    found = [(item["rank"], item["total"]) for item in schema.decode(data)["items"]]
    assert found == [(numbers[:index].count(n), numbers.count(n)) for index, n in enumerate(numbers)]
    assert "count_like" in schema.to_python() and schema.patch(data) == data


def test_a_slice_outside_the_array_is_an_error():
    schema = binschema.loads(SCHEMA.format(key="kind").replace("@index", "@index + 9"))
    with pytest.raises(binschema.EncodeError, match="outside the 1 elements"):
        schema.encode({"items": [{}]})

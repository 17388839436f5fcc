"""Texts that are folded for their initial state: what is left of them, and what must not change."""

import pickle

import pytest

import binschema
from binschema import normand
from binschema.base.node import walk
from binschema.languages.normand import LONG
from binschema.limits import Limits
from binschema.model.members import Field

PADDING = "<0> " * LONG
"""Makes a text long, and writes nothing."""
LOOP = " !repeat 90000 {turn = ICITTE} !end "
"""Too long to unroll."""


def load(text, **options):
    return binschema.loads(PADDING + text, language="normand", **options)


@pytest.mark.parametrize(
    "line",
    [
        "aa @32 +{{ICITTE + g}}~1",
        "[a{n} - ICITTE : 16] <a{n}> [a{n} : 32]",
        "{{g = g * 1.5}} [g : 64] u8{{f'{{g:.1f}}'}}",
        "!if {{ICITTE % 2}} [ICITTE : uleb128] !else (m:entry({n})) * 2 !end",
        "!t gz [sum([k * g for k in range(3) if k]) : sleb128] !end",
    ],
)
def test_items_fold_into_one_field(line):
    text = "!le !m entry(n) [end - n : 32] <end> !end " + " ".join(line.format(n=n) for n in range(20))
    schema = load(text)
    assert (
        sum(isinstance(node, Field) for node in walk(schema.module.specialiser({"g": 2}, {}).definitions["main"])) == 1
    )
    assert schema.encode(env={"g": 2}) == binschema.loads(text, "normand").encode(env={"g": 2})


def test_each_state_gets_its_own_bytes_however_many_there_are():
    schema = pickle.loads(pickle.dumps(load("u8{repr(g)}")))
    values = [1, 1, 1.0, True, 0.0, -0.0, "1", [1], *range(40)]
    assert [schema.encode(env={"g": value}) for value in values] == [repr(value).encode() for value in values]


def test_the_schema_still_describes_any_state():
    schema = load("[g : 8]")
    assert schema.encode(env={"g": 7}) == b"\x07"
    assert schema.lacks() == ("${g}",)
    with pytest.raises(binschema.EncodeError, match="none was given"):
        schema.encode()


def test_a_number_waits_across_a_loop_with_the_state_that_it_read():
    text = "{n = 1} !be <a> 00 (<b> [end * 16 + ICITTE + n + a + b + c : 16] <c>) {n = 9} !le" + LOOP + "[n : 16] <end>"
    result = normand.parse(text)
    assert result.data.hex() == "0000560900"
    assert (result.variables, result.labels) == ({"n": 9, "turn": 3}, {"a": 0, "end": 5})


@pytest.mark.parametrize(
    "text",
    [
        "[g : 8] [256 : 8]",
        "!if g {n = 256} !else {n = 256} !end [n : 8]",
        "[256 if 1 else g : 8]",
        "!m a(n) [n : 8] [nobody : 8] !end m:a(g)",
        "(u8{later}) * 2 <later>",
        "!if {0} [crc('none', a, a) : 8] !end <a>",
        "!if {0} [" + "-" * 99 + "1 : 8] !end",
    ],
)
def test_what_a_short_text_is_refused_for_at_load_so_is_a_long_one(text):
    refusals = []
    for start in (PADDING, " " * len(PADDING)):
        with pytest.raises(binschema.SchemaError) as caught:
            binschema.loads(start + text, "normand")
        refusals.append((caught.value.message, caught.value.column))
    assert refusals[0] == refusals[1]


@pytest.mark.parametrize("text", ["+5000", "(aa bb) * 2500", "([ICITTE : 64le]) * 625", "!t gz 00 * 5000 !end"])
def test_folded_bytes_are_within_the_limits(text):
    with pytest.raises(binschema.EncodeError, match="exceeds the limit"):
        load(text, limits=Limits(output_size=4000, decompressed_size=4000)).encode()


@pytest.mark.parametrize(("number", "data"), [(-1, "7f"), (-128, "00"), (-129, "ff7e"), (-16384, "8000")])
def test_a_negative_uleb128_has_normands_bytes_and_warns_in_every_run(number, data):
    text = f"[{number} : uleb128]"
    for schema in [load(text), binschema.loads(text, "normand")] * 2:
        with pytest.warns(binschema.SchemaWarning, match="is negative"):
            assert schema.encode().hex() == data

"""The fuzzer's properties, on seeded inputs: for all five languages and every shipped schema."""

import json
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import binschema
from fuzz import mutation, properties, seeds
from fuzz.targets import TARGETS

RANDOMS = st.integers(0, 1 << 32).map(Random)


@pytest.mark.parametrize("language", seeds.LANGUAGES)
@settings(max_examples=25)
@given(text=st.text(max_size=40) | st.binary(max_size=40))
def test_any_text_gives_a_schema_or_a_schema_error(language, text):
    properties.any_text(text, language, b"")


@pytest.mark.parametrize("language", seeds.LANGUAGES)
def test_a_changed_schema_is_refused_or_loses_nothing(language):
    short = [(text, data) for text, data in seeds.texts(language) if len(text) < 400]
    loaded = []

    @settings(max_examples=50)
    @given(RANDOMS)
    def check(random):
        text, data = random.choice(short)
        loaded.append(properties.any_text(mutation.text(random, text, [random.choice(short)[0]]), language, data))

    check()
    assert any(loaded) and not all(loaded)


@pytest.mark.parametrize("name", seeds.samples())
@settings(max_examples=6)
@given(edits=st.lists(st.tuples(st.integers(0, 1100), st.binary(max_size=2)), max_size=3), noise=st.binary())
def test_any_bytes_give_a_value_that_round_trips_or_a_decode_error(name, edits, noise):
    schema, data = seeds.samples()[name]
    for at, replacement in edits:
        at %= len(data)
        data = data[:at] + replacement + data[at + 1 :]
    assert properties.any_bytes(schema, data) or edits
    properties.any_bytes(schema, noise)


@pytest.mark.parametrize("name", seeds.samples())
@settings(max_examples=5)
@given(random=RANDOMS)
def test_any_values_give_bytes_that_verify_or_an_encode_error(name, random):
    schema, data = seeds.samples()[name]
    properties.any_values(schema, mutation.tree(random, json.loads(binschema.to_json(schema.decode(data)))))


@pytest.mark.parametrize("name", ["value-files", "image-files"])
@settings(max_examples=60)
@given(data=st.data(), at=st.integers(0, 150), inserted=st.text(max_size=2))
def test_a_damaged_file_is_read_or_refused(name, data, at, inserted):
    seed = data.draw(st.sampled_from(TARGETS[name].seeds()))
    TARGETS[name].check(seed[:at] + inserted.encode() + seed[at + 1 :])


def test_a_control_character_between_numbers_in_emboss_text():
    TARGETS["value-files"].check(b"emboss\n{ a: {\x1f0, 1} }")

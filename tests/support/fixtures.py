"""Shared fixtures: `any_schema` runs a test on every shipped schema, and on those in the folder beside this file."""

from functools import cache
from pathlib import Path

import pytest

import binschema
from binschema.loader import shipped
from binschema.testing.sampling import Sample, random_roundtrips

FILES = {file.stem: file for file in sorted(Path(__file__).with_name("schemas").iterdir())} | shipped()
# The sampler cannot draw a table that holds the place of its own names, or a node with a certain name.
# It is slow on recursive nodes. A real file stands in.
_SAMPLES = Path(__file__).parents[1] / "samples"
# The sampler finds no values for these, or takes seconds.
_UNSAMPLED = {"elf": "main.o", "fit": "image.itb", "dtb": "board.dtb", "esp-partitions": "flash.partitions"}


@cache
def _load(name):
    return binschema.load(FILES[name])


@cache
def _samples(schema):
    for name, file in _UNSAMPLED.items():
        if schema is _load(name):
            data = (_SAMPLES / file).read_bytes()
            return [Sample(True, schema.decode(data), data)] * 2
    return list(random_roundtrips(schema, 2, seed=1))


@pytest.fixture
def load():
    return _load


@pytest.fixture(params=FILES)
def any_schema(request):
    return _load(request.param)


@pytest.fixture
def samples(any_schema):
    return _samples(any_schema)

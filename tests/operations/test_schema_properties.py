"""For drawn schemas: values encode to the right bytes, omitted fields are inferred, and a patch harms nothing."""

from collections import Counter

import pytest
from hypothesis import given, seed, settings

from fuzz.schemas import Recipe, recipes
from fuzz.schemas.campaign import SETTINGS
from fuzz.schemas.pieces import PIECES
from fuzz.schemas.properties import PROPERTIES, check
from fuzz.schemas.strategy import Part


@pytest.fixture(scope="module")
def drawn():
    found = []

    @seed(1)
    @settings(SETTINGS, max_examples=120)
    @given(recipes())
    def draw(recipe):
        found.append(recipe)

    draw()
    return found


@pytest.mark.parametrize("piece", PIECES)
def test_a_piece_alone_keeps_every_property(piece):
    for number in range(10):
        for name in PROPERTIES:
            check(name, Recipe((Part(piece, number),), seed=number, is_big_endian=number % 2 == 1))


@pytest.mark.parametrize("name", ["encodes", "infers", "keeps", "contradicts", "views", "columns", "edits"])
def test_drawn_schemas_keep_the_property(drawn, name):
    for recipe in drawn:
        check(name, recipe)


def test_a_patch_harms_nothing_and_is_seldom_refused(drawn):
    counts = Counter()
    for recipe in drawn:
        check("patches", recipe, counts)
    assert counts["patches"] > len(drawn)
    assert counts["refused"] <= counts["patches"] // 50

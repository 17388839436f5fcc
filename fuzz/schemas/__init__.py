"""A Hypothesis strategy that makes `.dbn` schemas, with valid values and the bytes that those must give.

    @given(recipes())
    def test_something(recipe):
        case = build(recipe)
        assert binschema.loads(case.text).encode(case.sample().tree()) == case.sample().data

The bytes are worked out here in plain Python, so they owe nothing to binschema. A new construct of the language
joins as one function in `pieces.py` or beside it, or as a type in `lengths.py` or `scalars.py`.
"""

from fuzz.schemas.strategy import Case, Recipe, build, recipes, shrink

__all__ = ["Case", "Recipe", "build", "recipes", "shrink"]

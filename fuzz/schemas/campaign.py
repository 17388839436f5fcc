"""Holds drawn schemas to every property for a while: `python -m fuzz schemas`."""

from __future__ import annotations

import time
from collections import Counter

from hypothesis import HealthCheck, Phase, given, settings

from fuzz.schemas.properties import PROPERTIES, Refused, explain, failure, kind_of
from fuzz.schemas.strategy import Recipe, recipes

#: `properties.check` does its own shrinking.
SETTINGS = settings(database=None, deadline=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck))


def run(seconds: float, pieces: list[str] | None = None) -> bool:
    """Print a minimal case of each kind of failure as it is found, and then the counts. True if there is none."""
    end = time.monotonic() + seconds
    counts: Counter[str] = Counter()
    failures: Counter[tuple[str, str]] = Counter()

    @settings(SETTINGS, max_examples=200)
    @given(recipes(pieces))
    def batch(recipe: Recipe) -> None:
        if time.monotonic() > end:
            return
        counts["schemas"] += 1
        for name in PROPERTIES:
            if found := failure(name, recipe, counts):
                kind = name, kind_of(found[0])
                failures[kind] += 1
                if failures[kind] == 1:
                    print(explain(name, recipe, found[0])[0], end="\n\n", flush=True)

    while time.monotonic() < end:
        batch()
    del failures["patches", Refused.__name__]
    patches = f"{counts['refused']} of {counts['patches']} patches refused"
    print(f"schemas: {counts['schemas']} inputs, {len(failures)} findings; {patches}", flush=True)
    for (name, kind), count in failures.most_common():
        print(f"  {count} times in `{name}`: {kind}")
    return not failures

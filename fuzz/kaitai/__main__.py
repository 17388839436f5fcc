"""Compare random `.ksy` schemas with Kaitai Struct's compiler, which needs npm."""

import argparse
import json
import sys
from random import Random

from fuzz.kaitai import compiler, properties, schemas

options = argparse.ArgumentParser(prog="python -m fuzz.kaitai", description=__doc__)
options.add_argument("--first", type=int, default=0, help="the first seed")
options.add_argument("--count", type=int, default=200, help="how many schemas")
chosen = options.parse_args()

seeds = range(chosen.first, chosen.first + chosen.count)
descriptions = [schemas.description(Random(seed)) for seed in seeds]
decoded = findings = 0
for seed, description, parser in zip(seeds, descriptions, compiler.parsers(descriptions), strict=True):
    try:
        decoded += properties.check(description, parser, Random(seed))
    except Exception as error:
        findings += 1
        notes = " ".join(getattr(error, "__notes__", ()))
        print(f"seed {seed}: {type(error).__name__}: {error}\n  {notes}\n  {json.dumps(description)}")
print(f"{chosen.count} schemas, {decoded} inputs that decode, {findings} findings")
sys.exit(bool(findings))

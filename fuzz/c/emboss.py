"""Runs Emboss's decoding cases through the generated C: `python -m fuzz.c.emboss FOLDER/decode.jsonl`.

Each line has a `schema` in FOLDER, its `type` and `args`, the data as `hex`, and the `value`, or null if it is invalid.
"""

from __future__ import annotations

import json
import sys
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from random import Random
from typing import Any

import binschema
from fuzz.c.agreement import Comparison, Disagreement, damaged, same_value
from fuzz.c.driver import Codec
from fuzz.c.program import Crash, Program


def _expected(value: Any, ours: Any) -> Any:
    """The case's value, with its bytes and floats in the forms that C's have."""
    if isinstance(value, dict) and isinstance(ours, dict):
        return {key: _expected(item, ours.get(key)) for key, item in value.items()}
    if isinstance(value, list) and isinstance(ours, list) and len(value) == len(ours):
        return list(map(_expected, value, ours, strict=False))
    if isinstance(ours, bytes | list):
        return bytes.fromhex(value) if isinstance(value, str) else bytes(value)
    return float(value) if isinstance(ours, float) else value


def _run(program: Program, codec: Codec, case: dict[str, Any], counts: Counter[str]) -> None:
    args = {name: min(codec.enum_numbers(it)) if isinstance(it, str) else it for name, it in case["args"].items()}
    data = bytes.fromhex(case["hex"])
    answer = program.decode(codec, data, args)
    ours = answer.get("value")
    if (ours is None) != (case["value"] is None) or (
        ours and not same_value(codec, ours, _expected(case["value"], ours))
    ):
        raise Disagreement(f"C gives {answer}")
    for each in (data, *damaged(data, Random(data), 5)):
        Comparison(program, codec, counts, args).on_bytes(each)


def main(path: Path) -> int:
    cases = [json.loads(line) for line in path.read_text("utf-8").splitlines()]
    load = cache(lambda name: binschema.load(path.parent / name, import_dirs=[path.parent]))
    codecs: dict[tuple[str, str], Codec] = {}
    for name, root in dict.fromkeys((case["schema"], case["type"]) for case in cases):
        try:
            codecs[name, root] = Codec(load(name)[root], f"case{len(codecs)}")
        except binschema.SchemaError as refusal:
            print(f"{root}: {refusal}")
    supported = [case for case in cases if (case["schema"], case["type"]) in codecs]
    counts: Counter[str] = Counter()
    wrong = 0
    with tempfile.TemporaryDirectory() as folder, Program(list(codecs.values()), Path(folder)) as program:
        for case in supported:
            try:
                _run(program, codecs[case["schema"], case["type"]], case, counts)
            except (Disagreement, Crash) as failure:
                wrong += 1
                print(f"{case}\n{failure}\n")
    print(f"emboss in C: {len(supported)} of {len(cases)} cases supported, {wrong} of them wrong; {dict(counts)}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))

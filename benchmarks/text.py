"""Normand: text to bytes, parsing and compiling included."""

import random
from functools import partial
from pathlib import Path

import normand

from benchmarks.measure import agree, best_times, duration, header, row, verdict
from binschema import normand as ours

LOOP = "!le {i = 0} !repeat 100000 [i * 3 + 1 : 32] [(ICITTE ^ i) & 0xff : 8] {i = i + 1} !end"


def run(_: Path) -> None:
    data = random.Random(1).randbytes(200_000 // 3)
    hex_text = "\n".join(data[start : start + 16].hex(" ") for start in range(0, len(data), 16))
    header("work", "binschema", "normand", "lead", "target", "")
    for work, text in (("200 KB of hex", hex_text), ("a loop of 100,000 turns", LOOP)):
        calls = {"binschema": partial(ours.parse, text), "normand": partial(normand.parse, text)}
        agree(work, {name: bytes(call().data) for name, call in calls.items()})
        times = best_times(calls, rounds=3)
        lead = times["normand"] / times["binschema"]
        row(work, duration(times["binschema"]), duration(times["normand"]), f"{lead:.0f}x", "20x", verdict(lead >= 20))

"""Normand: text to bytes, parsing and compiling included."""

import random
from functools import partial
from pathlib import Path

import normand

from benchmarks.measure import agree, best_times, duration, header, row, verdict
from binschema import normand as ours

LOOP = "!le {i = 0} !repeat 100000 [i * 3 + 1 : 32] [(ICITTE ^ i) & 0xff : 8] {i = i + 1} !end"

ITEMS = 3_000
MACRO = "!macro entry(tag, n) [tag : 8] [end - start : 16] <start> [n + ICITTE : 32] <end> !end"
#: Lines that are written out one after another, with no loop. `{n}` is the line's number.
LINES = {
    "alignments": "{byte:02x} @{bits}~{byte}",
    "forward labels": "[a{n} : 32] {byte:02x} <a{n}>",
    "backward labels": "<b{n}> {byte:02x} [ICITTE - b{n} + {n} : 32]",
    "variables": "{{v = (v * 3 + {n}) & 0xffff}} [v : 16]",
    "macro expansions": "m:entry({byte}, {{v + {n}}})",
}


def _written_out(lines: list[str]) -> str:
    rng = random.Random(1)
    body = (rng.choice(lines).format(n=n, byte=rng.randrange(256), bits=rng.choice([16, 32, 64])) for n in range(ITEMS))
    return "\n".join(["!le {v = 1}", MACRO, *body])


def run(_: Path) -> None:
    data = random.Random(1).randbytes(200_000 // 3)
    hex_text = "\n".join(data[start : start + 16].hex(" ") for start in range(0, len(data), 16))
    header("work", "binschema", "normand", "lead", "target", "")
    works = [("200 KB of hex", hex_text, 20), ("a loop of 100,000 turns", LOOP, 20)]
    works += [(f"{ITEMS:,} lines of {name}", _written_out([line]), 1) for name, line in LINES.items()]
    works += [(f"{ITEMS:,} lines of all those", _written_out(list(LINES.values())), 1)]
    for work, text, target in works:
        calls = {"binschema": partial(ours.parse, text), "normand": partial(normand.parse, text)}
        agree(work, {name: bytes(call().data) for name, call in calls.items()})
        times = best_times(calls, rounds=3)
        lead = times["normand"] / times["binschema"]
        row(work, *map(duration, times.values()), f"{lead:.1f}x", f"{target}x", verdict(lead >= target))

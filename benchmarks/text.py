"""Normand: text to bytes, parsing and compiling included."""

import random
from collections.abc import Callable
from pathlib import Path

import normand

from benchmarks.measure import agree, best_times, duration, header, row, verdict
from binschema import loads
from binschema import normand as ours

LOOP = "!le {i = 0} !repeat 100000 [i * 3 + 1 : 32] [(ICITTE ^ i) & 0xff : 8] {i = i + 1} !end"

ITEMS = 3_000
MACRO = "!macro entry(tag, n) [tag : 8] [end - start : 16] <start> [n + ICITTE : 32] <end> !end"
MACRO += " !macro mark() aa [ICITTE : 32] !end"
VARIABLES, LABELS, OFFSET = {"given": 3, "name": "boot"}, {"base": 9}, 2
#: Lines that are written out one after another, with no loop. `{n}` is the line's number.
LINES = {
    "alignments": "{byte:02x} @{bits}~{byte}",
    "forward labels": "[a{n} : 32] {byte:02x} <a{n}>",
    "backward labels": "<b{n}> {byte:02x} [ICITTE - b{n} + {n} : 32]",
    "variables": "{{v = (v * 3 + {n}) & 0xffff}} [v : 16]",
    "macro expansions": "m:entry({byte}, {{v + {n}}})",
    "plain expansions": "m:mark()",
    "fills": "{byte:02x} +{{ICITTE + {n} % 3}}~{byte}",
    "given variables": "[given + base + {n} : 32]",
    "conditionals": "!if {{(ICITTE + {n}) % 3}} {byte:02x} !else [v : 16] !end",
    "strings": 'u8{{v + {n}}} "line {n}" u16le{{name.upper()}}',
    "LEB128 and floats": "[ICITTE + {n} : uleb128] [-{n} : sleb128] [{n} / 3 : 64]",
    "transforms": "!t b64 {byte:02x} [ICITTE : 32] !end",
    "short loops": "({byte:02x} [ICITTE : 32]) * 3",
    "varied expressions": "[{expression} & 0xffff : 16]",
}


def _expression(rng: random.Random, depth: int = 3) -> str:
    if not depth or rng.random() < 0.2:
        return rng.choice(["ICITTE", "v", "given", str(rng.randrange(99))])
    a, b = _expression(rng, depth - 1), _expression(rng, depth - 1)
    return rng.choice([*(f"({a} {op} {b})" for op in "+-*^"), f"min({a}, {b})", f"({a} if {b} > 5 else 3)"])


def _written_out(lines: list[str]) -> str:
    rng = random.Random(1)
    body = (
        rng.choice(lines).format(
            n=n, byte=rng.randrange(256), bits=rng.choice([16, 32, 64]), expression=_expression(rng)
        )
        for n in range(ITEMS)
    )
    return "\n".join(["!le {v = 1}", MACRO, *body])


def _calls(text: str) -> dict[str, Callable[[], bytes]]:
    """Each way from a text and an initial state to bytes."""
    return {
        "parse": lambda: bytes(ours.parse(text, VARIABLES, LABELS, OFFSET).data),
        "encode": lambda: loads(text, "normand").encode(env=VARIABLES, args={"labels": LABELS, "offset": OFFSET}),
        "normand": lambda: bytes(normand.parse(text, dict(VARIABLES), dict(LABELS), OFFSET).data),
    }


def run(_: Path) -> None:
    data = random.Random(1).randbytes(200_000 // 3)
    hex_text = "\n".join(data[start : start + 16].hex(" ") for start in range(0, len(data), 16))
    header("work", "parse", "load, encode", "normand", "least lead", "target", "")
    works = [("200 KB of hex", hex_text, 20), ("a loop of 100,000 turns", LOOP, 20)]
    works += [(f"{ITEMS:,} lines of {name}", _written_out([line]), 1) for name, line in LINES.items()]
    works += [(f"{ITEMS:,} lines of all those", _written_out(list(LINES.values())), 1)]
    for work, text, target in works:
        calls = _calls(text)
        agree(work, {name: call() for name, call in calls.items()})
        times = best_times(calls, rounds=3 if "forward" in work or "turns" in work else 9)
        lead = times["normand"] / max(times["parse"], times["encode"])
        row(work, *map(duration, times.values()), f"{lead:.1f}x", f"{target}x", verdict(lead >= target))

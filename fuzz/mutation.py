"""Changes that know the shape of an input. Changing bytes alone seldom gets past a parser or a type check."""

from __future__ import annotations

import re
from collections.abc import Sequence
from random import Random
from typing import Any

_TOKEN = r'\s+|"(?:[^"\\\n]|\\.)*"|[@$!.]?\w+|[-<>=!&|+*/.]{1,2}|.'
_NUMBERS = ["0", "1", "2", "3", "7", "8", "64", "65", "255", "256", "65536", str(1 << 32), str(1 << 64), "9" * 40]
_TEXTS = ['""', '"\\0"', '"é"', '"\x1b"', '"*/"', '"utf-16"', '"{0}"', '"%9d"']
_VALUES: list[Any] = [
    *(None, True, -1, 0, 1, 3, 255, 256, 1 << 32, 1 << 64, 0.5, 1e300),
    *("", "0x10", "00", "00" * 300, "nan", "a\0b", "é", "\ud800", "\n", " "),
    *([], [0], [[]], [{}], {}, {"0": 1}, {"99999999999": 1}),
]
_EXTRAS = ["$:gaps", "$:align", "$:between", "$spare", "$#0:spare"]
_FIELD_EXTRAS = ["rest", "align", "text", "leb128", "stored", "end", "source"]


def _kind(token: str) -> str:
    """Tokens of one kind can often stand for each other."""
    first = token[0]
    if first.isalnum() or first == "_":
        return "0" if first.isdigit() else "A" if first.isupper() else "a"
    return "+" if first in "-<>=&|+*/%^" else first


def text(random: Random, original: str, others: Sequence[str]) -> str:
    """`original` with one change to its tokens or lines, which may borrow from `others`."""
    other = random.choice([original, random.choice(others)])
    if random.random() < 0.3:
        lines, at = original.splitlines(keepends=True), random.randint(0, original.count("\n"))
        lines[at : at + random.randrange(2)] = random.choices(other.splitlines(keepends=True) or [""])
        return "".join(lines)
    tokens, donors = (re.findall(_TOKEN, source) or [" "] for source in (original, other))
    at = random.choice([index for index, token in enumerate(tokens) if not token.isspace()] or [0])
    if random.random() < 0.7:
        kind = _kind(tokens[at])
        alike = {"0": _NUMBERS, '"': _TEXTS}.get(kind, []) + [donor for donor in donors if _kind(donor) == kind]
        tokens[at] = random.choice(alike or donors)
    else:
        start = random.randrange(len(donors))
        tokens[at : at + random.randrange(4)] = donors[start : start + random.randrange(8)]
    return "".join(tokens)


def tree(random: Random, original: Any) -> Any:
    """A JSON tree with one member removed, repeated, added or replaced."""
    if not isinstance(original, dict | list) or not original or random.random() < 0.1:
        return random.choice(_VALUES)
    copy, action = original.copy(), random.random()
    key = random.choice(list(copy)) if isinstance(copy, dict) else random.randrange(len(copy))
    if action < 0.2:
        del copy[key]
    elif action > 0.3:
        copy[key] = tree(random, copy[key])
    elif isinstance(copy, list):
        copy.append(copy[key])
    else:
        extra = random.choice(_EXTRAS + [f"${key}:{word}" for word in _FIELD_EXTRAS])
        copy[extra] = random.choice(_VALUES)
    return copy

"""Writes C identifiers, comments and literals. Whatever the input, each result is a single token or comment."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from binschema.base.safe_text import printable
from binschema.codegen.c.names import c_identifier

_LONGEST_STRING = 4095  # what the standard obliges a compiler to take


def identifier(text: str) -> str:
    """Like `c_identifier`, but allows `main`, which only a variable or a macro would clash with."""
    return text if text == "main" else c_identifier(text)


class Namespace:
    """Hands out unique identifiers, by adding a number to one that is taken."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.taken = set(taken)

    def claim(self, text: str) -> str:
        name = stem = identifier(text)
        number = 1
        while name in self.taken:
            number += 1
            name = f"{stem}_{number}"
        self.taken.add(name)
        return name


def macro_name(*names: str) -> str:
    """Join names in upper snake case: `BootFlags` and `slot` give `BOOT_FLAGS_SLOT`."""
    return "_".join(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name) for name in names).upper()


def comment(text: str, margin: str = "") -> list[str]:
    """The lines of a comment; none for no text."""
    # `??/` is a backslash in strict modes, which could join a line's last star to a slash.
    lines = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?\?)(?=/)", " ", printable(text.strip(), keep="\n"))
    if "\n" not in lines:
        return [f"{margin}/* {lines} */"] if lines else []
    return [f"{margin}/*", *(f"{margin} * {line}".rstrip() for line in lines.split("\n")), f"{margin} */"]


def literal(value: object) -> str | None:
    """A C constant, or None for a value that C has no spelling for."""
    match value:
        case int() if 0 <= value < 1 << 64:
            digits = f"0x{value:X}" if value >= 4096 else str(int(value))
            return digits + ("ull" if value >> 32 else "u" if value >> 31 else "")
        case int() if -(1 << 63) <= value < 0:
            # The least number of a type has no positive twin to negate.
            return f"({value})" if value > -(1 << 31) else f"({value + 1}ll - 1)"
        case float() if math.isfinite(value):
            return f"({value!r})"
        case str():
            return literal(value.encode("utf-8", "surrogatepass"))
        case bytes() if len(value) <= _LONGEST_STRING:
            # Unlike a hex escape, an octal one ends after three digits, whatever follows it.
            plain = (chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}" for b in value)
            return f'"{"".join(plain)}"'
    return None

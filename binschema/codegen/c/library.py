"""The fixed C code in `support/`, and the choice of the parts that a header uses.

A support file is plain C in which `fmt_` and `FMT_` stand for the prefix. Blank lines divide it into parts, and each
part defines one name, after the parts that it uses.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

from binschema.base.named_tuple import NamedTuple

_FILES = ("interface", "reading", "numbers", "checksums", "writing")
_DEFINED = re.compile(r"^(?:static inline .*?[ *]|#define |\} |enum |typedef char )((?:fmt|FMT)_\w+)", re.M)
_NOT_CODE = re.compile(r'/\*.*?\*/|"(?:\\.|[^"\\])*"', re.S)


class Part(NamedTuple):
    """A piece of C that defines `name`. A public one belongs to the header's interface."""

    name: str
    text: str
    is_public: bool = False


@cache
def _template(name: str) -> str:
    return (files(__package__) / "support" / f"{name}.h").read_text("utf-8").strip()


def _renamed(text: str, prefix: str) -> str:
    return re.sub(r"\b(fmt|FMT)_", lambda found: f"{prefix if found[1] == 'fmt' else prefix.upper()}_", text)


def includes(prefix: str) -> str:
    return _renamed(_template("includes"), prefix)


def support_parts(prefix: str) -> list[Part]:
    return [
        Part(_renamed(_DEFINED.findall(text)[0], prefix), _renamed(text, prefix), file == "interface")
        for file in _FILES
        for text in _template(file).split("\n\n")
    ]


def identifiers(text: str) -> list[str]:
    """The names in some C, leaving out comments, strings and members."""
    return re.findall(r"(?<![\w.])(?<!->)[A-Za-z_]\w*", _NOT_CODE.sub(" ", text))


def used_parts(parts: Iterable[Part], roots: Iterable[str]) -> list[Part]:
    """The parts that the names `roots` need, directly or not, in their order."""
    by_name = {part.name: part for part in parts}
    needed: set[str] = set()
    waiting = list(roots)
    while waiting:
        if (name := waiting.pop()) in by_name and name not in needed:
            needed.add(name)
            waiting += identifiers(by_name[name].text)
    return [part for name, part in by_name.items() if name in needed]

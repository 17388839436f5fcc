"""Python source as it is written: lines, and names that are safe whatever the schema calls things."""

from __future__ import annotations

import builtins
import keyword
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# The parameters and working names of generated functions. Globals start with `_`, which locals never do.
_RESERVED = frozenset(
    {*keyword.kwlist, *dir(builtins), "cx", "data", "p", "end", "out", "at", "here", "up", "links", "given", "failure"}
)


class _Unique:
    def __init__(self, taken: frozenset[str] = frozenset()) -> None:
        self._taken = set(taken)
        self._counts: dict[str, int] = {}

    def name(self, hint: str) -> str:
        stem = hint if hint.isascii() and hint.isidentifier() else re.sub(r"\W", "_", hint, flags=re.ASCII)
        stem = stem.lstrip("_0123456789")[:40] or "value"
        name = stem
        while name in self._taken:
            self._counts[stem] = self._counts.get(stem, 1) + 1
            name = f"{stem}_{self._counts[stem]}"
        self._taken.add(name)
        return name


class Globals:
    """The namespace that a program's functions share."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self._names: dict[Any, str] = {}
        self._unique = _Unique()

    def reserve(self, hint: str) -> str:
        return "_" + self._unique.name(hint)

    def constant(self, value: Any, hint: str = "") -> str:
        if id(value) not in self._names:
            name = self._names[id(value)] = self.reserve(hint or getattr(value, "__name__", "constant"))
            self.values[name] = value
        return self._names[id(value)]


class Slot:
    """A place for lines that turn out to be needed later."""

    def __init__(self, indent: str) -> None:
        self._indent = indent
        self.lines: list[str] = []

    def line(self, text: str) -> None:
        self.lines.append(self._indent + text)


class Lazy:
    """A variable that is set to `value` at this point of the code, if it turns out to be used."""

    def __init__(self, code: SourceBuilder, hint: str, value: str, made: str | None = None) -> None:
        self.made = made
        self._code = code
        self._hint = hint
        self._value = value
        self._slot = code.slot()

    @property
    def name(self) -> str:
        if self.made is None:
            self.made = self._code.fresh(self._hint)
            self._slot.line(f"{self.made} = {self._value}")
        return self.made

    @staticmethod
    def existing(code: SourceBuilder, name: str) -> Lazy:
        return Lazy(code, name, name, name)


class SourceBuilder:
    """One function's source."""

    def __init__(self) -> None:
        self.fresh = _Unique(_RESERVED).name
        self._parts: list[str | Slot] = []
        self._helpers: list[str] = []
        self._indent = ""
        self._written = 0

    def line(self, text: str) -> None:
        self._parts.append(self._indent + text)
        self._written += 1

    def assign(self, hint: str, value: str) -> str:
        """A new variable that holds `value`."""
        name = self.fresh(hint)
        self.line(f"{name} = {value}")
        return name

    def slot(self) -> Slot:
        self._parts.append(slot := Slot(self._indent))
        return slot

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.line(f"{header}:")
        outer, written = self._indent, self._written
        self._indent += "    "
        yield
        if self._written == written:
            self.line("pass")
        self._indent = outer

    def when(self, test: str, statement: str) -> None:
        with self.block(f"if {test}"):
            self.line(statement)

    def helper(self, name: str, parameters: list[str], result: str) -> None:
        """A function of one expression, beside this one. Many closures would make compiling quadratic."""
        self._helpers += ["", "", f"def {name}({', '.join(parameters)}):", f"    return {result}"]

    def text(self) -> str:
        lines = [line for part in self._parts for line in ([part] if isinstance(part, str) else part.lines)]
        lines += self._helpers
        return "\n".join(lines) + "\n"

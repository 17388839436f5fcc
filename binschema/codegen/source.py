"""Builds Python source: lines, blocks, and names that are safe whatever the schema calls things."""

from __future__ import annotations

import builtins
import keyword
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.runtime.locations import IndexVariable, Site

_PYTHONS = frozenset({*keyword.kwlist, *dir(builtins)})
# The parameters and working names of generated functions. Globals start with `_`, which locals never do.
_RESERVED = _PYTHONS.union({"cx", "data", "p", "end", "out", "at", "up", "failure"})
_NAME = re.compile(r"(?<![\w.'])[A-Za-z]\w*")


def free_variables(expression: str) -> list[str]:
    """The locals of the enclosing function that the source of an expression reads."""
    return _cells("lambda {}: ", f"lambda: {expression}", "eval")


def _cells(header: str, inner: str, mode: str) -> list[str]:
    """The locals that the function `inner` takes from one around it, whose `header` has a gap for its parameters."""
    candidates = ", ".join(set(_NAME.findall(inner)) - _PYTHONS)
    outer = compile(header.format(candidates) + inner, "", mode, dont_inherit=True).co_consts[0]
    return sorted(outer.co_cellvars)


def mentions(source: str, name: str) -> bool:
    """Whether some source uses the local variable."""
    return name in source and name in _NAME.findall(source)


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


type Place = tuple[Site | IndexVariable | int, ...]
"""The steps from a function's own value down to the one that a line is about."""


class Line(NamedTuple):
    """One line of generated code. If it `defines` a variable that nothing uses, it is left out."""

    depth: int
    text: str
    place: Place
    defines: str | None = None
    opens: bool = False


class Setting:
    """A context in which some attributes of `owner` have other values. It is much quicker than a generator."""

    def __init__(self, owner: object, attributes: dict[str, Any]) -> None:
        self._owner, self._values = owner, attributes

    def __enter__(self) -> None:
        owner, values = self._owner, self._values
        for name, value in values.items():
            values[name] = getattr(owner, name)
            setattr(owner, name, value)

    def __exit__(self, *_: object) -> None:
        self.__enter__()


class LazyLocal:
    """A variable whose assignment is kept only if it is used. Reading `name` uses it, and sets `made`."""

    def __init__(self, code: SourceBuilder, hint: str, value: str, made: str | None = None) -> None:
        self.made = made
        self._name = made or code.optional(hint, value)

    @property
    def name(self) -> str:
        self.made = self._name
        return self._name

    @staticmethod
    def existing(code: SourceBuilder, name: str) -> LazyLocal:
        return LazyLocal(code, name, name, name)


class SourceBuilder:
    """One function's source. Each line is noted with the current `place`, so that a failure in it has a path.

    The function `is_dynamic` if it has operands whose kinds only the data tells.
    """

    def __init__(self) -> None:
        self.fresh = _Unique(_RESERVED).name
        self.place: Place = ()
        self.next_place: Place | None = None
        self.is_dynamic = False
        self.lines: list[Line] = []
        self._helpers: list[Line] = []
        self._depth = 0

    def line(self, text: str, defines: str | None = None, opens: bool = False) -> None:
        self.lines.append(Line(self._depth, text, self.next_place or self.place, defines, opens))
        self.next_place = None

    def assign(self, hint: str, value: str) -> str:
        """A new variable that holds `value`."""
        name = self.fresh(hint)
        self.line(f"{name} = {value}")
        return name

    def optional(self, hint: str, value: str) -> str:
        """A new variable that holds `value`. The line is left out if nothing uses the variable."""
        name = self.fresh(hint)
        self.line(f"{name} = {value}", name)
        return name

    def block(self, header: str) -> Setting:
        """Write a block's first line. Within the resulting context, lines go inside it."""
        self.line(f"{header}:", opens=True)
        return Setting(self, {"_depth": self._depth + 1})

    @contextmanager
    def unwritten(self) -> Iterator[None]:
        """Discard the lines that the block writes, as they could never run."""
        count = len(self.lines)
        yield
        del self.lines[count:]

    def when(self, test: str, statement: str) -> None:
        self.line(f"if {test}:", opens=True)
        self.lines.append(Line(self._depth + 1, statement, self.lines[-1].place))

    def helper(self, name: str, parameters: list[str], result: str) -> None:
        """Add a top-level function that returns one expression. Many closures would make compiling quadratic."""
        lines = (0, ""), (0, ""), (0, f"def {name}({', '.join(parameters)}):"), (1, f"return {result}")
        self._helpers += [Line(depth, text, self.place) for depth, text in lines]

    def mentions(self, name: str, since: int) -> bool:
        """Whether a line that is certain to stay, from the one numbered `since` on, uses the variable."""
        return any(mentions(line.text, name) for line in self.lines[since:] if not line.defines)

    def capture(self, header: int) -> None:
        """Give the `def` at that line, which ends here, its free variables as defaults: a loop may change them."""
        top = self.lines[header].depth
        body = "".join(
            f"{' ' * (1 + line.depth - top)}{line.text}\n" + f"{' ' * (2 + line.depth - top)}pass\n" * line.opens
            for line in self.lines[header:]
        )
        held = "".join(f", {name}={name}" for name in _cells("def _({}):\n", body, "exec"))
        self.reword(header, f"{self.lines[header].text[:-2]}{held}):")

    def reword(self, number: int, text: str) -> None:
        self.lines[number] = self.lines[number]._replace(text=text)

    def is_same_block(self, since: int) -> bool:
        """Whether the next line is in the same block as the one numbered `since`."""
        return self.lines[since].depth == self._depth <= min(line.depth for line in self.lines[since:])

    def finished(self) -> list[Line]:
        """The lines, without the definitions that nothing uses, and with no block left empty."""
        waiting: dict[str, list[str]] = {}
        for line in self.lines:
            if line.defines:
                waiting.setdefault(line.defines, []).append(line.text)
        texts = ["\n".join(line.text for line in self.lines if not line.defines)] if waiting else []
        for text in texts:
            texts += ["\n".join(waiting.pop(name)) for name in waiting.keys() & set(_NAME.findall(text))]
        lines: list[Line] = []
        for line in (*self.lines, Line(0, "", ())):
            if line.defines in waiting:
                continue
            if lines and lines[-1].opens and line.depth <= lines[-1].depth:
                lines.append(Line(lines[-1].depth + 1, "pass", ()))
            lines.append(line)
        return lines[:-1] + self._helpers

"""A drawn value with its bytes, the random source that draws it, and the spellings that `encode` takes for it."""

from __future__ import annotations

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from random import Random
from typing import Any

import numpy

Keys = tuple[str | int, ...]


class Role(Enum):
    """Whether a value may be omitted when encoding, and whether a patch of another value may change it."""

    GIVEN = "must be given, and stays"
    FACTOR = "must be given, but shares a length with an inferred field, so a patch may change either"
    DEFAULTED = "may be omitted, and stays"
    INFERRED = "may be omitted, and may change"
    OFFSET = "is inferred too, but omitted alone it may change, as its member then goes after the others"
    COMPUTED = "may be omitted or stale, and may change"


class Source(Random):
    """Draws values. Nested arrays share `budget` elements. With `dirty`, bytes that no field owns hold junk."""

    def __init__(self, seed: int, budget: int, dirty: bool = False) -> None:
        super().__init__(seed)
        self.budget = budget
        self.dirty = dirty

    def count(self, most: int) -> int:
        most = min(most, self.budget)
        return self.choice([self.randint(0, min(most, 3)), self.randint(0, most), most])

    def repeat(self, draw: Callable[[Source], Value], count: int) -> list[Value]:
        budget = self.budget
        self.budget = max(budget // max(count, 1), min(budget, 2))
        elements = [draw(self) for _ in range(count)]
        self.budget = budget
        return elements

    def gap(self, size: int, fill: int = 0) -> bytes:
        return bytes(self.randint(0x80, 0xFE) for _ in range(size)) if self.dirty else bytes([fill]) * size


@dataclass(frozen=True)
class Value:
    """A value as it decodes, and its bytes. The `content` of a record or array is a dict or list of more of these."""

    content: Any
    data: bytes
    role: Role = Role.GIVEN
    #: Spellings that only this type has, such as an enum's number.
    spellings: tuple[Any, ...] = ()
    #: Draws another value that a patch may set in its place. None if there is no such value.
    redraw: Callable[[Source], Value] | None = None
    #: Runs of bytes in `data` that no field owns.
    gaps: tuple[bytes, ...] = ()
    #: The same, for alignment, which changes its length when what comes before it does.
    padding: tuple[bytes, ...] = ()
    #: Whether its size may change with a member that keeps its own, as under a codec.
    has_codec: bool = False

    def fixed(self, role: Role = Role.GIVEN) -> Value:
        """This value in another role, and not for a patch to set."""
        return replace(self, role=role, redraw=None)

    @property
    def is_optional(self) -> bool:
        return self.role not in (Role.GIVEN, Role.FACTOR)

    def children(self) -> list[tuple[Any, Value]]:
        if isinstance(self.content, dict):
            return list(self.content.items())
        return list(enumerate(self.content)) if isinstance(self.content, list) else []

    def walk(self, keys: Keys = ()) -> Iterator[tuple[Keys, Value]]:
        yield keys, self
        for key, child in self.children():
            yield from child.walk((*keys, key))

    def with_value(self, keys: Keys, new: Value) -> Value:
        """A copy with the value at `keys` replaced. The bytes around it are not worked out again."""
        if not keys:
            return new
        content = self.content.copy()
        content[keys[0]] = content[keys[0]].with_value(keys[1:], new)
        return replace(self, content=content)

    def tree(
        self,
        omit: Callable[[str, Value], bool] = lambda name, value: False,
        spell: Callable[[Value, Any], Any] = lambda value, plain: plain,
    ) -> Any:
        """The plain tree, less the members that `omit` chooses, and with each node passed through `spell`."""
        plain = self.content
        if isinstance(plain, dict):
            plain = {name: value.tree(omit, spell) for name, value in plain.items() if not omit(name, value)}
        elif isinstance(plain, list):
            plain = [value.tree(omit, spell) for value in plain]
        return spell(self, plain)


def optional(_: str, value: Value) -> bool:
    """For `Value.tree`: omits all that can be omitted."""
    return value.is_optional


def _numpy_integer(number: int) -> Any:
    types = (numpy.uint8, numpy.int8, numpy.uint16, numpy.int32, numpy.int64, numpy.uint64)
    return next((kind(number) for kind in types if numpy.iinfo(kind).min <= number <= numpy.iinfo(kind).max), number)


def _counter(members: dict[str, Any]) -> Counter[str]:
    counter: Counter[str] = Counter()
    dict.update(counter, members)
    return counter


SPELLINGS: dict[type, list[Callable[[Any], Any]]] = {
    int: [str, hex, _numpy_integer],
    bool: [int, lambda flag: str(flag).lower(), numpy.bool_],
    float: [numpy.float64],
    bytes: [bytes.hex, lambda data: data.hex().upper(), bytearray, memoryview, list, tuple],
    str: [],
    list: [tuple],
    dict: [OrderedDict, _counter, lambda members: defaultdict(int, members), lambda m: dict(reversed(m.items()))],
}


def speller(random: Random, share: float) -> Callable[[Value, Any], Any]:
    """For `Value.tree`: gives that share of the nodes another of their accepted spellings."""

    def spell(value: Value, plain: Any) -> Any:
        if random.random() >= share:
            return plain
        return random.choice([*value.spellings, *(way(plain) for way in SPELLINGS[type(plain)])] or [plain])

    return spell

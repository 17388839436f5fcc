"""What a piece writes its schema text with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from random import Random
from typing import Literal

from fuzz.schemas.layout import Members, Record, Type
from fuzz.schemas.values import Source, Value


@dataclass
class Module:
    """The parts of a schema that all its pieces share."""

    order: Literal["big", "little"]
    declarations: list[str] = field(default_factory=list)
    numbers: count[int] = field(default_factory=count)
    has_placed_members: bool = False


class Writer(Random):
    """Makes one piece's choices. `inner` writes the pieces that are nested in it, and is None if there are none."""

    def __init__(self, module: Module, seed: int, inner: Callable[[], Members] | None = None) -> None:
        super().__init__(seed)
        self.module = module
        self.inner = inner

    def names(self, stems: str) -> list[str]:
        """A name for each word, which no other piece has."""
        number = next(self.module.numbers)
        return [f"{stem}_{number}" for stem in stems.split()]

    def declare(self, keyword: str, rest: str) -> str:
        """Add the declaration `keyword NAME rest`, and give its name."""
        (name,) = self.names(keyword[0].upper())
        self.module.declarations.append(f"{keyword} {name}{rest}")
        return name

    def struct(self, members: Members, multiple: int = 1) -> Type:
        def draw(source: Source) -> Value:
            record = Record(source)
            members.fill(record)
            return record.finish(multiple)

        alignment = f" @align({multiple})" if multiple > 1 else ""
        return Type(self.declare("struct", f"{alignment} {{ {members.text} }}"), draw)

"""Lays out one record's bytes in plain Python, by the rules in docs/dbn.md."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from fuzz.schemas.values import Source, Value


class Type(NamedTuple):
    """A type as it is written, with any attributes, and the function that draws its values."""

    text: str
    draw: Callable[[Source], Value]


def patchable(text: str, draw: Callable[[Source], Value]) -> Type:
    """A type whose values a patch may set to any other."""
    return Type(text, lambda source: replace(draw(source), redraw=draw))


def array(element: Type, elements: list[Value]) -> Value:
    data = b"".join(value.data for value in elements)
    return Value(data if element.text == "u8" else elements, data)


class Record:
    """A struct's value under construction: members in sequence, then placed ones, then what depends on them all."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.members: dict[str, Value] = {}
        self.offsets: dict[str, int] = {}
        self.data = bytearray()
        self._gaps: list[bytes] = []
        self._padding: list[bytes] = []
        self._placed: list[tuple[str, Value, int]] = []
        self._sizes: list[tuple[str, Callable[[], Value]]] = []
        self._checksums: list[tuple[str, Callable[[], Value]]] = []

    def put(self, name: str, value: Value) -> Value:
        self.members[name], self.offsets[name] = value, len(self.data)
        self.data += value.data
        return value

    def draw(self, name: str, type: Type) -> Value:
        return self.put(name, type.draw(self.source))

    def skip(self, size: int) -> None:
        self._gaps.append(self.source.gap(size))
        self.data += self._gaps[-1]

    def align(self, multiple: int, fill: int = 0) -> None:
        self._padding.append(self.source.gap(-len(self.data) % multiple, fill))
        self.data += self._padding[-1]

    def place(self, name: str, value: Value, multiple: int = 1) -> None:
        """Put a member after the last byte. In dirty data such members are out of order, with gaps between them."""
        self._placed.append((name, value, multiple))

    def reserve(self, name: str, size: int, compute: Callable[[], Value], *, is_checksum: bool = False) -> None:
        """Put zeros, to be replaced when the layout is known. Checksums come last, in the order of declaration."""
        self.put(name, Value(None, bytes(size)))
        (self._checksums if is_checksum else self._sizes).append((name, compute))

    def finish(self, multiple: int = 1) -> Value:
        if self.source.dirty:
            self.source.shuffle(self._placed)
        for name, value, alignment in self._placed:
            if self.source.dirty:
                self.skip(self.source.choice([0, 4, 7]))
            self.align(alignment)
            self.put(name, value)
        self.align(multiple)
        for name, compute in self._sizes + self._checksums:
            value = self.members[name] = compute()
            self.data[self.offsets[name] : self.offsets[name] + len(value.data)] = value.data
        return Value(self.members, bytes(self.data), gaps=tuple(self._gaps), padding=tuple(self._padding))


class Members(NamedTuple):
    """Some members of a struct as they are written, and the function that adds their values to a record."""

    text: str
    fill: Callable[[Record], object]


def record_of(source: Source, **members: Value) -> Value:
    record = Record(source)
    for name, value in members.items():
        record.put(name, value)
    return record.finish()

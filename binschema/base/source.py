"""Source text and places in it."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple


class Source:
    """A source text, with the file name that messages show for it."""

    __slots__ = ("name", "text")

    def __init__(self, text: str, name: str = "<text>") -> None:
        self.text = text
        self.name = name


class Span(NamedTuple):
    """A range of characters in a source, from `start` up to `end`. Lines and columns count from 1."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def line_text(self) -> str:
        """The whole line on which the span starts."""
        return self.source.text[self.start - self.column + 1 :].partition("\n")[0]

    def holds(self, other: Span | None) -> bool:
        """Whether `other` starts inside this span."""
        return other is not None and other.source is self.source and self.start <= other.start < self.end

    def to(self, last: Span | None) -> Span:
        """From the start of this span to the end of `last`."""
        return self if last is None else Span(self.source, self.start, last.end)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

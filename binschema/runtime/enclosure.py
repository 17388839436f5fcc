"""A record as the definitions inside it see it, through `@parent` and `@root`."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from binschema.base.paths import Keys
from binschema.errors import Code, Fault
from binschema.expr.operators import absent
from binschema.runtime.locations import NotYet


class _Regions(dict[str | None, Any]):
    def __missing__(self, pool: str | None) -> Any:
        raise Fault(f"this lies in the pool `{pool}`, but the struct that should have that does not", Code.FIELD)


class Enclosure:
    """The members of a record that nested definitions read, filled in as the record is read or written.

    The generator adds the `counts` of arrays before their elements, the names whose values are still `pending`,
    and the record's `inference`. The bytes of one that `is_unsettled` may move until its end. `regions` has
    its pools by name, and under None the record itself, where members that are declared elsewhere lie in them.
    The generator's `windows` has the window of each, for members that look ahead.
    """

    stop: int | None = None
    inference: Any = None
    is_unsettled = False

    def __init__(self, parent: Enclosure | None, data: Any, start: int, is_root: bool = False) -> None:
        self.parent = parent
        self.root: Enclosure = parent.root if parent and not is_root else self
        self.data = data
        self.start = start
        self.values: dict[str, Any] = {}
        self.counts: dict[str, int] = {}

    # Most records need none of these tables, so each is made when it is first used.
    spans = cached_property(lambda _: dict[str, tuple[int, int]]())
    plain = cached_property(lambda _: dict[str, bytes | None]())
    pending = cached_property(lambda _: set[str]())
    regions = cached_property(lambda _: _Regions())
    windows = cached_property(lambda _: _Regions())

    def outer(self) -> Enclosure:
        if self.parent is None:
            raise Fault("this needs an enclosing record, but it is the root", Code.FIELD)
        return self.parent

    def find(self, name: str) -> Any:
        """A member's value, or None if it is not there."""
        return self.values.get(name)

    def value(self, name: str) -> Any:
        return self.values[name] if name in self.values else absent(name)

    def span(self, name: str) -> tuple[int, int]:
        span: tuple[int, int] = self.spans[name] if name in self.spans else absent(name)
        return span

    def end(self) -> int:
        if self.stop is None:
            raise NotYet("this needs the size of a record that it is part of")
        return self.stop

    def with_value(self, name: str) -> Enclosure:
        """Return this record if the member's final value, or its absence, is known. Otherwise raise `NotYet`."""
        if name in self.pending or (name not in self.values and self.stop is None):
            raise NotYet
        return self

    def with_span(self, name: str | None) -> Enclosure:
        """Return this record if the member's span is known (with no name, any span). Otherwise raise `NotYet`."""
        if self.stop is None and (self.is_unsettled or (name is not None and name not in self.spans)):
            raise NotYet
        return self

    def count(self, name: str) -> int:
        return self.counts[name] if name in self.counts else len(self.with_value(name).value(name))

    def terms(self, path: Keys, value: Any, rate: Any, is_offset: bool) -> Any:
        """The field at `path` as a term of a size or an offset, if the record infers it."""
        return self.inference.terms(path, value, rate, is_offset) if self.inference else ()

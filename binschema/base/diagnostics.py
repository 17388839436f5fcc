"""Collects the mistakes in a schema, so that one load reports them all.

A front end or pass reports a mistake and goes on with the next member or declaration. Whatever fails only because
of a mistake that has its own message raises `FollowOn`, which is not shown.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.base.source import Span
from binschema.errors import Code, Error, SchemaError

_MOST_ERRORS = 100


class FollowOn(SchemaError):
    """A failure that is the consequence of another mistake."""

    def __init__(self, cause: SchemaError | None = None) -> None:
        cause = cause or SchemaError("this depends on a part of the schema that has a mistake", Code.BAD_SYNTAX)
        super().__init__(cause.message, cause.code, cause.span)


class GiveUp(Exception):
    """Ends the search for more mistakes, where going on would take too long or find only noise."""


class Diagnostics:
    """The mistakes of one load, imports included. `with diagnostics:` reports a `SchemaError` and goes on after it."""

    def __init__(self) -> None:
        self.errors: list[Error] = []
        self.failures = 0
        """How many reports there have been, counting repeats and follow-ons."""
        self._places: set[tuple[object, ...]] = set()
        self._follow_on: SchemaError | None = None
        self._excused: list[tuple[str, Span]] = []

    def excuse(self, code: str, region: Span) -> None:
        """Treat errors with `code` in `region` as follow-ons. For a declaration whose very name is missing."""
        self._excused.append((code, region))

    def report(self, error: SchemaError) -> None:
        """Record `error`, unless it is a follow-on or its place has a message already."""
        self.failures += 1
        place = (error.span.source.name, error.span.start) if error.span else (error.message,)
        is_excused = any(error.code == code and region.holds(error.span) for code, region in self._excused)
        if is_excused or isinstance(error, FollowOn):
            self._follow_on = self._follow_on or error
        elif place not in self._places:
            if len(self.errors) >= _MOST_ERRORS:
                error = SchemaError(f"there are more than {_MOST_ERRORS} mistakes; the rest are not shown", Code.LIMIT)
            self._places.add(place)
            self.errors.append(error)
            if error.code == Code.LIMIT:
                raise GiveUp

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, SchemaError):
            self.report(error)
        return isinstance(error, SchemaError)

    @contextmanager
    def raising(self) -> Iterator[None]:
        """Goes around a whole load. If it found mistakes, raises the first by place, with the rest in `.errors`."""
        try:
            with self:
                yield
        except GiveUp:
            pass
        if not self.errors and (lone := self._follow_on):
            # A failure is never dropped unless another explains it.
            raise SchemaError(lone.message, lone.code, lone.span)
        if self.errors:
            files = list(dict.fromkeys(error.span.source.name for error in self.errors if error.span))

            def place(error: Error) -> tuple[int, int]:
                return (files.index(error.span.source.name), error.span.start) if error.span else (len(files), 0)

            first, *rest = sorted(self.errors, key=place)
            first.errors = tuple(rest)
            for other in rest:
                first.add_note(str(other))
            raise first

"""The state of the traced decoder, which records the path and offset of each value, check and failure."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from binschema.base.paths import Keys, format_path
from binschema.base.source import Span
from binschema.errors import DecodeError, Fault
from binschema.expr.operators import FAILURES
from binschema.limits import LimitFault
from binschema.report import Check, Entry
from binschema.runtime import coercion
from binschema.runtime.bit_strings import BitReader
from binschema.runtime.blob import CHUNK, Blob, plain
from binschema.runtime.decode.state import Mismatch, Misplaced, Reading
from binschema.runtime.locations import Place, Site, as_fault, innermost_span, keys_of, locate, path_of
from binschema.runtime.mismatch import unexpected, violation
from binschema.runtime.run import LoggedCall
from binschema.runtime.variables import Missing

_UNFINISHED = Entry("", (), 0, 0, None, "group")


class TraceStep:
    """A member or element that is being read. If its bytes went through a codec, `nested` is their stored span.

    One that gets an entry has its `index` among them, with its `keys`, `path`, `type` and `bits`. In a bit string,
    `run` is the reader of that, and the bit at which this starts.
    """

    __slots__ = ("bits", "index", "keys", "nested", "offset", "path", "place", "run", "type")
    type: Any
    bits: tuple[int, int] | None

    def __init__(self, place: Place, offset: int, nested: tuple[int, int] | None) -> None:
        self.place = place
        self.offset = nested[0] if nested else offset
        self.nested = nested
        self.index: int | None = None
        self.keys: Keys = ()
        self.path = ""
        self.run: tuple[BitReader, int] | None = None

    def entry(self, size: int, value: Any, form: Any, number: int | None = None) -> Entry:
        nested = self.nested is not None
        return Entry(self.path, self.keys, self.offset, size, value, form, self.type, self.bits, nested, number)


class TooManySteps(Exception):
    """A trace gave up, after making these `calls` of the caller's functions."""

    def __init__(self, calls: list[LoggedCall]) -> None:
        self.calls = calls


class Tracing(Reading):
    """Records every check, and with `notes` every value. With `halts`, the first failed check is raised."""

    halts = False
    steps_left = -1

    def start(self, offset: int, root: Span | None) -> None:
        self.open = [TraceStep((None, Site("", root)), offset, None)]
        self.entries: list[Entry] = []
        self.checks: list[Check] = []
        self._abandoned: tuple[int, DecodeError] | None = None

    def enter(self, key: str | int, offset: int, type_: Any = None, bits: Any = None) -> None:
        """Start a member or element. Only one with a key gets an entry."""
        self.steps_left -= 1
        if not self.steps_left:
            raise TooManySteps(self.calls)
        outer = self.open[-1]
        self.open.append(step := TraceStep((outer.place, key), offset, outer.nested))
        if outer.run:
            step.run = outer.run[0], offset
            step.offset = step.offset if step.nested else outer.run[0].locate(offset, offset)[0]
        if self.notes and key != "":
            keys = outer.keys or keys_of(outer.place)
            path = outer.path or format_path(keys)
            step.keys = (*keys, key if type(key) is int else str(key))
            step.path = f"{path}[{key}]" if type(key) is int else f"{path}.{key}" if path else str(key)
            step.index, step.type, step.bits = len(self.entries), type_, bits
            self.entries.append(_UNFINISHED)

    def move(self, offset: int) -> None:
        """Correct the offset of what was entered last, as it is placed or aligned."""
        if not self.open[-1].nested:
            self.open[-1].offset = offset

    def leave(self, value: Any, stop: int, number: int | None = None) -> TraceStep:
        """End what was entered last, and return it as the `mark` that its checks refer to."""
        step = self.open.pop()
        if step.index is None:
            return step
        if step.type is None or not step.type.is_stored:
            self.entries[step.index] = step.entry(0, plain(value), "virtual", number)
        else:
            if step.run:
                (reader, first), last = step.run, stop
                _, stop, shift = reader.locate(first, last)
                step.bits = shift, last - first
            size = (step.nested[1] if step.nested else stop) - step.offset
            form = "group" if type(value) in (dict, list) else "value"
            self.entries[step.index] = step.entry(size, plain(value), form, number)
        return step

    def mark_terminator(self, element: TraceStep) -> None:
        """The element that was just read only ends its array. It is not in the tree, so its entries have no index."""
        if element.index is None:
            return
        depth = len(self.entries[element.index].keys) - 1
        for index, entry in enumerate(self.entries[element.index :], element.index):
            keys = (*entry.keys[:depth], "$terminator", *entry.keys[depth + 1 :])
            self.entries[index] = entry._replace(keys=keys, path=format_path(keys))

    def evaluate(self, site: str, offset: int, compute: Callable[[], Any]) -> Any:
        """Evaluate an expression that belongs to no value, such as a condition, so that its failure has a place."""
        self.enter(site, offset)
        value = compute()
        self.open.pop()
        return value

    def nest(self, start: int, stop: int, data_itself: bool = False, bits: BitReader | None = None) -> None:
        """Enter a buffer, or `bits`, that was made from this span of the data. `leave` comes out again."""
        outer = self.open[-1]
        nested = outer.nested or (None if data_itself else (start, stop))
        self.open.append(step := TraceStep(outer.place, start, nested))
        step.run = None if bits is None else (bits, 0)

    def error(self, failure: Exception) -> DecodeError:
        """The error for a failure, placed at the innermost thing that was being read."""
        step = self.open[-1]
        offset = failure.offset if isinstance(failure, Misplaced) and not step.nested else step.offset
        return locate(DecodeError, failure, step.place, offset)

    def cut_short(self, offset: int) -> None:
        """Tidy the entries after a failure: the open groups end at `offset`, and the unfinished value is dropped."""
        for step in reversed(self.open):
            if step.index is not None and step.index == len(self.entries) - 1:
                self.entries.pop()
            elif step.index is not None:
                self.entries[step.index] = step.entry(max(offset - step.offset, 0), None, "group")

    def left_over(self, start: int, stop: int) -> Fault:
        fault = super().left_over(start, stop)
        if self._abandoned and self._abandoned[0] == start:
            cause = self._abandoned[1]
            fault.message += f", as `{cause.path}` cannot be read: {cause.message}"
        return fault

    def abandon(self, state: tuple[Any, ...], failure: Exception | None) -> None:
        error, before = self.error(failure) if failure else None, list(self.open)
        super().abandon(state, failure)
        if error and len(before) > len(self.open):
            self._abandoned = before[len(self.open)].offset, error

    def compare(self, mark: TraceStep, actual: Any, expected: Callable[[], Any], unless: Any = None) -> None:
        def test() -> tuple[Any, str]:
            if unless is not None and actual == unless:
                raise Missing(f"{coercion.shown(actual)} means that it was not computed")
            wanted = expected()
            if coercion.same(actual, wanted):
                return wanted, ""
            return wanted, unexpected(wanted, actual)

        self._check(mark, actual, test)

    def require(self, mark: TraceStep, holds: Callable[[], Any], text: str, message: Any, actual: Any = None) -> None:
        def test() -> tuple[Any, str]:
            if holds():
                return text, ""
            # A greedy array that came out too short says what ended it.
            cause = self._abandoned[1] if self._abandoned and isinstance(actual, list) else None
            if cause and (cause.path or "").startswith(f"{path_of(mark.place)}[{len(actual)}]"):
                return text, f"{violation(text, message, actual)}, as `{cause.path}` cannot be read: {cause.message}"
            return text, violation(text, message, actual)

        self._check(mark, actual, test)

    def _check(self, mark: TraceStep, actual: Any, test: Callable[[], tuple[Any, str]]) -> None:
        if not self.checking:
            return
        status: Any
        expected = None
        try:
            expected, message = test()
            status = "failed" if message else "passed"
        except Missing as missing:
            status, message = "skipped", missing.message
        except LimitFault:
            self.open.append(mark)
            raise
        except FAILURES as failure:
            status, message = "failed", as_fault(failure).message
        if status == "failed" and (self.attempts or self.halts):
            self.open.append(mark)
            raise Mismatch(message)
        if not self.halts:
            span = innermost_span(mark.place)
            self.checks.append(
                Check(path_of(mark.place), mark.offset, status, _brief(expected), _brief(actual), message, span)
            )


def _brief(value: Any) -> Any:
    """A value for a report, which leaves a very large byte string where it is."""
    return value if isinstance(value, Blob) and len(value) > CHUNK else plain(value)

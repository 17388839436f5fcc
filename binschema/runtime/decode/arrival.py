"""The decoder's state for a frame of a stream, whose later bytes may not have arrived."""

from __future__ import annotations

from typing import Any, NoReturn

from binschema.errors import Code, Fault
from binschema.runtime.decode.state import Reading, short
from binschema.runtime.locations import Site
from binschema.runtime.texts import Delimiter


class Incomplete(Exception):
    """More bytes are needed: the data must reach `stop` and, if there is a `byte`, contain it."""

    def __init__(self, stop: int, byte: int | None = None) -> None:
        self.stop = stop
        self.byte = byte


class IncompletePeek(Incomplete):
    """The bytes are lacking only for a peek, for which the end of the stream may be an answer."""


class Endless(Fault):
    """The member at `site` takes all the rest of the data, which in a stream has no end."""

    def __init__(self, site: Site) -> None:
        subject = f"`{site}`" if site else "this"
        super().__init__(f"{subject} takes all the bytes that are left, so a stream cannot show where a frame ends")
        self.code, self.span = Code.TYPE, site.span


def endless(site: Site) -> NoReturn:
    raise Endless(site)


def final(fault: Fault) -> Fault:
    """Make a fault from a complete window final: if bytes are lacking there, more data cannot help."""
    return Fault(fault.message, Code.BAD_DATA) if fault.code == Code.TRUNCATED else fault


def shortage(size: int, start: int) -> Exception:
    """What to raise for `size` bytes at `start` that are not there."""
    return short(size, 0) if size < 0 else Incomplete(start + size)


def await_delimiter(delimiter: Delimiter, is_pattern: bool, data: Any, start: int, end: int) -> None:
    """Raise `Incomplete` unless the delimiter is there. A pattern that matches up to `end` might match more."""
    found = delimiter.search(data, start, end)
    if found is None or (is_pattern and found[1] == end):
        raise Incomplete(end + 1, None if is_pattern else delimiter.usual[-1])


class ResumePoint:
    """Where an array, or the frame itself, can be resumed once more data has arrived.

    It has read the `items` before `index`, whose element is at `offset` in the frame. `inner` has the arrays in
    that element, in the order that they are met, and the current attempt has `met` so many of them.
    """

    __slots__ = ("index", "inner", "items", "met", "offset")

    def __init__(self, offset: int = 0) -> None:
        self.items: list[Any] = []
        self.inner: list[ResumePoint] = []
        self.index, self.offset, self.met = 0, offset, 0


class Arriving(Reading):
    """The decoder's state for a partial frame. With an earlier attempt's `progress`, arrays resume where it stopped.

    What the elements that are passed over would have added to the tree or the checks is lost. Such a run can
    therefore only show that the frame is still incomplete.
    """

    progress: ResumePoint

    def enter_array(self, start: int) -> tuple[ResumePoint, list[Any], int]:
        """Start or resume an array.

        Returns the `progress` to restore after it, its elements so far, and the next offset.
        """
        outer = self.progress
        if outer.met == len(outer.inner):
            outer.inner.append(ResumePoint(start - self.origin))
        array = self.progress = outer.inner[outer.met]
        outer.met += 1
        del array.items[array.index :]
        return outer, array.items, self.origin + array.offset

    def enter_element(self, start: int) -> None:
        array = self.progress
        array.met = 0
        if array.index != len(array.items):
            array.index, array.offset, array.inner = len(array.items), start - self.origin, []

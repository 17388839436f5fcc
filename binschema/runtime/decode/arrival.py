"""The decoder's state for a frame of a stream, whose later bytes may not have arrived."""

from __future__ import annotations

from typing import Any, NoReturn

from binschema.errors import Code, Fault
from binschema.runtime.decode.state import Reading, short
from binschema.runtime.locations import Site
from binschema.runtime.texts import Delimiter


class Incomplete(Exception):
    """Nothing can be said until the data reaches `stop` and, if there is a `byte`, until that has come."""

    def __init__(self, stop: int, byte: int | None = None) -> None:
        self.stop = stop
        self.byte = byte


class Endless(Fault):
    """The member at `site` takes all the rest of the data, which in a stream has no end."""

    def __init__(self, site: Site) -> None:
        subject = f"`{site}`" if site else "this"
        super().__init__(f"{subject} takes all the bytes that are left, so a stream cannot show where a frame ends")
        self.code, self.span = Code.TYPE, site.span


def endless(site: Site) -> NoReturn:
    raise Endless(site)


def final(fault: Fault) -> Fault:
    """A fault from inside a window that has arrived whole. If bytes are lacking there, more data cannot help."""
    return Fault(fault.message, Code.BAD_DATA) if fault.code == Code.TRUNCATED else fault


def shortage(size: int, start: int) -> Exception:
    """What to raise for `size` bytes at `start` that are not there."""
    return short(size, 0) if size < 0 else Incomplete(start + size)


def await_delimiter(delimiter: Delimiter, is_pattern: bool, data: Any, start: int, end: int) -> None:
    """Raise `Incomplete` unless the delimiter is there. A pattern that matches up to `end` might match more."""
    found = delimiter.search(data, start, end)
    if found is None or (is_pattern and found[1] == end):
        raise Incomplete(end + 1, None if is_pattern else delimiter.usual[-1])


Progress = dict[tuple[int, int], list[Any]]
"""For each array, by its number and its offset in the frame: its elements, how many are read, and where they end."""


class Arriving(Reading):
    """With `progress` from an earlier attempt, arrays go on from where that ran out of data.

    What the elements that are passed over would have added to the tree or the checks is lost. Such a run can
    therefore only show that the frame is still incomplete.
    """

    progress: Progress

    def resume(self, array: int, start: int) -> tuple[list[Any], list[Any], int]:
        """The array's entry in `progress`, its elements so far, and the offset of the next."""
        offset = start - self.origin
        entry = self.progress.setdefault((array, offset), [[], 0, offset])
        del entry[0][entry[1] :]
        return entry, entry[0], self.origin + entry[2]

"""The state of the fast decoder. It records no paths or offsets: after a failure, `Tracing` runs to find them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, Fault, counted
from binschema.runtime import coercion
from binschema.runtime.blob import CHUNK, Blob, MappedFile, is_all, report_progress, share
from binschema.runtime.codecs import Codec
from binschema.runtime.locations import is_fault
from binschema.runtime.run import Run

if TYPE_CHECKING:
    from binschema.runtime.decode.lazy_members import Decoding


class Mismatch(Fault):
    """A check failed."""

    def __init__(self, message: str = "a check failed") -> None:
        super().__init__(message, Code.CHECK)


class Misplaced(Fault):
    """A fault that is at `offset`, and not where the member that was being read starts."""

    def __init__(self, message: str, code: str, offset: int) -> None:
        super().__init__(message, code)
        self.offset = offset


def short(wanted: int, left: int) -> Fault:
    """The fault for needing `wanted` bytes when the window has only `left`."""
    if wanted < 0:
        return Fault(f"the size is {coercion.shown(wanted)}: it cannot be negative", Code.LENGTH)
    if left < 0:
        return Fault(f"this starts {-left} bytes after the end of the data", Code.TRUNCATED)
    size = wanted if wanted < 1 << 256 else coercion.shown(wanted)
    rest = "none are" if not left else "only 1 is" if left == 1 else f"only {left} are"
    return Fault(f"this needs {size} byte{'s' * (wanted != 1)}, but {rest} left", Code.TRUNCATED)


def outside(offset: int, size: int) -> Fault:
    code = Code.RANGE if offset < 0 else Code.TRUNCATED
    return Fault(f"its offset, {coercion.shown(offset)}, is outside the {size} bytes that there are", code)


def unaligned(multiple: int, base: int, start: int, end: int) -> Fault:
    """The fault for data that ends in the fill after `start`."""
    message = f"fill must follow up to a multiple of {multiple} bytes, but the data ends after {end - base}"
    return Misplaced(message, Code.TRUNCATED, start)


def holes(start: int, stop: int, spans: Iterable[tuple[int, ...]]) -> Iterator[tuple[int, int]]:
    """The parts from `start` to `stop` that no span covers."""
    for span in sorted(spans):
        if start < span[0]:
            if span[0] >= stop:
                break
            yield start, span[0]
        if start < span[1] and (start := span[1]) >= stop:
            break
    if start < stop:
        yield start, stop


class ElementCounter:
    """Counts the elements of a streamed array in place of a list, and frees the pages that have been read."""

    def __init__(self, start: int) -> None:
        self.count = 0
        self.next = start + CHUNK
        self._start = start

    def passed(self, data: Any, offset: int) -> None:
        """The data up to `offset` has been read, so a mapped file's pages can go."""
        if isinstance(data, MappedFile):
            data.release(self._start, offset)
        report_progress(offset - self._start)
        self._start, self.next = offset, offset + CHUNK

    def __len__(self) -> int:
        return self.count


class Reading(Run):
    """The state of one run of the decoder, which generated code calls `cx`.

    `checking` is on while checks matter: when verifying, and when a failed one ends a lenient array.

    `later` holds the checks that wait for the root's end, and `absolutes` the spans of absolute fields.
    """

    checking = True
    shares = False
    notes = False
    attempts = 0
    passed = 0
    has_skipped = False
    for_patch = False
    """Whether the tree also gets what a patch must know of the layout: all padding, and where members lay."""
    later: list[Callable[[], None]]
    absolutes: list[tuple[int, int, int]]

    @cached_property
    def lazy(self) -> Decoding:
        from binschema.runtime.decode.lazy_members import Decoding

        return Decoding(self)

    def take(self, data: Any, start: int, stop: int) -> Any:
        """A byte string's value: not a copy, if the caller has no use for one."""
        return share(data, start, stop) if self.shares else data[start:stop]

    def keep(self, extras: dict[str, Any], key: str, data: Any, start: int, stop: int, fill: int) -> None:
        """Keep padding under a `$` key, if it is not all `fill`."""
        if not is_all(data, start, stop, fill):
            extras[key] = self.take(data, start, stop)
        elif self.for_patch:
            extras[key] = b""

    def keep_gaps(
        self, extras: dict[str, Any], key: str, data: Any, start: int, stop: int, spans: Any, fill: int
    ) -> None:
        """Keep the gaps between members under a `$` key, if they are not all `fill`.

        A span is (start, stop, number).
        """
        if self.for_patch:
            own = {number: (first - start, last - start) for first, last, number in spans if number >= -1}
            extras[f"{key}:spans"] = own | {-2: (stop - start, stop - start)}
        blank, gaps = bytes((fill,)) * 256, []
        for first, last in holes(start, stop, spans):
            if (
                data[first:last] != blank[: last - first]
                if last - first <= 256
                else not is_all(data, first, last, fill)
            ):
                gaps.append((first, last))
        if gaps:
            extras[key] = [{"at": first - start, "bytes": self.take(data, first, last)} for first, last in gaps]

    def expand(self, codec: Codec, data: Any, start: int, end: int, extras: dict[str, Any] | None, key: str) -> Any:
        """The plain bytes of the stream at `start`, and the offset after it."""
        room = self.limits.decompressed_size - self.expanded
        plain, size = codec.decode(memoryview(data)[start:end], room)
        if len(plain) > room:
            raise self.limits.exceeded("decompressed_size", "the decompressed data")
        self.expanded += len(plain)
        if extras is not None and codec.encode(plain) != (stored := data[start : start + size]):
            extras[key] = stored
        return plain, start + size

    def opened(self, value: Any) -> tuple[Any, int, int]:
        """A byte string as data to read: its buffer, start and end."""
        if isinstance(value, Blob) and hasattr(value.source, "find"):
            return value.source, value.start, value.stop
        if not isinstance(value, (bytes, Blob)):
            raise Fault(f"expected bytes to read from, not {coercion.shown(value)}", Code.TYPE)
        return bytes(value), 0, len(value)

    def left_over(self, start: int, stop: int) -> Fault:
        count = stop - start
        return Misplaced(f"{counted(count, 'byte')} {'is' if count == 1 else 'are'} left over", Code.TRAILING, start)

    def compare(self, mark: Any, actual: Any, expected: Callable[[], Any], unless: Any = None) -> None:
        """Check a field's value against its expression."""
        if self.checking:
            wanted = None if actual == unless else self.optional(expected)
            self._count(None if wanted is None else coercion.same(actual, wanted))

    def require(self, mark: Any, holds: Callable[[], Any], text: str, message: Any, actual: Any = None) -> None:
        """Check a constraint, whose source is `text`. `message` gives the schema's own words, if it has any."""
        if self.checking:
            self._count(self.optional(lambda: bool(holds())))

    def _count(self, outcome: bool | None) -> None:
        if outcome is None:
            self.has_skipped = True
        elif outcome:
            self.passed += 1
        else:
            raise Mismatch

    def attempt(self) -> tuple[Any, ...]:
        """Start a lenient array."""
        before = self.checking, self.attempts
        self.checking, self.attempts = True, self.attempts + 1
        return before

    def attempted(self, before: tuple[Any, ...]) -> None:
        self.checking, self.attempts = before

    def state(self) -> tuple[Any, ...]:
        """A snapshot from which `abandon` can undo an element of a lenient array."""
        lists = [vars(self).get(name, []) for name in ("later", "absolutes", "open", "entries", "checks")]
        return self.depth, self.origin, self.notes, self.passed, [(items, len(items)) for items in lists]

    def abandon(self, state: tuple[Any, ...], failure: Exception | None) -> None:
        if failure and not is_fault(failure):
            raise failure
        self.depth, self.origin, self.notes, self.passed, lists = state
        for items, length in lists:
            del items[length:]

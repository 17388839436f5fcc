"""What verifying, tracing, round-tripping and patching report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Span
from binschema.errors import DecodeError, Error

if TYPE_CHECKING:
    from binschema.base.byte_edits import Edit


class Check(NamedTuple):
    """One `= expr` or constraint. `message` says why it failed or was skipped.

    For a constraint, `expected` is its text and `actual` is the value that it was tested on, if there is one.
    """

    path: str
    offset: int
    status: Literal["passed", "failed", "skipped"]
    expected: Any = None
    actual: Any = None
    message: str = ""
    span: Span | None = None


class Report(NamedTuple):
    """Every check, in the order of the data. `size` bytes were read, and `trailing` ones follow them.

    If the data could not be decoded to its end, `error` says why, and is the last check too.
    """

    checks: tuple[Check, ...]
    size: int = 0
    trailing: int = 0
    error: DecodeError | None = None

    @property
    def ok(self) -> bool:
        """Whether no check failed. A skipped check is not a failure: see `skipped`."""
        return not self.failed

    @property
    def failed(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.status == "failed")

    @property
    def skipped(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.status == "skipped")

    @property
    def passed(self) -> int:
        """How many checks passed."""
        return sum(check.status == "passed" for check in self.checks)

    @property
    def checks_before_error(self) -> tuple[Check, ...]:
        """The checks without the last one, where that only stands for `error`."""
        return self.checks[:-1] if self.error else self.checks

    def __bool__(self) -> bool:
        return self.ok


class Entry(NamedTuple):
    """One value and its bytes. `keys` is its path in the tree; `path` is the same as text.

    `form` is "value" for a leaf, "group" for a record or array, whose entries follow it, and "virtual" for
    what takes no bytes. A leaf inside bit fields has the offset and size of the whole word, and `bits` is its
    (shift, width). An entry is `nested` if it was read from decompressed or computed bytes: its offset and size
    are then those of the stored bytes around it. `number` is an enum's number. A group that an error cut short
    has the value None and runs to the fault. `type` is the model's type.
    """

    path: str
    keys: tuple[str | int, ...]
    offset: int
    size: int
    value: Any
    form: Literal["value", "group", "virtual"]
    type: Any = None
    bits: tuple[int, int] | None = None
    nested: bool = False
    number: int | None = None


class Trace(NamedTuple):
    """All that is known of some data. `value` is None where `report.error` stopped the decoder."""

    value: Any
    report: Report
    entries: tuple[Entry, ...]

    def owner(self, offset: int) -> Entry | None:
        """The innermost entry that holds the byte at `offset`."""
        holders = [e for e in self.entries if e.offset <= offset < e.offset + e.size and not e.nested]
        return max(holders, key=lambda entry: len(entry.keys), default=None)


class RoundTrip(NamedTuple):
    """The result of decoding, verifying, encoding again and comparing.

    Where the bytes differ, `offset` is the first that does and `path` the field that owns it; `expected` and
    `actual` are that field's bytes (at most 32, around the offset) in the data and as encoded again. Where a
    step failed, `error` says why, and `path` and `offset` are its own.
    """

    ok: bool
    offset: int | None = None
    path: str | None = None
    expected: bytes = b""
    actual: bytes = b""
    error: Error | None = None
    report: Report | None = None

    @property
    def field(self) -> str | None:
        """The same as `path`."""
        return self.path

    def __bool__(self) -> bool:
        return self.ok


class _ChangeTuple(NamedTuple):
    path: str
    offset: int
    old: Any
    new: Any


class Change(_ChangeTuple):
    """A field that differs between two files. `old` or `new` is None where the field was or is absent.

    It is the tuple `(path, offset, old, new)`, whose place is that in the new file unless the field is absent
    there. The other attributes are not part of the tuple.
    """

    derived: bool = False
    """Whether the field follows from others, as a checksum, size or offset does."""
    old_path: str | None = None
    """The path in the old file, which an inserted element changes. None if the field was absent."""
    old_offset: int | None = None

    @property
    def edits(self) -> tuple[Edit, ...]:
        """Where `old` and `new` differ, if both are byte strings: pairs of ranges of indices in each."""
        from binschema.base.byte_edits import edits

        return edits(self.old, self.new) if isinstance(self.old, bytes) and isinstance(self.new, bytes) else ()


class Match(NamedTuple):
    """How well a schema fits some data. Other data would pass the same checks about once in `2 ** bits` files.

    `constants`, `checksums` and `others` count the checks that gave evidence. `problem` is the first check that
    failed, or the fault that stopped the decoder. A `partial` match left some of a large file unchecked.
    """

    sure: bool
    bits: int
    constants: int
    checksums: int
    others: int
    problem: Check | None
    trailing: int
    partial: bool

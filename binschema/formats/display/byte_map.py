"""The inspector's picture: a hex dump coloured by field, beside each field's offset, size, path and value.

Every byte is accounted for: as a field, a gap, or what lies before or after the struct. Long byte strings and
arrays are folded, but never a failed check or the fault that stopped the decoder.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle, groupby, zip_longest
from textwrap import wrap
from typing import Any

from rich.cells import cell_len, chop_cells

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path
from binschema.base.safe_text import printable
from binschema.errors import counted
from binschema.formats.display.hex_dump import characters
from binschema.formats.display.readable import Line, by_path, mark, show, terminators
from binschema.report import Check, Entry, Trace

_COLOURS = ("cyan", "yellow", "magenta", "bright_blue", "green")
_FAULT = "bold red"
_FIRST_ROWS, _MOST_ROWS = 2, 4
_FIRST_ELEMENTS, _MOST_ELEMENTS = 8, 16
# The value column is this much wider than a line's characters, which fits a 32-bit number in hex and its mark.
_VALUE_MARGIN = 6


class _Row(NamedTuple):
    """One field, gap or fold of the picture, which may take several lines.

    It dumps `length` bytes from `offset`; `size` is the text of the size column. If `value` is None, the bytes are
    shown as characters in its place.
    """

    offset: int
    length: int
    size: str
    label: str
    value: str | None = None
    style: str = ""
    checks: tuple[Check, ...] = ()
    brief: str = ""
    """A shorter form of `value`, used when that does not fit beside the label."""


def lines(
    data: Any, trace: Trace, *, width: int = 80, at: int = 0, payload: str | None = None, fold: bool = True
) -> Iterator[Line]:
    """The picture of `data`, a buffer whose struct starts at `at`, for a terminal of `width` columns."""
    rows = list(_rows(len(data), trace, at, payload, fold))
    table = _Table(data, rows, width, fold)
    yield table.heading()
    colours = cycle(_COLOURS)
    colour = ""
    for row in rows:
        if row.length and not row.style:
            colour = next(colours)
        failed = any(check.status == "failed" for check in row.checks)
        yield from table.lines(row, _FAULT if failed else row.style or colour)


def _rows(size: int, trace: Trace, at: int, payload: str | None, fold: bool) -> Iterator[_Row]:
    report = trace.report
    checks = by_path(report.checks_before_error)
    shown = _in_data_order(trace.entries, checks)
    hidden = _Folds(trace) if fold else None
    ends = terminators(trace.entries)

    def gap(start: int, end: int) -> Iterator[_Row]:
        return _unclaimed(start, end, "(terminator)" if (start, end) in ends else "(gap)")

    reached = min(at, size)
    yield from _unclaimed(0, reached, "(before)")
    for array, run in groupby(shown, lambda entry: hidden.array_of(entry) if hidden else None):
        entries = list(run)
        if array is not None:
            start, end = entries[0].offset, max(entry.offset + entry.size for entry in entries)
            first, last = entries[0].keys[len(array)], entries[-1].keys[len(array)]
            yield from gap(reached, start)
            yield _Row(start, 0, str(end - start), f"{format_path(array)}[{first}..{last}]", "folded", "dim")
            reached = max(reached, end)
            continue
        for entry in entries:
            stored = entry.form == "value" or entry.nested
            if stored:
                yield from gap(reached, entry.offset)
            yield from _entry_rows(entry, tuple(checks.get(entry.path, ())), reached)
            if stored:
                reached = max(reached, entry.offset + entry.size)
    if report.error:
        fault = min(reached if report.error.offset is None else report.error.offset, size)
        yield from gap(reached, fault)
        length = min(size - fault, 8)
        stop = report.checks[-1]._replace(message=report.error.message)
        yield _Row(fault, length, "", report.error.path or "(struct)", "", _FAULT, (stop,))
        yield from _unclaimed(max(reached, fault + length), size, "(not decoded)")
    else:
        end = max(reached, min(at + report.size, size - report.trailing))
        yield from gap(reached, end)
        yield from _unclaimed(end, size - report.trailing, f"(payload {payload})")
        yield from _unclaimed(size - report.trailing, size, "(trailing)")


def _in_data_order(entries: tuple[Entry, ...], checks: dict[str, list[Check]]) -> list[Entry]:
    """The entries that get a row, sorted by offset. A virtual one stays after the entry that was read before it."""
    placed: list[tuple[int, Entry]] = []
    offset = 0
    for entry in entries:
        if entry.form != "virtual":
            offset = entry.offset
        if entry.form != "group" or entry.path in checks or entry.value in ([], {}):
            placed.append((offset, entry))
    known = {entry.path for entry in entries}
    for path, own in checks.items():
        if path not in known:
            placed.append((own[0].offset, Entry(path, (), own[0].offset, 0, None, "group")))
    return [entry for _, entry in sorted(placed, key=lambda pair: pair[0])]


def _entry_rows(entry: Entry, checks: tuple[Check, ...], reached: int) -> Iterator[_Row]:
    """The rows for one entry, given that the bytes up to `reached` have been shown.

    Bytes that several entries share, such as a word of bit fields or a compressed stream, are dumped only once.
    """
    value = "" if entry.value is None else show(entry.value, entry)
    label = entry.path or ("(assertion)" if entry.value is None else "(value)")
    row = _Row(entry.offset, 0, "", label, value, "", checks, _brief(entry))
    unseen = entry.size if entry.offset + entry.size > reached else 0
    if entry.nested:
        if unseen:
            yield _Row(entry.offset, unseen, str(unseen), "(stored form)")
        yield row
    elif entry.form != "value":
        yield row._replace(size=str(entry.size or ""))
    elif entry.bits:
        yield row._replace(length=unseen, size=f"{entry.bits[1]}b")
    else:
        as_stored = isinstance(entry.value, bytes) and len(entry.value) == entry.size > 0
        yield row._replace(length=entry.size, size=str(entry.size), value=None if as_stored else value)


def _brief(entry: Entry) -> str:
    if type(entry.value) is int and entry.value.bit_length() <= 64:
        return hex(entry.value)
    return "" if entry.number is None else printable(entry.value)


def _unclaimed(start: int, end: int, label: str) -> Iterator[_Row]:
    if end > start:
        yield _Row(start, end - start, str(end - start), label, style="dim")


class _Folds:
    """Decides which elements of long arrays are hidden: all but the first few, the last, and those that failed."""

    def __init__(self, trace: Trace) -> None:
        problems = {check.path for check in trace.report.failed}
        self.kept = {path[: end + 1] for path in problems for end, sign in enumerate(path) if sign == "]"}
        self.last: dict[Keys, int] = {}
        for entry in trace.entries:
            for depth, key in enumerate(entry.keys):
                if isinstance(key, int):
                    self.last[entry.keys[:depth]] = key

    def array_of(self, entry: Entry) -> Keys | None:
        """The outermost array whose folded part holds `entry`."""
        for depth, key in enumerate(entry.keys):
            if isinstance(key, int) and key >= _FIRST_ELEMENTS:
                last = self.last[entry.keys[:depth]]
                if last >= _MOST_ELEMENTS and key < last and format_path(entry.keys[: depth + 1]) not in self.kept:
                    return entry.keys[:depth]
        return None


class _Table:
    """Lays rows out in columns. What is too long goes on below, so that no line passes the width."""

    def __init__(self, data: Any, rows: list[_Row], width: int, fold: bool) -> None:
        self.data = data
        self.fold = fold
        self.step = 16 if width >= 120 else 8
        self.digits = max(6, len(f"{len(data):x}"))
        self.sizes = max([4, *(len(row.size) for row in rows)])
        self.room = max(width - self.digits - 3 * self.step - self.sizes - 4, 24)
        longest = max([5, *(cell_len(row.label) for row in rows)])
        self.names = min(longest + 2, self.room - self.step - _VALUE_MARGIN)

    def heading(self) -> Line:
        return self._line("offset", ("bytes", "bold"), "size", [(f"{'field':<{self.names}}value", "bold")], "bold")

    def lines(self, row: _Row, style: str) -> Iterator[Line]:
        dump = list(self._dump(row))
        texts = [text for _, _, text in dump] if row.value is None else [row.value]
        beside = [*self._beside(row, texts, style), *self._reasons(row)]
        if not dump:
            dump.append((f"{row.offset:0{self.digits}x}" if row.style else "", "", ""))
        if style == _FAULT and (row.length or row.style):
            dump.append(("", "^" * max(len(dump[-1][1]), 2), ""))
        for index, (left, right) in enumerate(zip_longest(dump, beside)):
            offset, digits, _ = left or ("", "", "")
            yield self._line(offset, (digits, style), "" if index else row.size, right or [])

    def _dump(self, row: _Row) -> Iterator[tuple[str, str, str]]:
        """The offset, hex digits and characters of each line of a row's bytes."""
        end = row.offset + row.length
        starts = range(row.offset, end, self.step)
        folded = self.fold and len(starts) > _MOST_ROWS
        for start in [*starts[:_FIRST_ROWS], starts[-1]] if folded else starts:
            if folded and start == starts[-1]:
                yield "", f"… {counted(start - starts[_FIRST_ROWS], 'byte')}", ""
            chunk = bytes(self.data[start : min(start + self.step, end)])
            yield f"{start:0{self.digits}x}", chunk.hex(" "), f"|{characters(chunk)}|"

    def _beside(self, row: _Row, texts: list[str], style: str) -> list[Line]:
        """The lines to the right of the dump: the label, the value and the check mark.

        A value that does not fit is first shortened, then moved left of its column, and last put on its own line.
        """
        label, value, sign = printable(row.label), texts[0], mark(row.checks)
        after_label, room = cell_len(label) + 2, self.room - len(sign[0])
        if row.brief and max(self.names, after_label) + cell_len(value) > room:
            value = row.brief
        if not value:
            sign = sign[0].lstrip(), sign[1]
        column = min(max(self.names, after_label), room - cell_len(value))
        if column >= after_label:
            found = [[(label, style), (" " * (column - cell_len(label)) + value, "")]]
        else:
            column = max(min(column, self.names), 2)
            found = [[(part, style)] for part in chop_cells(label, self.room)]
            found += [[(" " * column + part, "")] for part in chop_cells(value, room - column) or [""]]
        found[-1].append(sign)
        return found + [[(" " * column + text, "")] for text in texts[1:]]

    def _reasons(self, row: _Row) -> Iterator[Line]:
        for check in row.checks:
            if check.status != "passed":
                style = _FAULT if check.status == "failed" else "yellow"
                yield from ([("  " + text, style)] for text in wrap(printable(check.message), self.room - 2))

    def _line(self, offset: str, digits: tuple[str, str], size: str, right: Line, style: str = "dim") -> Line:
        gap = " " * (3 * self.step - len(digits[0]))
        return [(f"{offset:<{self.digits}}  ", style), digits, (f"{gap}{size:>{self.sizes}}  ", style), *right]

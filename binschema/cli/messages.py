"""Errors, warnings and notes on standard error, and the exit status of each error."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from binschema.base.safe_text import printable
from binschema.base.source import Span
from binschema.cli import progress
from binschema.cli.streams import wants_colour
from binschema.errors import Code, DecodeError, EncodeError, Error, SchemaWarning, counted

if TYPE_CHECKING:
    from binschema.report import Check

BAD_DATA, BAD_CALL, CLOSED_PIPE = 1, 2, 141

_COLOURS = {"error": 31, "warning": 33, "note": 36}
_QUOTED_CHARACTERS = 100
_MOST_LISTED = 20
_MOST_TRAIL = 8

warned: set[str] = set()
"""The warnings that this command has shown."""


def say(text: str) -> None:
    """Write a line that is already safe on a terminal."""
    if sys.stderr:
        # With nowhere to complain to, the work and its exit status still count.
        with progress.hidden(), suppress(OSError):
            print(text, file=sys.stderr, flush=True)


def note(text: str, file: str = "") -> None:
    tell("note", text, file)


def error(failure: Error, file: str = "") -> int:
    """Show `failure` and the errors found with it, and return the exit status. `file` holds the data, if any."""
    for each in (failure, *failure.errors):
        _located("error", each, file)
    about_a_file = failure.code in (Code.NO_FILE, Code.READ, Code.WRITE)
    return BAD_DATA if isinstance(failure, (EncodeError, DecodeError)) and not about_a_file else BAD_CALL


def warning(problem: SchemaWarning) -> None:
    if str(problem) not in warned:
        warned.add(str(problem))
        _located("warning", problem, "")


def collect_warnings() -> Callable[..., None]:
    """Reset `warned`, and return a replacement for `warnings.showwarning`."""
    warned.clear()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        warning(message if isinstance(message, SchemaWarning) else SchemaWarning(str(message)))

    return show


def checks(found: Sequence[Check], file: str, *, strict: bool, verbose: bool) -> None:
    """Explain the checks that failed or were skipped; only the first few of each, unless `verbose`."""
    for status in ("failed", "skipped"):
        listed = [check for check in found if check.status == status]
        for check in listed if verbose else listed[:_MOST_LISTED]:
            if status == "failed":
                error(DecodeError(check.message, Code.CHECK, check.span, path=check.path, offset=check.offset), file)
            else:
                tell("error" if strict else "note", f"{_place(check.path, check.offset)}skipped: {check.message}", file)
        if len(listed) > _MOST_LISTED and not verbose:
            note(f"{len(listed) - _MOST_LISTED} more checks {status}; --verbose lists them all", file)


def trailing(count: int, file: str) -> None:
    if count:
        note(f"{counted(count, 'trailing byte')} after the end of the struct", file)


def _located(level: str, problem: Error | SchemaWarning, file: str) -> None:
    text = _place(problem.path, problem.offset) + problem.message
    if problem.code:
        first, newline, rest = text.partition("\n")
        text = f"{first} [{problem.code}]{newline}{rest}"
    span = problem.span
    if span and not (file and isinstance(problem, DecodeError)):
        tell(level, text, str(span), _quotation(span))
    else:
        tell(level, text, file, [f"  --> {printable(str(span))}", *_quotation(span)] if span else ())
    if problem.path:
        return  # The path tells the way to the field more briefly than the trail.
    for outer in problem.trail[::-1][:_MOST_TRAIL]:
        tell("note", "reached from here", str(outer), _quotation(outer))
    if len(problem.trail) > _MOST_TRAIL:
        note(f"and from {len(problem.trail) - _MOST_TRAIL} more places, the first at {problem.trail[0]}")


def _place(path: str | None, offset: int | None) -> str:
    parts = [path, None if offset is None else f"at offset {offset} ({offset:#x})"]
    return " ".join(filter(None, parts)) + ": " if any(parts) else ""


def tell(level: str, text: str, where: str, below: Iterable[str] = ()) -> None:
    """Show an "error", "warning" or "note" about `where`. The lines `below` must be safe already."""
    label = f"\x1b[1;{_COLOURS[level]}m{level}:\x1b[0m" if wants_colour(sys.stderr) else f"{level}:"
    # Further lines are indented, so that text from the data cannot pass for a message of its own.
    body = "\n  ".join(map(printable, text.split("\n")))
    say("\n".join([f"{printable(where)}: {label} {body}" if where else f"{label} {body}", *below]))


def _quotation(span: Span) -> Iterator[str]:
    """The line on which `span` starts, cut to the part around it, and carets under the span."""
    line, start = span.line_text, span.column - 1
    left = max(0, min(start - _QUOTED_CHARACTERS // 2, len(line) - _QUOTED_CHARACTERS))
    right = left + _QUOTED_CHARACTERS
    end = min(start + span.end - span.start, right)
    before, marked, after = (
        printable(part.replace("\t", "    ")) for part in (line[left:start], line[start:end], line[end:right])
    )
    before, after = "…" * (left > 0) + before, after + "…" * (right < len(line))
    number = f"{span.line:>4}"
    yield f"{number} | {before}{marked}{after}"
    yield f"{' ' * len(number)} | {' ' * _columns(before)}{'^' * max(_columns(marked), 1)}"


def _columns(text: str) -> int:
    from unicodedata import combining, east_asian_width

    return sum(0 if combining(c) else 2 if east_asian_width(c) in "WF" else 1 for c in text)

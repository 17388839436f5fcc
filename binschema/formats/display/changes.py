"""The result of a diff, as lines for a terminal and as JSON."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from binschema.base.paths import Keys, format_path
from binschema.base.safe_text import printable
from binschema.errors import counted
from binschema.formats.display.readable import Line, show
from binschema.formats.values.json_values import to_json
from binschema.report import Change

_LONGEST_WHOLE = 32
_MOST_BYTES = 8
_MOST_DETAILS = 8


def lines(changes: Iterable[Change], *, fold: bool = True) -> Iterator[Line]:
    """A line for each change, marked `~`, `+` or `-`. With `fold`, only the first few details follow it."""
    for change in changes:
        details: list[Line] = []
        if change.old is None or change.new is None:
            sign, style, value = ("+", "green", change.new) if change.old is None else ("-", "red", change.old)
            summary = [(show(value), style)]
            if isinstance(value, (dict, list)):
                details = [[(f"{printable(format_path(keys))}: ", ""), (show(v), style)] for keys, v in _leaves(value)]
        elif _is_long_bytes(change):
            sign, style, edits = "~", "yellow", change.edits
            sizes = dict.fromkeys([len(change.old), len(change.new)])
            summary = [(f"{' -> '.join(map(str, sizes))} bytes, differing in {counted(len(edits), 'place')}", "")]
            details = [
                [
                    (f"byte {new.start:#x}: ", ""),
                    *_both(_excerpt(change.old, old, fold), _excerpt(change.new, new, fold)),
                ]
                for old, new in (edits[:_MOST_DETAILS] if fold else edits)
            ]
            details += [[]] * (len(edits) - len(details))
        else:
            sign, style, summary = "~", "yellow", _both(*_shown_apart(change.old, change.new))
        line = [(f"{sign} {printable(change.path or '(value)')}", style), (f" at {change.offset:#x}: ", ""), *summary]
        if change.new is not None and change.old_path not in (None, change.path):
            line.append((f" (was {printable(change.old_path or '')})", "dim"))
        yield [("".join(text for text, _ in line) + " (derived)", "dim")] if change.derived else line
        for detail in details[:_MOST_DETAILS] if fold else details:
            yield [("    ", ""), *detail]
        if fold and len(details) > _MOST_DETAILS:
            yield [(f"    … {len(details) - _MOST_DETAILS} more; --all lists them", "dim")]


def as_json(changes: Iterable[Change]) -> str:
    """A list of objects. Long byte strings are given as their sizes and the parts that differ, and not whole."""
    items = []
    for change in changes:
        item: dict[str, Any] = {
            "kind": "added" if change.old is None else "removed" if change.new is None else "changed",
            **change._asdict(),
            "old_path": change.old_path,
            "old_offset": change.old_offset,
            "derived": change.derived,
        }
        if _is_long_bytes(change):
            item["old"], item["new"] = {"size": len(change.old)}, {"size": len(change.new)}
            item["edits"] = [
                {
                    "old_start": old.start,
                    "new_start": new.start,
                    "old": change.old[old.start : old.stop],
                    "new": change.new[new.start : new.stop],
                }
                for old, new in change.edits
            ]
        items.append(item)
    return to_json(items)


def _is_long_bytes(change: Change) -> bool:
    values = change.old, change.new
    return all(isinstance(value, bytes) for value in values) and max(map(len, values)) > _LONGEST_WHOLE


def _both(old: str, new: str) -> Line:
    return [(old, "red"), (" -> ", ""), (new, "green")]


def _shown_apart(old: Any, new: Any) -> tuple[str, str]:
    """Long texts are shortened, so they are shown from just before their first difference."""
    if isinstance(old, str) and isinstance(new, str):
        pairs = enumerate(zip(old, new, strict=False))
        same = next((index for index, (a, b) in pairs if a != b), min(len(old), len(new)))
        if (start := same - _LONGEST_WHOLE) > _LONGEST_WHOLE:
            return f"from character {start}, {show(old[start:])}", show(new[start:])
    return show(old), show(new)


def _excerpt(data: bytes, part: range, fold: bool) -> str:
    if fold and len(part) > _MOST_BYTES:
        return f"{data[part.start : part.start + _MOST_BYTES].hex(' ')} … ({len(part)} bytes)"
    return data[part.start : part.stop].hex(" ") or "nothing"


def _leaves(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    if isinstance(value, (dict, list)):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*keys, key))
    else:
        yield keys, value

"""A decoded value as an indented tree, one field a line, with each check marked."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from binschema.base.paths import Keys, format_path, select
from binschema.base.safe_text import printable
from binschema.formats.display.readable import Line, by_path, mark, show
from binschema.report import Trace


def lines(trace: Trace, title: str, keys: Keys = ()) -> Iterator[Line]:
    """The part of the traced value at `keys`, under the heading `title`."""
    checks = by_path(trace.report.checks)
    entries = {entry.keys: entry for entry in trace.entries}
    # Each item: the path, the value, its label, the guides before the label, and those before its members.
    stack: list[tuple[Keys, Any, str, str, str]] = [(keys, select(trace.value, keys), title, "", "")]
    while stack:
        path, value, label, guide, below = stack.pop()
        line = [(guide, "dim"), (printable(label), "cyan")]
        entry = entries.get(path)
        if not (isinstance(value, dict) and value):
            line.append((f": {show(value, entry)}", ""))
        if own := checks.get(entry.path if entry else format_path(path)):
            line.append(mark(own))
        yield line
        members = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
        for index, (key, member) in enumerate(reversed(list(members))):
            branch, trunk = ("├─ ", "│  ") if index else ("└─ ", "   ")
            name = f"[{key}]" if isinstance(key, int) else key
            stack.append(((*path, key), member, name, below + branch, below + trunk))

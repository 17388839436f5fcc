"""Values as CSV, in which text stays text when a spreadsheet opens it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from binschema.formats.values.json_values import textual, to_json

# A spreadsheet may skip white space, and some take the full-width forms of these signs for the signs.
_FORMULA = re.compile("[\t\r\n']|[\\s\0]*[-=+@\uff1d\uff0b\uff0d\uff20]")
# Where the separator of lists is a semicolon or a tab, a cell that is not quoted is split at those.
_NEEDS_QUOTES = re.compile('[",;\t\r\n]')


def line(values: Iterable[Any]) -> str:
    """One row. Bytes are hex, a missing value is empty, and a list or a record is JSON."""
    cells = [str(value) if type(value) is int and -1 << 64 < value < 1 << 64 else _cell(value) for value in values]
    return (",".join(cells) or '""') + "\n"


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        text = f"'{value}" if _FORMULA.match(value) else value
    elif isinstance(value, (bool, dict, list)):
        text = to_json(value, indent=None)
    else:
        text = str(textual(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

"""Value trees as JSON, both ways. Bytes are hex; floats that JSON lacks and very wide integers are text."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from binschema.base.paths import first_cycle, format_path
from binschema.base.safe_text import printable
from binschema.base.source import Source, Span
from binschema.errors import Code, EncodeError
from binschema.runtime.root_extras import RootList

# Python refuses to convert an integer of more than 4300 digits to or from decimal.
_WIDEST_DECIMAL = 14_000
_HOLDERS = frozenset({dict, list, tuple})
_KEY_OR_BRACE = r'("(?:[^"\\]|\\.)*")(\s*:)?|[{}]'


def to_json(tree: Any, *, indent: int | None = 2) -> str:
    """The tree as JSON that `encode` takes back; on one line if `indent` is None.

    >>> to_json({"magic": b"\\x7fELF", "scale": float("inf")}, indent=None)
    '{"magic": "7f454c46", "scale": "inf"}'
    """
    tree = tree.as_record() if isinstance(tree, RootList) else tree
    try:
        if indent is None:
            text = _flat(tree, ", ")
        else:
            pieces: list[str] = []
            _indented(tree, "\n", " " * indent, pieces.append)
            text = "".join(pieces)
    except RecursionError:
        if cycle := first_cycle(tree):
            raise EncodeError("this value contains itself", Code.CYCLE, path=format_path(cycle)) from None
        raise EncodeError("the values are nested too deeply to write as JSON", Code.LIMIT) from None
    if text.isascii() and "\x7f" not in text:
        return text
    return printable(text, keep="\n", escape=lambda character: json.dumps(character)[1:-1])


def textual(value: Any) -> Any:
    """The tree with only the types that JSON and YAML can spell: bytes become hex, for example."""
    match value:
        case Mapping():
            return dict(zip(value, map(textual, value.values()), strict=True))
        case RootList():
            return textual(value.as_record())
        case list() | tuple():
            return list(map(textual, value))
        case bytes() | bytearray() | memoryview():
            return value.hex()
        case float() if not math.isfinite(value):
            from binschema.runtime.floats import float_text

            return float_text(value)
        case int() if value.bit_length() > _WIDEST_DECIMAL:
            return hex(value)
        case None | int() | float() | str():
            return value
        case Sequence():
            return list(map(textual, value))
    raise TypeError(f"a value tree cannot hold a {type(value).__name__}")


@cache
def _encoder(separator: str) -> Callable[[Any], str]:
    return json.JSONEncoder(
        ensure_ascii=False, check_circular=False, allow_nan=False, separators=(separator, ": "), default=textual
    ).encode


def _flat(value: Any, separator: str) -> str:
    try:
        return _encoder(separator)(value)
    except ValueError:
        return _encoder(separator)(textual(value))


def _indented(value: Any, margin: str, step: str, put: Callable[[str], None]) -> None:
    """Write indented JSON. What holds only scalars goes whole to `json`'s C encoder, as its own indenting is slow."""
    if type(value) not in _HOLDERS or not value:
        put(_flat(value, ", "))
        return
    inner = margin + step
    if _HOLDERS.isdisjoint(map(type, value.values() if isinstance(value, dict) else value)):
        text = _flat(value, "," + inner)
        put(f"{text[0]}{inner}{text[1:-1]}{margin}{text[-1]}")
    elif isinstance(value, dict):
        for index, (key, item) in enumerate(value.items()):
            put(f"{',' if index else '{'}{inner}{_flat(str(key), ', ')}: ")
            _indented(item, inner, step, put)
        put(margin + "}")
    else:
        for index, item in enumerate(value):
            put(("," if index else "[") + inner)
            _indented(item, inner, step, put)
        put(margin + "]")


def read(source: Source) -> Any:
    """The tree in a JSON text. A repeated key is an error."""

    def record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            raise _repeated_key(source)
        return found

    def real(text: str) -> float:
        if math.isinf(number := float(text)):
            raise _refusal(source, f"{text} is too large for a float", source.text.find(text))
        return number

    try:
        return json.loads(source.text, object_pairs_hook=record, parse_float=real)
    except json.JSONDecodeError as failure:
        cause = failure.msg[0].lower() + failure.msg[1:].removesuffix(" at").removesuffix(" starting")
        raise _refusal(source, f"this is not valid JSON: {cause}", failure.pos) from None
    except RecursionError:
        raise _refusal(source, "the values are nested too deeply", 0) from None
    except ValueError:
        longest = max(re.finditer(r"\d+", source.text), key=lambda digits: len(digits[0]))
        raise _refusal(source, 'this number is too long; write it as "0x…"', longest.start()) from None


def _repeated_key(source: Source) -> EncodeError:
    """Find where a key repeats. `json` does not say, so the text is searched once one is known to."""
    seen: list[set[str]] = []
    for token in re.finditer(_KEY_OR_BRACE, source.text):
        if token[0] == "{":
            seen.append(set())
        elif token[0] == "}":
            seen.pop()
        elif token[2]:
            if (key := json.loads(token[1])) in seen[-1]:
                return EncodeError(f"the key `{key}` is repeated", Code.REPEATED_NAME, Span(source, *token.span(1)))
            seen[-1].add(key)
    raise AssertionError("no key is repeated")


def _refusal(source: Source, message: str, start: int) -> EncodeError:
    return EncodeError(message, Code.FILE_FORMAT, Span(source, start, start + 1))

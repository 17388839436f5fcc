"""The pure methods of Python's plain values.

A method is found by its receiver's exact type in an allow-list, so no other attribute can be reached. One
that can build more than it was given is checked against `Limits` before it runs.
"""

from __future__ import annotations

import codecs
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr.builtins.costs import searching, visiting
from binschema.expr.builtins.formatting import format_text
from binschema.expr.nodes import ANY, BOOLEAN, INTEGER, Function
from binschema.expr.operators import bounded
from binschema.limits import Limits

_TEXT_AND_BYTES = frozenset({
    "capitalize", "center", "count", "endswith", "expandtabs", "find", "index", "isalnum", "isalpha",
    "isascii", "isdigit", "islower", "isspace", "istitle", "isupper", "join", "ljust", "lower", "lstrip",
    "maketrans", "partition", "removeprefix", "removesuffix", "replace", "rfind", "rindex", "rjust",
    "rpartition", "rsplit", "rstrip", "split", "splitlines", "startswith", "strip", "swapcase", "title",
    "translate", "upper", "zfill",
})  # fmt: skip
_TEXT = _TEXT_AND_BYTES | {
    "casefold", "encode", "format", "format_map", "isdecimal", "isidentifier", "isnumeric", "isprintable",
}  # fmt: skip
_BYTES = _TEXT_AND_BYTES | {"decode", "fromhex", "hex"}
_INTEGER = frozenset({"as_integer_ratio", "bit_count", "bit_length", "conjugate", "from_bytes", "to_bytes"})
_FLOAT = frozenset({"as_integer_ratio", "conjugate", "fromhex", "hex", "is_integer"})
_SEQUENCE = frozenset({"count", "index"})
_ALLOWED: dict[type, frozenset[str]] = {
    str: _TEXT,
    bytes: _BYTES,
    int: _INTEGER,
    bool: _INTEGER,
    float: _FLOAT,
    list: _SEQUENCE,
    tuple: _SEQUENCE,
}

STRING_METHODS = _TEXT | _BYTES
"""The allowed methods of text and bytes. `count` and `index` work on lists and tuples too."""
NUMBER_METHODS = _INTEGER | _FLOAT

_COUNTING = frozenset({"bit_count", "bit_length", "count", "find", "index", "rfind", "rindex"})
_LONGEST_ESCAPE = 100
"""No error handler writes more for one character: `namereplace` gives the character's Unicode name."""


def _require_size(limits: Limits, size: int) -> None:
    limits.require("string_size", size, "this result's length")


def _widen(limits: Limits, _: Any, length: Any = 0, /, *__: Any, **named: Any) -> None:
    length = named.get("length", length)
    if isinstance(length, int):
        _require_size(limits, length)


def _expand_tabs(limits: Limits, text: Any, /, tabsize: int = 8) -> None:
    _require_size(limits, len(text) + text.count("\t" if isinstance(text, str) else b"\t") * int(tabsize))


def _replace(limits: Limits, text: Any, old: Any, new: Any, most: int = -1, /) -> None:
    found = text.count(old)
    _require_size(limits, len(text) + (found if most < 0 else min(found, most)) * (len(new) - len(old)))


def _join(limits: Limits, separator: Any, items: Any, /) -> None:
    limits.require("turns", len(items), "the number of items to join")
    _require_size(limits, len(separator) * (len(items) - 1) + sum(map(len, items)))


def _translate(limits: Limits, text: Any, table: Any, /, *_: Any, **__: Any) -> None:
    if isinstance(table, (dict, list, tuple)):
        targets = table.values() if isinstance(table, dict) else table
        _require_size(limits, len(text) * max((len(item) for item in targets if isinstance(item, str)), default=1))


def _split(limits: Limits, text: Any, /, sep: Any = None, maxsplit: int = -1) -> None:
    if len(text) > limits.turns and not 0 <= maxsplit < limits.turns:
        limits.require("turns", len(text.split(sep, limits.turns)), "the number of pieces")


def _split_lines(limits: Limits, text: Any, /, *_: Any, **__: Any) -> None:
    if len(text) > limits.turns:
        ends = "\n\r\v\f\x1c\x1d\x1e\x85\u2028\u2029" if isinstance(text, str) else b"\n\r"
        limits.require("turns", sum(map(text.count, ends)), "the number of lines")


def _recode(limits: Limits, text: Any, /, encoding: str = "utf-8", errors: str = "strict") -> None:
    # These two take quadratic time.
    if codecs.lookup(encoding).name in ("idna", "punycode"):
        limits.require("turns", len(text) ** 2, f"the work of `{encoding}`")
    if errors.endswith("replace") and errors != "replace":
        _require_size(limits, len(text) * _LONGEST_ESCAPE)


_GUARDS: dict[str, Callable[..., None]] = {
    "center": _widen,
    "ljust": _widen,
    "rjust": _widen,
    "zfill": _widen,
    "to_bytes": _widen,
    "expandtabs": _expand_tabs,
    "replace": _replace,
    "join": _join,
    "translate": _translate,
    "split": _split,
    "rsplit": _split,
    "splitlines": _split_lines,
    "encode": _recode,
    "decode": _recode,
}


def call_method(name: str, limits: Limits, receiver: Any, /, *arguments: Any, **named: Any) -> Any:
    """`receiver.name(*arguments, **named)`, if that is allowed."""
    if isinstance(receiver, (bytearray, memoryview)):
        receiver = bytes(receiver)
    if name not in _ALLOWED.get(type(receiver), ()):
        raise Fault(f"a value of type `{type(receiver).__name__}` has no method `{name}`", Code.TYPE)
    if name == "format":
        return format_text(limits, receiver, arguments, named)
    if name == "format_map":
        if len(arguments) != 1 or named:
            raise Fault("`format_map` takes one argument", Code.BAD_ARGUMENT)
        return format_text(limits, receiver, (), arguments[0])
    if name in _GUARDS:
        try:
            _GUARDS[name](limits, receiver, *arguments, **named)
        except TypeError:
            raise Fault(f"`{name}` cannot take these arguments", Code.BAD_ARGUMENT) from None
    return bounded(limits, getattr(receiver, name)(*arguments, **named))


@cache
def method(name: str) -> Function:
    """The method `name`, as a function that takes its receiver first."""
    tests = name.startswith("is") or name.endswith("swith")
    result = BOOLEAN if tests else INTEGER if name in _COUNTING else ANY
    cost = None if name.endswith("swith") else searching if name in ("find", "index") else visiting
    return Function(name, partial(call_method, name), result, limited=True, cost=cost)

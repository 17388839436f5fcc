"""Safe versions of `str`, `format` and `str.format`: their output is limited, and they cannot read attributes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any

from binschema.errors import Code, Fault
from binschema.limits import Limits

_CONVERSIONS: dict[str, Callable[[Any], str]] = {"s": str, "r": repr, "a": ascii}


def require_small(limits: Limits, value: Any) -> None:
    """Refuse a collection that is too large to visit.

    A list may hold the same list many times over, so its length says nothing about the size of its text.
    """
    pending, size, items = [value], 0, 0
    while pending:
        item = pending.pop()
        if isinstance(item, (list, tuple, set, dict)):
            items += len(item)
            limits.require("turns", items, "the number of items in this value")
            pending += item.items() if isinstance(item, dict) else item
        elif isinstance(item, (str, bytes)):
            size += len(item)
        elif isinstance(item, int):
            size += item.bit_length() // 3
    limits.require("string_size", size, "this value's text")


def convert(conversion: str, limits: Limits, value: Any, /) -> str:
    """`str`, `repr` or `ascii`, by the letter that follows `!` in a format field."""
    if conversion not in _CONVERSIONS:
        raise Fault(f"`!{conversion}` is not a conversion: use `!s`, `!r` or `!a`", Code.BAD_ARGUMENT)
    if type(value) is not int:
        require_small(limits, value)
    return _CONVERSIONS[conversion](value)


def format_value(limits: Limits, value: Any, specification: str = "", /) -> str:
    """The built-in `format`."""
    if not specification and isinstance(specification, str):
        return convert("s", limits, value)
    for digits in re.findall(r"\d+", specification):
        limits.require("string_size", int(digits), "this format's width")
    return format(value, specification)


def format_text(limits: Limits, template: str, positional: Sequence[Any], named: Mapping[str, Any]) -> str:
    """`str.format`, whose fields may index their argument but not read its attributes."""
    from string import Formatter

    automatic = count()
    numbered: set[bool] = set()

    def argument(field: str) -> Any:
        parts = re.fullmatch(r"([^.\[]*)((?:\[[^\]]+\])*)", field)
        if not parts:
            raise Fault(f"the format field `{{{field}}}` may not read attributes", Code.BAD_ARGUMENT)
        name = parts[1]
        if name and not name.isdecimal():
            value = named[name]
        else:
            numbered.add(bool(name))
            if len(numbered) > 1:
                raise Fault("a format must number all of its fields, or none", Code.BAD_ARGUMENT)
            value = positional[int(name) if name else next(automatic)]
        for key in re.findall(r"\[([^\]]+)\]", parts[2]):
            value = value[int(key) if key.isdecimal() else key]
        return value

    def pieces(text: str, depth: int) -> Iterator[str]:
        size = 0
        for literal, field, specification, conversion in Formatter().parse(text):
            yield literal
            if field is None:
                continue
            if depth > 1:
                raise Fault("format fields may be nested only once", Code.BAD_ARGUMENT)
            value = convert(conversion, limits, argument(field)) if conversion else argument(field)
            piece = format_value(limits, value, "".join(pieces(specification or "", depth + 1)))
            size += len(literal) + len(piece)
            limits.require("string_size", size, "this format's length")
            yield piece

    return "".join(pieces(template, 0))

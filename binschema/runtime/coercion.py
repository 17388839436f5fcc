"""Converts the values that callers give to the plain form of each type.

Text is accepted for every scalar, as JSON, YAML and the command line cannot say more. None means omitted.
"""

from __future__ import annotations

import mmap
import os
import re
from collections.abc import Callable, Mapping
from itertools import repeat
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr.functions import parse_hex
from binschema.limits import Limits
from binschema.runtime.blob import LARGE, Blob, open_file
from binschema.runtime.floats import float_text, parse_float

FileReader = Callable[[os.PathLike[str]], Any]
"""Gives the bytes that a `Path` stands for."""

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
# From here up, a float may be the rounding of a neighbouring integer.
_FIRST_INEXACT = 1 << 53
_BASES = {"0x": 16, "0o": 8, "0b": 2}


def shown(value: Any) -> str:
    """A value in a message: short, whatever it is."""
    match value:
        case bool():
            return str(value).lower()
        case int() if value.bit_length() > 256:
            return f"a number of {value.bit_length()} bits"
        case int():
            return str(int(value)) if -10 < value < 10 else f"{int(value)} ({value:#x})"
        case bytes() | Blob():
            return bytes(value[:32]).hex() + ("…" if len(value) > 32 else "") or "no bytes"
        case str():
            return repr(str(value[:60])) + ("…" if len(value) > 60 else "")
        case Mapping():
            return "a record"
        case list() | tuple():
            return f"an array of {len(value)}"
    return repr(value) if value is None or isinstance(value, float) else f"a {type(value).__name__}"


def _refuse(wanted: str, value: Any) -> Fault:
    what = "the bytes " if isinstance(value, (bytes, Blob)) and len(value) else ""
    return Fault(f"expected {wanted}, not {what}{shown(value)}", Code.TYPE)


def parse_integer(text: str) -> int | None:
    """The number that the text spells, in any base that has a prefix. A leading zero does not mean octal."""
    try:
        return int(text, _BASES.get(text.strip().lstrip("+-")[:2].lower(), 10)) if text.isascii() else None
    except ValueError:
        return None


def as_integer(value: Any) -> int | None:
    """The integer that a value is exactly, or None. JSON and spreadsheets may write 1234 as `1234.0`."""
    if isinstance(value, str):
        number = parse_integer(value)
        if number is None and (found := re.fullmatch(r"\s*([-+]?[0-9]+)\.0+\s*", value)):
            return parse_integer(found[1])
        return number
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < _FIRST_INEXACT else None
    return int(value) if hasattr(value, "__index__") else None


def narrowed(value: Any) -> Any:
    """`value`, as an integer if it is a float that is exactly one. For what may be used as either."""
    is_whole = isinstance(value, float) and as_integer(value) is not None and str(value) != "-0.0"
    return int(value) if is_whole else value


def integer(value: Any) -> int:
    number = value if type(value) is int else as_integer(value)
    if number is None:
        if isinstance(value, float) and value.is_integer():
            raise Fault(f"{value!r} is too large for a float to be exact; write it as an integer", Code.TYPE)
        raise _refuse("an integer", value)
    return number


def boolean(value: Any) -> bool:
    word = value.strip().lower() if isinstance(value, str) else None
    if word in _TRUTH:
        return _TRUTH[word]
    is_number = isinstance(value, (int, float)) or getattr(value, "shape", None) == ()  # as a NumPy scalar has
    if is_number and value in (0, 1):
        return bool(value)
    raise _refuse("true or false", value)


def floating(value: Any) -> float:
    if isinstance(value, float):
        return value
    try:
        if isinstance(value, str):
            number = parse_integer(value) if "x" in value.lower() else None
            return parse_float(value) if number is None else float(number)
        return float(value.__float__())
    except ValueError, OverflowError, AttributeError:
        raise _refuse("a number", value) from None


def buffer(value: Any, read_file: FileReader = open_file) -> Any:
    """A buffer or a file as bytes, or as a `Blob` if it is large."""
    if isinstance(value, os.PathLike):
        value = read_file(value)
    if isinstance(value, Blob):
        return value
    if not isinstance(value, (bytes, mmap.mmap)):
        try:
            value = memoryview(value).tobytes()
        except TypeError:
            raise _refuse("bytes or a Path", value) from None
    return Blob.of(value) if len(value) >= LARGE else bytes(value)


def octets(value: Any, limits: Limits, size: int = 0, read_file: FileReader = open_file) -> Any:
    """A byte string, as `buffer` gives it. A sparse one has at least `size` bytes."""
    if isinstance(value, str):
        return parse_hex(value)
    if not isinstance(value, (list, tuple, Mapping)):
        return buffer(value, read_file)
    numbers = [0 if item is None else integer(item) for item in elements(value, limits, size)]
    for index, number in enumerate(numbers):
        if not 0 <= number <= 255:
            raise Fault(f"element {index} is {shown(number)}, which is not a byte", Code.OUT_OF_RANGE)
    return bytes(numbers)


def text(value: Any, encoding: str) -> str:
    if isinstance(value, str):
        return value
    if not isinstance(value, (bytes, os.PathLike)):
        raise _refuse("text", value)
    try:
        return (value if isinstance(value, bytes) else bytes(open_file(value))).decode(encoding)
    except UnicodeDecodeError:
        raise Fault(f"the bytes that are given are not {encoding} text", Code.TYPE) from None


def index_of(key: Any) -> int | None:
    """The array index that a key is, as a number or, from JSON, as digits."""
    if isinstance(key, str) and key.isascii() and key.isdigit() and len(key) < 19:
        return int(key)
    return key if isinstance(key, int) and key >= 0 else None


def elements(value: Any, limits: Limits, count: int = 0) -> Any:
    """A sequence. A dict of indices is a sparse one, of at least `count` elements."""
    if isinstance(value, (list, tuple)):
        is_usual = type(value).__iter__ in (list.__iter__, tuple.__iter__)
        return value if is_usual else list(value)
    if not isinstance(value, Mapping):
        if isinstance(value, (str, set, frozenset)) or not hasattr(value, "__len__"):
            raise _refuse("an array", value)
        return list(value)
    placed: dict[int, Any] = {}
    for key, item in value.items():
        if (index := index_of(key)) is not None:
            placed[index] = item
        elif not str(key).startswith("$"):
            raise Fault(f"expected an array, but {shown(key)} is not an index", Code.TYPE)
    count = max(count, max(placed, default=-1) + 1)
    limits.require("turns", count - len(placed), "the number of omitted elements")
    return [placed.get(index) for index in range(count)]


def dumped(value: Any) -> Any:
    """`value`, as plain values if it is an instance of a pydantic model."""
    return value.model_dump(by_alias=True, exclude_unset=True) if hasattr(value, "model_dump") else value


def record(value: Any) -> Mapping[Any, Any]:
    value = dumped(value)
    if not isinstance(value, Mapping):
        raise _refuse("a record of fields", value)
    return value


def same(value: Any, given: Any, may_omit: bool = True) -> bool:
    """Whether `given`, in any accepted spelling, agrees with the plain `value`. It `may_omit` any part of that."""
    if given is None or value is given:
        return may_omit or value is given
    try:
        match value:
            case bool():
                return boolean(given) == value
            case int():
                return integer(given) == value
            case float():
                return float_text(floating(given)) == float_text(value)
            case bytes() | Blob():
                return bool(Blob.of(value) == octets(given, Limits(), len(value)))
            case list():
                items = elements(given, Limits(), len(value))
                return len(items) == len(value) and all(map(same, value, items, repeat(may_omit)))
            case dict():
                parts = {key if index_of(key) is None else index_of(key): v for key, v in record(given).items()}
                keys = [key for key in (parts if may_omit else value | parts) if str(key)[:1] != "$"]
                return all(key in value and same(value[key], parts.get(key), may_omit) for key in keys)
    except Fault:
        return False
    return bool(value == given)

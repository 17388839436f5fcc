"""The run-time functions that check an expression's value and convert it for an item, by Normand's rules."""

from __future__ import annotations

import struct
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from binschema.base.source import Span
from binschema.errors import Code, Fault, SchemaWarning
from binschema.expr import nodes as e

_TYPE_NAMES = {int: "an integer", bool: "a boolean", str: "a string", bytes: "bytes", type(None): "None"}


def _wrong_type(value: object, wanted: str) -> Fault:
    found = _TYPE_NAMES.get(type(value), f"a {type(value).__name__}")
    return Fault(f"this expression must give {wanted}, not {found}", Code.TYPE)


def _shown(number: int) -> str:
    return str(number) if number.bit_length() <= 128 else f"a number of {number.bit_length()} bits"


def _refuse(message: str, code: str) -> NoReturn:
    raise Fault(message, code)


def whole(value: Any) -> int:
    if not isinstance(value, int):
        raise _wrong_type(value, "an integer")
    return int(value)


def scalar(value: Any) -> int | float | str:
    if type(value) is int:
        return value
    if not isinstance(value, (int, float, str)):
        raise _wrong_type(value, "a number or a string")
    return int(value) if isinstance(value, int) else value


def word(value: Any, bits: int) -> int:
    """The bits of a signed or unsigned integer, or of a float, as an unsigned integer."""
    if isinstance(value, int):
        if not value >> bits or value >> bits - 1 == -1:
            return value % (1 << bits)
        raise Fault(f"{_shown(value)} does not fit in {bits} bits, signed or unsigned", Code.OUT_OF_RANGE)
    if not isinstance(value, float):
        raise _wrong_type(value, "a number")
    if bits not in (32, 64):
        raise Fault(f"the float {value} needs 32 or 64 bits, not {bits}", Code.TYPE)
    try:
        return int.from_bytes(struct.pack(">f" if bits == 32 else ">d", value))
    except OverflowError:
        raise Fault(f"{value} is too large for a float of 32 bits", Code.OUT_OF_RANGE) from None


def encoded(value: Any, encoding: str) -> bytes:
    try:
        return str(scalar(value)).encode(encoding)
    except UnicodeEncodeError as error:
        character = error.object[error.start]
        raise Fault(f"{character!r} (U+{ord(character):04X}) is not in {encoding.upper()}", Code.TYPE) from None


def raw(value: Any) -> bytes:
    if not isinstance(value, bytes):
        raise _wrong_type(value, "bytes")
    return value


def negative_as_unsigned(span: Span, value: int) -> bytes:
    """The bytes of a negative `uleb128`, with a warning."""
    warn_of_negatives([(span, value)])
    return low_groups(value)


def low_groups(value: int) -> bytes:
    """What Normand writes for a negative `uleb128`: as many groups of seven bits as `~value` has, and at least one."""
    shifts = range(0, (~value).bit_length() or 1, 7)
    return bytes([value >> shift & 0x7F | (shift != shifts[-1]) << 7 for shift in shifts])


def warn_of_negatives(numbers: Iterable[tuple[Span | None, int]]) -> None:
    for span, value in numbers:
        message = f"{_shown(value)} is negative, so it will not read back from `uleb128`; did you mean `sleb128`?"
        warnings.warn(SchemaWarning(message, Code.VALUE_TRUNCATED, span), stacklevel=1)


def count(value: Any) -> int:
    times = whole(value)
    if times < 0:
        raise Fault(f"cannot repeat {_shown(times)} times", Code.OUT_OF_RANGE)
    return times


def gap(target: Any, offset: int) -> int:
    if whole(target) < offset:
        message = f"cannot fill up to offset {_shown(target)}: the offset is already {_shown(offset)}"
        raise Fault(message, Code.OUT_OF_RANGE)
    return whole(target) - offset


def is_big(order: Any) -> bool | None:
    if order not in (None, "be", "le"):
        raise Fault(f"`byte_order` must be 'be' or 'le', not {order!r:.40}", Code.ARGUMENT)
    return None if order is None else bool(order == "be")


def given_offset(offset: Any) -> int:
    try:
        return int(offset, 0) if isinstance(offset, str) else whole(offset)
    except ValueError, Fault:
        raise Fault(f"`offset` must be an integer, not {offset!r:.40}", Code.ARGUMENT) from None


def given_labels(labels: Any) -> Mapping[str, int]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(isinstance(value, int) for value in labels.values()):
        raise Fault("`labels` must map names to integers", Code.ARGUMENT)
    return labels


def given(role: str | None, name: str, variable: Any, labels: Mapping[str, int]) -> Any:
    """The initial value of a name, from the caller's variables or labels. `role` is how the text declares it, if at
    all.
    """
    if role and name in labels:
        raise Fault(f"`{name}` was already given as a label", Code.REPEATED_NAME)
    if role == "label" and variable is not None:
        raise Fault(f"`{name}` was already given as a variable", Code.REPEATED_NAME)
    return labels.get(name) if variable is None else variable


REFUSE = e.Function("refuse", _refuse, pure=False)
WHOLE = e.Function("whole", whole, e.INTEGER)
SCALAR = e.Function("scalar", scalar)
WORD = e.Function("word", word, e.INTEGER)
ENCODED = e.Function("encoded", encoded, e.BYTES)
RAW = e.Function("raw", raw, e.BYTES)
COUNT = e.Function("count", count, e.INTEGER)
GAP = e.Function("gap", gap, e.INTEGER)
IS_BIG = e.Function("is_big", is_big)
GIVEN_OFFSET = e.Function("given_offset", given_offset, e.INTEGER)
GIVEN_LABELS = e.Function("given_labels", given_labels, pure=False)
GIVEN = e.Function("given", given)

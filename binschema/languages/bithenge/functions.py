"""The run-time functions that lowered scripts call: type checks, and conversions with their inverses."""

from __future__ import annotations

from typing import Any, NoReturn

from binschema.errors import Code, Fault
from binschema.expr import nodes as e
from binschema.expr.operators import absent, checked_index
from binschema.languages.bithenge import shapes
from binschema.limits import Limits

_SHAPES = {
    int: shapes.INTEGER,
    bool: shapes.BOOLEAN,
    str: shapes.STRING,
    dict: shapes.NODE,
    list: shapes.NODE,
}


def _shape(value: object) -> shapes.Shape:
    # A byte blob is `bytes`, or the core's uncopied view of them.
    return _SHAPES.get(type(value), shapes.BYTES)


def _require(value: Any, wanted: shapes.ShapeName, role: str) -> Any:
    if _shape(value).name != wanted:
        raise Fault(f"{role} must be {shapes.Shape(wanted)}, not {_shape(value)}", Code.TYPE)
    return value


def _positive(divisor: int) -> int:
    if divisor <= 0:
        raise Fault(f"the divisor must be positive, not {divisor}", Code.EVALUATION)
    return divisor


def _equal(left: object, right: object) -> bool:
    if shapes.NODE in (_shape(left), _shape(right)):
        raise Fault(f"{shapes.NODE} cannot be compared", Code.TYPE)
    return _shape(left) == _shape(right) and left == right


def _has(node: object, name: str) -> bool:
    return isinstance(node, dict) and name in node


def _item(base: Any, key: Any) -> Any:
    if _shape(base) not in (shapes.NODE, shapes.BYTES):
        raise Fault(f"{_shape(base)} has no members", Code.TYPE)
    if isinstance(key, str):
        return base[key] if _has(base, key) else absent(key)
    return checked_index(base, _require(key, "integer", "an index"))


def _fail(message: str) -> NoReturn:
    raise Fault(message, Code.BAD_DATA)


def _nonzero(number: int) -> bool:
    return number != 0


def _from_boolean(value: object) -> int:
    return int(_require(value, "boolean", "this value"))


# The codecs `bits_be` and `bits_le` give one digit, b"0" or b"1", for each bit.


def _bit(digit: Any) -> bool:
    return bytes(digit) == b"1"


def _from_bit(value: object) -> bytes:
    return b"1" if _from_boolean(value) else b"0"


def _width(limits: Limits, width: int) -> int:
    limits.require("integer_bits", width, "this integer's width")
    return width


def _uint_be(digits: Any, _width: int) -> int:
    return int(bytes(digits) or b"0", 2)


def _from_uint_be(number: Any, width: int) -> bytes:
    if _require(number, "integer", "this value") < 0 or number.bit_length() > width:
        raise Fault(f"{number} does not fit in {width} unsigned bits", Code.OUT_OF_RANGE)
    return f"{number:0{width}b}".encode() if width else b""


def _uint_le(digits: Any, width: int) -> int:
    return _uint_be(bytes(digits)[::-1], width)


def _from_uint_le(number: Any, width: int) -> bytes:
    return _from_uint_be(number, width)[::-1]


def _bit_blob(digits: Any) -> str:
    return bytes(digits).decode("ascii")


def _digits(bits: object) -> bytes:
    if not isinstance(bits, str) or bits.strip("01"):
        raise Fault("a bit blob is given as text of the digits 0 and 1", Code.TYPE)
    return bits.encode()


REQUIRE = {
    shape.name: e.Function("require", _require, shape.kind) for shape in (shapes.INTEGER, shapes.BOOLEAN, shapes.BYTES)
}
POSITIVE = e.Function("positive", _positive, e.INTEGER)
EQUAL = e.Function("equal", _equal, e.BOOLEAN)
HAS = e.Function("has", _has, e.BOOLEAN)
ITEM = e.Function("item", _item)
FAIL = e.Function("fail", _fail)
NONZERO = e.Function("nonzero_boolean", _nonzero, e.BOOLEAN, inverse=_from_boolean)
BIT = e.Function("bit", _bit, e.BOOLEAN, inverse=_from_bit)
WIDTH = e.Function("width", _width, e.INTEGER, limited=True)
UINT_BE = e.Function("uint_be", _uint_be, e.INTEGER, inverse=_from_uint_be)
UINT_LE = e.Function("uint_le", _uint_le, e.INTEGER, inverse=_from_uint_le)
BIT_BLOB = e.Function("bit_blob", _bit_blob, e.TEXT, inverse=_digits)
DIGITS = e.Function("digits", _digits, e.BYTES, inverse=_bit_blob)

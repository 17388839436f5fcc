"""The run-time functions for FFDL's C-like comparisons and conversions.

In a description, bytes, text and lists of character codes are one thing: `magic == "II"` and
`magic == ['I', 'I']` both hold. A list of bits serves as the number whose low bit comes first.
"""

from __future__ import annotations

import struct
from typing import Any

from binschema.errors import Code, Fault, FinalFault
from binschema.expr.builtins.formatting import require_small
from binschema.expr.builtins.python_functions import BUILTINS
from binschema.expr.nodes import BOOLEAN, FLOAT, INTEGER, TEXT, Function
from binschema.limits import Limits


def _code(value: Any) -> Any:
    """Convert a single character to its code. Empty text counts as a NUL, since a text block drops those."""
    if isinstance(value, (str, bytes)) and len(value) <= 1:
        return ord(value or "\0")
    return value


def _codes(value: Any) -> Any:
    if isinstance(value, str):
        value = value.encode("utf-8", "surrogatepass")
    return list(value) if isinstance(value, bytes) else value


def _equal(limits: Limits, left: Any, right: Any) -> bool:
    if type(left) is type(right):
        if isinstance(left, (list, tuple, dict)) and len(left) == len(right):
            require_small(limits, left)
        return bool(left == right)
    if isinstance(left, int) or isinstance(right, int):
        return bool(_code(left) == _code(right))
    return bool(_codes(left) == _codes(right))


def _contains(limits: Limits, item: Any, items: Any) -> bool:
    if isinstance(items, str) and isinstance(item, int):
        item = chr(item)
    elif isinstance(items, bytes) and isinstance(item, str):
        item = item.encode()
    elif isinstance(items, (list, tuple, set)):
        if not isinstance(item, (list, tuple, dict)) and item in items:
            return True
        return any(_equal(limits, item, other) for other in items)
    return item in items


def _fills(limits: Limits, elements: Any, wanted: Any) -> bool:
    whole = isinstance(wanted, (list, tuple, bytes)) or (isinstance(wanted, str) and isinstance(elements, bytes))
    if whole:
        return _equal(limits, elements, list(wanted) if isinstance(wanted, tuple) else wanted)
    if isinstance(elements, bytes) and isinstance(wanted, int) and -128 <= wanted < 256:
        return elements.count(wanted & 0xFF) == len(elements)
    return all(element == wanted for element in elements)


def _number(value: Any) -> Any:
    if isinstance(value, list) and all(bit in (0, 1) for bit in value):
        return int("0" + "".join("1" if bit else "0" for bit in reversed(value)), 2)
    return value


def _whole(value: Any) -> int:
    value = _number(value)
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    shown = repr(value) if isinstance(value, float) else f"a value of type `{type(value).__name__}`"
    raise Fault(f"a count or an offset must be a whole number, not {shown}", Code.LENGTH)


def _int(limits: Limits, value: Any, base: int | None = None) -> Any:
    if not isinstance(value, (str, bytes)):
        return int(_number(value))
    text = value.decode("latin-1") if isinstance(value, bytes) else value
    # A field of nothing but padding is zero, as in tar.
    digits = text.replace("\0", "").replace(" ", "") or "0"
    return BUILTINS["int"].run(limits, digits, 10 if base is None else base)


def _float(value: Any) -> float:
    return float(value.strip(b"\0 ") if isinstance(value, bytes) else value)


def _single(value: Any) -> Any:
    if isinstance(value, list):
        return [_single(item) if isinstance(item, (int, float)) else item for item in value]
    return struct.unpack("f", struct.pack("f", value))[0] if abs(value) < 3.4e38 else value


def _signed(code: int) -> int:
    return code - 256 if code > 127 else code


def _str(limits: Limits, value: Any = "", /, *arguments: Any, **named: Any) -> Any:
    if isinstance(value, bytes) and not (arguments or named):
        return value.partition(b"\0")[0].decode("utf-8", "replace")
    return BUILTINS["str"].run(limits, value, *arguments, **named)


def _is_word(text: str) -> bool:
    if not text:
        raise Fault("a word is missing here", Code.CHECK)
    return True


def _stop(message: str, code: str) -> Any:
    raise FinalFault(message, code)


CODE = Function("code", _code)
EQUAL = Function("equal", _equal, BOOLEAN, limited=True)
CONTAINS = Function("contains", _contains, BOOLEAN, limited=True)
FILLS = Function("fills", _fills, BOOLEAN, limited=True)
"""Whether a block's elements are a given sequence, or are each a given value."""
NUMBER = Function("number", _number)
WHOLE = Function("whole", _whole, INTEGER)
INT = Function("int", _int, INTEGER, limited=True)
REAL = Function("float", _float, FLOAT)
SINGLE = Function("single", _single)
"""A number as a 32-bit float holds it, so that a stored 4.8 equals a written one."""
SIGNED = Function("signed", _signed, INTEGER)
STR = Function("str", _str, TEXT, limited=True)
IS_WORD = Function("is_word", _is_word, BOOLEAN)
STOP = Function("stop", _stop, pure=False)
"""Raises an error that an open count cannot mistake for the end of its elements."""

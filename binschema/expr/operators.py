"""The table of operators, and the run-time helpers for those that need limits or differ from Python's.

The constant folder and generated code both use them, so they cannot disagree.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sized
from functools import cache
from struct import error
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, Fault
from binschema.expr.builtins.formatting import require_small
from binschema.expr.nodes import BinaryOp, UnaryOp
from binschema.limits import Limits

# Python's precedences, from the loosest.
CHOICE, OR, AND, NOT, COMPARISON, BIT_OR, BIT_XOR, BIT_AND, SHIFT, SUM, PRODUCT, SIGN, ATOM = range(13)
MASK64 = (1 << 64) - 1
_SEQUENCES = (str, bytes, list, tuple)
_COLLECTIONS = (list, tuple, set, dict)

FAILURES = (Fault, ArithmeticError, LookupError, TypeError, ValueError, error)
"""What evaluating an expression may raise because of its operands. `runtime.locations.is_fault` tells bugs apart."""


class Absent(Fault):
    """An expression read a member that is not there."""


def absent(name: str) -> Any:
    raise Absent(f"this needs `{name}`, which is not present", Code.FIELD)


def member(record: Any, name: str) -> Any:
    if not isinstance(record, dict):
        raise Fault(f"this needs the member `{name}` of something that is not a record", Code.TYPE)
    return record[name] if name in record else absent(name)


def present(record: Any, *names: str) -> bool:
    for name in names:
        if not isinstance(record, dict) or name not in record:
            return False
        record = record[name]
    return record is not None


def decide(decisive: bool, left: Callable[[], bool], right: Callable[[], bool]) -> bool:
    """Evaluate `and?` (`decisive` is False) or `or?` (True). An absent member on the left is forgiven if the right
    decides.
    """
    try:
        if left() == decisive:
            return decisive
    except Absent:
        if right() != decisive:
            raise
    return right()


def shift64(value: int, left: bool, by: int, warn: Callable[[str, str], None]) -> int:
    """Shift within 64 unsigned bits. A count outside 0..63 warns and gives 0."""
    if not 0 <= by < 64:
        warn(f"a shift by {by} always gives 0", Code.SHIFT)
        return 0
    return (value << by) & MASK64 if left else (value & MASK64) >> by


def bounded(limits: Limits, value: Any) -> Any:
    """Return `value`, after checking its size against the limits."""
    if isinstance(value, int):
        limits.require("integer_bits", value.bit_length(), "this integer")
    elif isinstance(value, Sized):
        limits.require("string_size", len(value), "this value's length")
    return value


def add(limits: Limits, left: Any, right: Any) -> Any:
    if not isinstance(left, int) and isinstance(left, Sized) and isinstance(right, Sized):
        limits.require("string_size", len(left) + len(right), "this sum's length")
    return left + right


def multiply(limits: Limits, left: Any, right: Any) -> Any:
    if isinstance(left, int) and isinstance(right, int):
        if left.bit_length() + right.bit_length() > limits.integer_bits + 1:
            raise limits.exceeded("integer_bits", "this product")
    else:
        for items, times in ((left, right), (right, left)):
            if isinstance(items, _SEQUENCES) and isinstance(times, int):
                limits.require("string_size", len(items) * times, "this repetition's length")
                if isinstance(items, (list, tuple)) and any(isinstance(item, _COLLECTIONS) for item in items):
                    # Comparing or printing it would visit the shared elements each time.
                    require_small(limits, items * times)
    return left * right


def divide(left: Any, right: Any) -> Any:
    """Divide numbers whose types only the data tells. The result is rounded down unless one of them is a float."""
    return left / right if isinstance(left, float) or isinstance(right, float) else left // right


def power(limits: Limits, base: Any, exponent: Any) -> Any:
    if isinstance(base, int) and isinstance(exponent, int) and abs(base) > 1:
        limits.require("integer_bits", (base.bit_length() - 1) * exponent, "this power")
    return base**exponent


def shift_left(limits: Limits, value: Any, by: Any) -> Any:
    if value and isinstance(value, int) and isinstance(by, int):
        limits.require("integer_bits", value.bit_length() + by, "this shift")
    return value << by


def modulo(limits: Limits, left: Any, right: Any) -> Any:
    """Evaluate `%`. On text that is formatting, so the widths in the template are checked against the limits."""
    if isinstance(left, (str, bytes)):
        require_small(limits, right)
        template = left if isinstance(left, str) else left.decode("latin-1")
        total = 0
        for specifier in re.findall(r"%(?:\([^)]*\))?([-+ #\d.*]*)", template):
            total += sum(int(digits[:20]) for digits in re.findall(r"[1-9]\d*", specifier))
            if "*" in specifier and isinstance(right, tuple):
                total += max((abs(item) for item in right if isinstance(item, int)), default=0)
        limits.require("string_size", total, "this format's width")
    return left % right


def checked_index(items: Any, index: Any) -> Any:
    if isinstance(items, dict):
        return items[index] if index in items else absent(str(index))
    if not 0 <= index < len(items):
        raise Fault(f"index {index} is outside the {len(items)} elements", Code.RANGE)
    return items[index]


def checked_slice(items: Any, start: int | None, stop: int | None) -> Any:
    start, stop = start or 0, len(items) if stop is None else stop
    if not 0 <= start <= stop <= len(items):
        raise Fault(f"{start}..{stop} is outside the {len(items)} elements", Code.RANGE)
    return items[start:stop]


class Operator(NamedTuple):
    """How an operator is written in Python. The emitter fills in `template`, and the folder runs the same text.

    `guarded(limits, left, right)` replaces the template where the result could outgrow `Limits`.
    """

    template: str
    precedence: int
    guarded: Callable[[Limits, Any, Any], Any] | None = None

    def evaluate(self, limits: Limits, *operands: Any) -> Any:
        return self.guarded(limits, *operands) if self.guarded else compiled(self.template)(*operands)


@cache
def compiled(template: str) -> Any:
    """The function that an operator's template stands for."""
    return eval(f"lambda a, b=None: {template.format('a', 'b')}", {})


UNARY: dict[UnaryOp, Operator] = {
    "-": Operator("-{}", SIGN),
    "+": Operator("+{}", SIGN),
    # `+` makes a boolean an integer: Python deprecates `~` on booleans.
    "~": Operator("~+{}", SIGN),
    "~64": Operator(f"~+{{}} & {MASK64:#x}", BIT_AND),
    "not": Operator("not {}", NOT),
}
BINARY: dict[BinaryOp, Operator] = {
    "or": Operator("{} or {}", OR),
    "or?": Operator("{} or {}", OR),
    "and": Operator("{} and {}", AND),
    "and?": Operator("{} and {}", AND),
    "==": Operator("{} == {}", COMPARISON),
    "!=": Operator("{} != {}", COMPARISON),
    "<": Operator("{} < {}", COMPARISON),
    "<=": Operator("{} <= {}", COMPARISON),
    ">": Operator("{} > {}", COMPARISON),
    ">=": Operator("{} >= {}", COMPARISON),
    "in": Operator("{} in {}", COMPARISON),
    "not in": Operator("{} not in {}", COMPARISON),
    "|": Operator("{} | {}", BIT_OR),
    "^": Operator("{} ^ {}", BIT_XOR),
    "&": Operator("{} & {}", BIT_AND),
    "<<": Operator("{} << {}", SHIFT, shift_left),
    ">>": Operator("{} >> {}", SHIFT),
    "+": Operator("{} + {}", SUM, add),
    "-": Operator("{} - {}", SUM),
    "*": Operator("{} * {}", PRODUCT, multiply),
    "/": Operator("{} / {}", PRODUCT),
    "//": Operator("{} // {}", PRODUCT),
    "%": Operator("{} % {}", PRODUCT, modulo),
    "**": Operator("({}) ** {}", SIGN, power),
}
"""All binary operators but `<<64` and `>>64`, which can warn and so go through `shift64`."""

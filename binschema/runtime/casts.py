"""Converts an expression's result to its field's type. The generator writes that value, and the decoder expects it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, Fault
from binschema.expr.functions import bytes_of
from binschema.runtime import coercion
from binschema.runtime.blob import Blob
from binschema.runtime.run import Run
from binschema.runtime.scalars import Integer, Scalar
from binschema.runtime.variables import Numeral

Warn = Callable[[str, str], None]
Overflow = Literal["refuse", "wrap", "length"]
"""What becomes of a number out of range. A "length" wraps only if it is negative."""

_BYTE = Integer(8, False, False)


class Repetition(NamedTuple):
    """`count` times `item`; with no count, as many as the array has."""

    item: Any
    times: int | None


def wrap(number: int, bits: int, signed: bool, warn: Warn) -> int:
    """The low bits of `number`. Setting the sign bit of a signed field loses nothing, and draws no warning."""
    low = -(1 << bits >> 1) if signed else 0
    wrapped = (number - low) % (1 << bits) + low
    if not low <= number < 1 << bits:
        warn(f"{coercion.shown(number)} does not fit in {bits} bits, and is cut to {wrapped}", Code.VALUE_TRUNCATED)
    return wrapped


def cut_to[S: Sequence[Any]](items: S, count: int, warn: Warn) -> S:
    if len(items) > count:
        is_text = isinstance(items, bytes)
        message = f"{len(items)} {'bytes' if is_text else 'elements'} are cut to the array's {count}"
        warn(message, Code.STRING_TRUNCATED if is_text else Code.VALUE_TRUNCATED)
    return items[:count]  # type: ignore[return-value]


def fit_integer(run: Run, value: Any, scalar: Integer, overflow: Overflow) -> int | str:
    number = scalar.number(value)
    if not scalar.low <= number <= scalar.high:
        wraps = overflow == "wrap" or (overflow == "length" and number < 0)
        number = wrap(number, scalar.bits, scalar.signed, run.warn) if wraps else scalar.accept(number)
    return scalar.named(number)


def fit_list(run: Run, value: Any, count: int | None, element: Scalar | None, wraps: bool) -> list[Any]:
    """An array's elements. With `wraps` they are cut or padded to `count`. `element` is the innermost type."""

    def fit(item: Any) -> Any:
        if isinstance(item, list):
            return list(map(fit, item))
        if type(element) is Integer:
            return fit_integer(run, item, element, "wrap" if wraps else "refuse")
        return element.accept(item) if element else item

    run.limits.require("string_size", count or 0, "this array's length")
    if isinstance(value, Repetition):
        times = count if value.times is None else value.times
        if times is None or times < 0:
            raise Fault("the array's length does not say how many times to repeat", Code.LENGTH)
        if wraps and count is not None:
            times = len(cut_to(range(min(times, 1 << 62)), max(count, 0), run.warn))
        run.limits.require("string_size", times, "this array's length")
        items = [fit(value.item)] * times
    else:
        items = list(coercion.elements(value, run.limits))
        if wraps and count is not None:
            items = list(cut_to(items, max(count, 0), run.warn))
        items = list(map(fit, items)) if element else items
    if wraps and count is not None and element:
        items += [element.named(element.accept(None))] * (count - len(items))
    return items


def fit_bytes(run: Run, value: Any, count: int | None, wraps: bool, cuts: bool = True, fill: int = 0) -> Any:
    """A byte string. With `wraps` it is padded to `count`, and cut to it if it `cuts`: a digest does not."""
    if isinstance(value, Repetition) and value.times is None and count is not None:
        byte = fit_integer(run, value.item, _BYTE, "wrap" if wraps else "refuse")
        assert isinstance(byte, int)
        return run.repeated(byte, count)
    if isinstance(value, (Repetition, list, tuple)):
        value = bytes(fit_list(run, value, count, _BYTE, wraps))
    elif isinstance(value, str):
        value = bytes_of(value)
    elif not isinstance(value, (bytes, Blob)):
        value = bytes_of(value) if type(value) is Numeral else coercion.buffer(value, run.read_file)
    if not wraps or count is None or count < 0 or len(value) == count:
        return value
    if len(value) > count and not cuts:
        raise Fault(f"{len(value)} bytes do not fit in {count}", Code.SIZE)
    run.limits.require("fill_size", count, "this array's length")
    return cut_to(bytes(value), count, run.warn).ljust(count, bytes((fill,)))


def filled(section: Blob, size: int, fill: int) -> Blob | bytes:
    """A section's bytes, padded with `fill` to `size`."""
    return section if len(section) >= size else bytes(section).ljust(size, bytes((fill,)))

"""Python's pure built-in functions, for the languages whose expressions follow Python.

Each gives what Python gives, within `Limits`. Those that Python makes lazy (`enumerate`, `reversed`, `zip`)
give lists. There is no `set`: its order differs from run to run, and output must not.
"""

from __future__ import annotations

from collections.abc import Callable, Sized
from functools import partial
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr.builtins.costs import summing, visiting
from binschema.expr.builtins.formatting import convert, format_value, require_small
from binschema.expr.builtins.methods import NUMBER_METHODS, STRING_METHODS, call_method, method
from binschema.expr.nodes import ANY, BOOLEAN, BYTES, FLOAT, INTEGER, LIST, TEXT, Function, Kind
from binschema.expr.operators import bounded, power
from binschema.limits import Limits

__all__ = ["BUILTINS", "NUMBER_METHODS", "STRING_METHODS", "method"]


def _int(limits: Limits, /, *arguments: Any, **named: Any) -> Any:
    return bounded(limits, int(*arguments, **named))


def _str(limits: Limits, value: Any = "", /, *arguments: Any, **named: Any) -> Any:
    if arguments or named:
        return call_method("decode", limits, value, *arguments, **named)
    return convert("s", limits, value)


def _bytes(limits: Limits, source: Any = b"", /, *arguments: Any, **named: Any) -> Any:
    if arguments or named:
        return call_method("encode", limits, source, *arguments, **named)
    if isinstance(source, int):
        limits.require("string_size", source, "this byte string's length")
    return bytes(source)


def _pow(limits: Limits, /, base: Any, exp: Any, mod: Any = None) -> Any:
    if mod is None:
        return power(limits, base, exp)
    if isinstance(exp, int) and isinstance(mod, int):
        # One multiplication for each bit of the exponent, quadratic in the width of the modulus.
        work = exp.bit_length() * (mod.bit_length() // 512 + 1) ** 2
        limits.require("turns", work, "the work of this modular power")
    return pow(base, exp, mod)


def _round(limits: Limits, /, number: Any, ndigits: Any = None) -> Any:
    if isinstance(number, int) and isinstance(ndigits, int):
        limits.require("integer_bits", -3 * ndigits, "the power of ten to round to")
    return round(number, ndigits)


def _range(limits: Limits, /, *bounds: Any) -> range:
    numbers = range(*bounds)
    if numbers[limits.string_size :]:
        raise limits.exceeded("string_size", "this range's length")
    return numbers


def _sum(limits: Limits, items: Any, /, start: Any = 0) -> Any:
    if isinstance(items, range) and items and isinstance(start, int):
        return start + len(items) * (items[0] + items[-1]) // 2
    if not isinstance(start, (list, tuple)):
        return sum(items, start)
    # Python's own way of adding sequences is quadratic.
    joined = list(start)
    for item in items:
        if type(item) is not type(start):
            raise Fault(f"cannot add `{type(item).__name__}` to `{type(start).__name__}`", Code.TYPE)
        limits.require("string_size", len(joined) + len(item), "this sum's length")
        joined += item
    return type(start)(joined)


def _ordering(run: Callable[..., Any], limits: Limits, /, *arguments: Any, **named: Any) -> Any:
    """`min` or `max`. Comparing collections visits all that is in them."""
    items = arguments[0] if len(arguments) == 1 else arguments
    if isinstance(items, range) and items and not named:
        return run(items[0], items[-1])
    if isinstance(items, (list, tuple)) and items and isinstance(items[0], (list, tuple)):
        require_small(limits, items)
    return run(*arguments, **named)


def _collect(run: Callable[..., Any], limits: Limits, /, *arguments: Any, **named: Any) -> Any:
    """Run a built-in such as `list` or `zip`, after checking the number of items against the limits."""
    sizes = [len(argument) for argument in arguments if isinstance(argument, Sized)]
    limits.require("turns", min(sizes, default=0) * len(sizes), f"the number of items for `{run.__name__}`")
    if run is sorted:
        require_small(limits, arguments)
    result = run(*arguments, **named)
    return result if run is tuple else list(result)


def _guarded(
    name: str, run: Callable[..., Any], result: Kind = ANY, cost: Callable[..., int] | None = None
) -> Function:
    return Function(name, run, result, limited=True, cost=cost)


BUILTINS: dict[str, Function] = {
    function.name: function
    for function in (
        Function("abs", abs),
        Function("all", all, BOOLEAN, cost=visiting),
        Function("any", any, BOOLEAN, cost=visiting),
        _guarded("ascii", partial(convert, "a"), TEXT, cost=visiting),
        Function("bin", bin, TEXT),
        Function("bool", bool, BOOLEAN),
        _guarded("bytes", _bytes, BYTES, cost=visiting),
        Function("chr", chr, TEXT),
        Function("divmod", divmod),
        _guarded("enumerate", partial(_collect, enumerate), LIST, cost=visiting),
        Function("float", float, FLOAT),
        _guarded("format", format_value, TEXT, cost=visiting),
        Function("hex", hex, TEXT),
        _guarded("int", _int, INTEGER),
        Function("len", len, INTEGER),
        _guarded("list", partial(_collect, list), LIST, cost=visiting),
        _guarded("max", partial(_ordering, max), cost=summing),
        _guarded("min", partial(_ordering, min), cost=summing),
        Function("oct", oct, TEXT),
        Function("ord", ord, INTEGER),
        _guarded("pow", _pow),
        _guarded("range", _range),
        _guarded("repr", partial(convert, "r"), TEXT, cost=visiting),
        _guarded("reversed", partial(_collect, reversed), LIST, cost=visiting),
        _guarded("round", _round),
        _guarded("sorted", partial(_collect, sorted), LIST, cost=visiting),
        _guarded("str", _str, TEXT, cost=visiting),
        _guarded("sum", _sum, cost=summing),
        _guarded("tuple", partial(_collect, tuple), cost=visiting),
        _guarded("zip", partial(_collect, zip), LIST, cost=visiting),
    )
}

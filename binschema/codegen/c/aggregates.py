"""Functions over lists in C: `@sum`, `@min` and `@max`, and the bytes that `@words` reads as numbers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.codegen.c import expressions, numbers, strings
from binschema.codegen.c.function import Function, bare
from binschema.codegen.c.shapes import INTEGER_TYPES, MOST_BYTES, Data, Number, integer_type
from binschema.expr import nodes as e
from binschema.expr.aggregates import LEAST, SUM
from binschema.expr.fold import constant


@contextmanager
def each_word(f: Function, call: e.Call) -> Iterator[Number]:
    """A loop over the numbers of an `@words`."""
    source, size, signed, is_big = call.arguments
    if (step := constant(size) or 0) > 8:
        raise f.refusal("an integer of over 64 bits", call)
    data, index = strings.utf8(f, source), f.fresh("i")
    total, order = f.local("size_t", "size", data.size), bare(expressions.test(f, is_big).code)
    f.fail_if(f"{total} % {step} != 0", "BAD_LENGTH")
    with f.block(f"for (size_t {index} = 0; {index} < {total}; {index} += {step})"):
        word = f.local("uint64_t", "word", f"@load({data.data} + {index}, {step}, {order})")
        yield numbers.low_bits(f, Number(word, 0, (1 << 8 * step) - 1, "uint64_t"), 8 * step, bool(constant(signed)))


def big_endian_words(f: Function, call: e.Call) -> Iterator[Data]:
    """The bytes that a checksum reads of an `@words`. They are yielded inside the loop."""
    size = constant(call.arguments[1])
    with each_word(f, call) as word:
        f.line(f"uint8_t {(name := f.fresh('swapped'))}[{size}];")
        f.line(f"@store({name}, {numbers.cast(word, 'uint64_t')}, {size}, true);")
        yield Data(name, str(size))


def aggregate(f: Function, call: e.Call) -> Number:
    """The sum, the least or the greatest of a list of integers."""
    (items,) = call.arguments
    with f.capture(), strings.each_item(f, items) as sample:
        if not isinstance(sample, Number):
            raise f.refusal(f"`@{call.function.name}` of anything but integers", call)
    most = (1 << 62 if isinstance(items, e.Comprehension) else MOST_BYTES) if call.function == SUM else 1
    low, high = min(sample.low * most, 0), max(sample.high * most, 0)
    is_safe = integer_type(low, high) is not None
    c_type = "int64_t" if low < 0 else "uint64_t"
    least, greatest = INTEGER_TYPES[c_type]
    total = Number(f.local(c_type, call.function.name, "0", const=False), max(low, least), min(high, greatest), c_type)
    seen = "" if call.function == SUM else f.local("bool", "seen", "false", const=False)
    with strings.each_item(f, items) as item:
        assert isinstance(item, Number)
        if seen:
            item = numbers.held(f, item)
            is_better = numbers.compare("<" if call.function == LEAST else ">", item, total)
            wanted = numbers.logical("||", numbers.boolean(f"!{seen}"), is_better)
            f.when(wanted.code, f"{total.code} = {numbers.cast(item, c_type)};")
            f.line(f"{seen} = true;")
        elif is_safe:
            f.line(f"{total.code} += {numbers.cast(item, c_type)};")
        else:
            f.line(f"{total.code} = {numbers.cast(numbers.arithmetic(f, '+', total, item), c_type)};")
    f.fail_if(f"!{seen}" if seen else "false", "UNDEFINED")
    return total

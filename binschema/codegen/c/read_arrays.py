"""Reading arrays in C. A short one of numbers is copied out; any other is walked, and later iterated."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.codegen.c import expressions, members, numbers
from binschema.codegen.c.defaults import initialise
from binschema.codegen.c.function import Signature, bare
from binschema.codegen.c.shapes import Fixed, Number, Sequence, Shape, String, Struct, address, member, value_of
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model import types as t

if TYPE_CHECKING:
    from binschema.codegen.c.reader import Reader
    from binschema.codegen.c.writer import Writer

MOST_COPIED = 64
"""The most elements that a struct holds as a C array."""


def element_of(array: t.Array | t.Bytes) -> t.Type:
    return array.element if isinstance(array, t.Array) else t.Int(8)


def is_octets(array: t.Type) -> bool:
    """Whether the type is a byte string that ends after the first byte for which a condition holds."""
    element = array.element if isinstance(array, t.Array) and array.until else None
    is_plain = isinstance(array, t.Array) and not (array.count or array.proceed or array.terminator)
    return is_plain and isinstance(element, t.Int) and element.replace(endian="little") == t.Int(8)


def _has_ending(array: t.Array | t.Bytes) -> bool:
    return isinstance(array, t.Array) and bool(array.until or array.proceed)


def shape_of(f: Reader, array: t.Array | t.Bytes, name: str, in_bits: bool, is_element: bool) -> Shape:
    if is_octets(array) and not in_bits:
        return String()
    count, element = constant(array.count), element_of(array)
    is_short = count is not None and 0 < count <= MOST_COPIED and not _has_ending(array)
    if is_short and (in_bits or (isinstance(element, t.Primitive) and not is_element)):
        return Fixed(f.shape_of(element, name, in_bits), count or 0)
    if in_bits:
        raise f.refusal(f"an array of bit fields without a fixed count from 1 to {MOST_COPIED}", array)
    assert isinstance(array, t.Array)
    stem = "_".join(filter(None, [f.frame.struct.name, name]))
    outer, f.index = f.index, "index"
    shape = f.shape_of(element, f"{name}_item", False, is_element=True)
    f.index = outer
    sequence = Sequence(stem, f.unit.claim(stem, "t"), shape, f.layout.size(element), array.terminator is not None)
    _write_iterator(f, sequence, element)
    f.unit.types.append(sequence)
    return sequence


def _write_iterator(outer: Reader, sequence: Sequence, element: t.Type) -> None:
    """Write the function that reads one element, and the public one that takes the next."""
    unit, item = outer.unit, {"item": f"{sequence.element.c_type} *item"}
    struct = sequence.element
    if isinstance(element, t.Named) and isinstance(struct, Struct) and not struct.parameters:
        own = struct.reader
        renamed = {"self": "item", "parent": "self", "outer": "region"}
        sequence.read = own._replace(parameters=tuple(renamed.get(name, name) for name in own.parameters))
    else:
        f = outer.for_element()
        f.line("size_t p = *position;")
        f.read(element, sequence.element, "*item")
        f.line("*position = p;")
        f.line("return @OK;")
        rest = {
            "region": "@region *region",
            "whole": "@region *whole",
            "index": "size_t index",
            "position": "size_t *position",
            "end": "size_t end",
        }
        parameters = {"c": "@reader *c", **f.context(), **item, **rest}
        sequence.read = f.finish(unit.claim("read", sequence.name, "item"), parameters)

    f = outer.for_element()
    places = {name: f"array->cursor_.{name}" for name in ("index", "end")}
    call = sequence.read.call(
        f.arguments(f.frame)
        | places
        | {"c": "&c", "item": "item", "position": "&p", "region": "&region", "whole": "&whole"}
    )
    f.line("if (array->count == 0) return false;")
    with f.block("if (array->cursor_.data != NULL && array->items == NULL)"):
        if "c" in sequence.read.parameters:
            f.line("@reader c = {array->cursor_.data, array->cursor_.size, NULL, 0};")
        if "region" in sequence.read.parameters:
            span = f.frame[members.span_name(f, f.frame.struct, "the region")]
            f.line(f"@region region = {{{span}.start, {span}.end, 0, 0, 0}};")
        if "whole" in sequence.read.parameters:
            f.line("@region whole = {0, array->cursor_.size, 0, 0, 0};")
        f.line("size_t p = array->cursor_.position;")
        f.line(f"if ({call} != @OK) return false;")
        f.line("array->cursor_.position = p;")
    f.lines.pop()
    with f.block("} else if (array->items != NULL)"):
        f.line("*item = *array->items++;")
    f.lines.pop()
    with f.block("} else"):
        initialise(f, "*item", sequence.element, element)
    f.line("array->cursor_.index++;")
    f.line("array->count--;")
    f.line("return true;")
    doc = f"Take the next element from a copy of `{f.label}`. False at the end."
    parameters = {**f.context(), "array": f"{sequence.c_type} *array", **item}
    sequence.next = f.finish(unit.claim(sequence.name, "next"), parameters, "bool", doc)


def read(f: Reader, array: t.Array | t.Bytes, shape: Shape, target: str) -> None:
    if isinstance(shape, Sequence):
        assert isinstance(array, t.Array)
        _walk(f, array, shape, target)
        return
    if isinstance(shape, String):
        assert isinstance(array, t.Array) and array.until
        start = f.local("size_t", "start", "p")
        with f.block("while (true)"):
            f.need(numbers.known(1))
            f.this = numbers.whole(f.local("uint8_t", "byte", "c->data[p]"), "uint8_t")
            f.line("p++;")
            f.when(expressions.test(f, array.until).code, "break;")
        f.line(f"{member(target, 'data')} = c->data + {start};")
        f.line(f"{member(target, 'size')} = p - {start};")
        return
    assert isinstance(shape, Fixed)
    index, outer = f.fresh("i"), (f.shift, f.index)
    with f.block(f"for (size_t {index} = 0; {index} < {shape.length}; {index}++)"):
        if f.word:
            f.shift = element_shift(f, array, Number(index, 0, shape.length - 1, "size_t"))
        f.index = index
        f.read(element_of(array), shape.element, f"{target}[{index}]")
    f.shift, f.index = outer


def element_shift(f: Reader | Writer, array: t.Array | t.Bytes, index: Number) -> Number:
    each = numbers.known(f.layout.size(element_of(array), in_bits=True) or 0)
    return numbers.arithmetic(f, "+", f.shift, numbers.arithmetic(f, "*", index, each))


def _walk(f: Reader, array: t.Array, sequence: Sequence, target: str) -> None:
    """Count the elements, and see that each can be read."""
    count = f.length(array.count) if array.count else None
    cursor, total = member(target, "cursor_"), member(target, "count")
    f.line(f"{member(target, 'items')} = NULL;")
    f.line(f"{cursor} = @cursor_at(c, p, {f.end});")
    left, size = members.distance("p", f.end), sequence.element_size
    if size and not _has_ending(array) and _always_reads(array.element):
        fitting = numbers.arithmetic(f, "//", left, numbers.known(size))
        if count is None:
            f.fail_if(f"{left.code} % {size} != 0" if size > 1 else "false", "TRUNCATED")
        else:
            f.fail_if(numbers.compare(">", count, fitting).code, "TRUNCATED")
        f.line(f"{total} = {bare(numbers.cast(count or fitting, 'size_t'))};")
        f.line(f"p += {total} * {size};")
        return
    index = f.local("size_t", "count", "0", const=False)
    test = "true" if _has_ending(array) else f"p < {f.end}"
    if count is not None:
        test = bare(numbers.compare("<", numbers.size(index), count).code)
    with f.block(f"while ({test})"):
        outer, f.index = f.index, index
        if array.proceed:
            f.when(numbers.negation(expressions.test(f, array.proceed)).code, "break;")
        item, may_be_empty = f.fresh("element"), not f.layout.least(array.element)
        start = f.local("size_t", "start", "p") if may_be_empty else ""
        f.line(f"{sequence.element.c_type} {item};")
        f.line(f"@TRY({_read_call(f, sequence.read, item, index)});")
        if may_be_empty:
            f.fail_if(f"p == {start} && ++c->empty_elements > {min(f.unit.limits.turns, 1 << 30)}u", "TOO_LARGE")
        is_last = "false"
        if array.until:
            f.this = value_of(item, sequence.element, f.frame)
            is_last = f.local("bool", "is_last", expressions.test(f, array.until).code)
        f.when(is_last if array.terminator else "false", "break;")
        f.line(f"{index}++;")
        f.when("false" if array.terminator else is_last, "break;")
        f.index = outer
    f.line(f"{total} = {index};")


def _read_call(f: Reader, function: Signature, item: str, index: str) -> str:
    return function.call(
        f.arguments(f.frame) | {"item": address(item), "index": index, "end": f.end, "region": f.outer}
    )


def _always_reads(element: t.Type) -> bool:
    """Whether any bytes are a valid element, so that none need be looked at."""
    is_number = isinstance(element, t.Float) or (isinstance(element, t.Int) and not element.bcd)
    return is_number and not any(isinstance(node, e.Expr) for node in walk(element))

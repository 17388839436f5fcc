"""Writing arrays in C, and seeing that each ends where its elements do."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen.c import expressions, inference, members, numbers
from binschema.codegen.c.defaults import initialise, set_constant
from binschema.codegen.c.function import bare
from binschema.codegen.c.inference import Fit
from binschema.codegen.c.read_arrays import element_of, element_shift
from binschema.codegen.c.shapes import Fixed, Number, Place, Sequence, Shape, Struct, Value, member, value_of
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.plan.uses import counted_bound

if TYPE_CHECKING:
    from binschema.codegen.c.writer import Writer


def write(f: Writer, array: t.Array | t.Bytes, shape: Shape, target: str, given: str) -> None:
    index, outer = f.fresh("i"), (f.shift, f.index)
    if isinstance(shape, Fixed):
        with f.block(f"for (size_t {index} = 0; {index} < {shape.length}; {index}++)"):
            if f.word:
                f.shift = element_shift(f, array, Number(index, 0, shape.length - 1, "size_t"))
            f.index = index
            f.write(element_of(array), shape.element, f"{target}[{index}]", f"{given}[{index}]")
    elif isinstance(shape, Sequence):
        assert isinstance(array, t.Array)
        _write_sequence(f, array, Place(target, shape, f.frame), shape, index)
    else:
        assert isinstance(array, t.Array) and array.until
        data, size, f.index = member(target, "data"), member(target, "size"), index
        f.fail_if(f"{data} == NULL || {size} == 0", "BAD_LENGTH")
        f.put("_bytes", data, size, 0)
        with f.block(f"for (size_t {index} = 0; {index} < {size}; {index}++)"):
            _require(f, _ends(f, array.until, numbers.whole(f"{data}[{index}]", "uint8_t")), f"{index} + 1 == {size}")
    f.shift, f.index = outer


def _ends(f: Writer, until: e.Expr, element: Value) -> str:
    f.this = element
    return f.local("bool", "ends", expressions.test(f, until).code)


def _require(f: Writer, outcome: str, wanted: str) -> None:
    f.fail_if(f"{bare(inference.stores().code)} && {outcome} != ({wanted})", "CONSTRAINT")


def _write_sequence(f: Writer, array: t.Array, place: Place, sequence: Sequence, index: str) -> None:
    if sum(map(bool, (array.count, array.until, array.proceed))) > 1:
        raise f.refusal("an array with more than one way to end", array)
    shape, rest = sequence.element, f.local(sequence.c_type, "rest", place.lvalue, const=False)
    if array.count:
        with f.block(f"if ({rest}.count == 0 && {rest}.items == NULL && {rest}.cursor_.data == NULL)"):
            f.line(f"{rest}.count = {inference.stated_length(f, array.count)};")
    f.when(f"{rest}.items == NULL", f'@require_apart(c, {rest}.cursor_.data, {rest}.cursor_.size, "{f.label}");')
    f.fail_if(f"@is_too_large({rest}.count)", "TOO_LARGE")
    count = f.local("size_t", "count", f"{rest}.count{' + 1' * bool(array.terminator)}")
    f.fail_if(f"{count} == 0" if array.until else "false", "BAD_LENGTH")
    outer, f.index = f.index, index
    with f.block(f"for (size_t {index} = 0; {index} < {count} && c->status == @OK; {index}++)"):
        if array.proceed:
            _require(f, expressions.test(f, array.proceed).code, "true")
        given = f.fresh("next")
        f.line(f"{shape.c_type} {given};")
        with f.capture() as taking:
            f.fail_if(f"!{members.next_call(f, place, rest, given)}", "BAD_LENGTH")
        if array.terminator:
            f.choose(f"({rest}.count > 0)", taking, _terminator(f, array.terminator, array.element, shape, given))
        else:
            f.lines += taking
        element = f.local(shape.c_type, "element", given, const=False) if isinstance(shape, Struct) else given
        f.write(array.element, shape, element, given, is_element=True)
        if array.until:
            _require(f, _ends(f, array.until, value_of(element, shape, f.frame)), f"{index} + 1 == {count}")
    if array.proceed:
        f.index = count
        _require(f, expressions.test(f, array.proceed).code, "false")
    f.index = outer
    if array.count:
        inference.fit(f, array.count, numbers.size(count), Fit.EXACT)
    elif isinstance(array.proceed, e.Binary) and (bound := counted_bound(array)):
        bound = bound if array.proceed.op == "<" else e.Binary("+", bound, e.Const(1))
        inference.solve(f, bound, inference.terms_of(f, bound), numbers.size(count), Fit.EXACT)


def _terminator(f: Writer, value: e.Expr, element: t.Type, shape: Shape, target: str) -> list[str]:
    """The lines that make the element which ends an array."""
    with f.capture() as lines:
        initialise(f, target, shape, element)
        if not set_constant(f, target, shape, value):
            raise f.refusal("a terminator that is not constant", value)
    return lines

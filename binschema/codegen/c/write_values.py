"""Writing numbers, byte strings and arrays in C, and the computed values that the layout needs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.node import rewrite, walk
from binschema.codegen.c import (
    computed,
    defaults,
    inference,
    numbers,
    ranges,
    scales,
    structs,
    write_arrays,
)
from binschema.codegen.c.function import Function, bare, string
from binschema.codegen.c.inference import Fit
from binschema.codegen.c.read_scalars import is_big, nul_size
from binschema.codegen.c.shapes import (
    INTEGER_TYPES,
    Data,
    Fixed,
    Integer,
    Number,
    Shape,
    String,
    Struct,
    Value,
    member,
    value_of,
)
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.members import Field
from binschema.model.sizing import digest_size, is_padding
from binschema.model.timing import looks_out, reads_output

if TYPE_CHECKING:
    from binschema.codegen.c.writer import Writer

# Computed values


def is_backfilled(f: Function, struct: Struct, field: Field) -> bool:
    """Whether a field's `= expr` is computed from the finished layout, and not by the writer."""
    stored, value = content(field.type), field.value
    if not (value and field.name) or struct.in_bits or isinstance(value, e.Const) or field.policy.fixed:
        return False
    if isinstance(stored, t.Bytes):
        is_checksum = any(isinstance(node, e.Checksum) for node in walk(value))
        return is_checksum or reads_output(value) or ranges.user_function(f, value) is not None
    if _without_defaults(value) != value and not reads_output(value):
        return False
    if _repeats_placed_field(struct, value):
        return False
    plan = f.unit.planner.of(struct.scope)
    is_needed = (id(struct.record), field.name) in f.unit.facts.laid_out
    return isinstance(stored, (t.Int, t.Digits)) and not (is_needed or plan.outline[field].in_bits)


def _repeats_placed_field(struct: Struct, value: e.Expr) -> bool:
    """Whether a value is arithmetic on given fields with `@at`, whose bytes a placeholder for it could erase."""
    if not all(isinstance(node, (e.Ref, e.Const, e.Unary, e.Binary, e.Conditional)) for node in walk(value)):
        return False
    read = [it for node in walk(value) if isinstance(node, e.Ref) for it in struct.scope.table.get(node.name, [None])]
    return bool(read) and all(isinstance(it, Field) and it.placement.at and not it.value for it in read)


def prepare(f: Writer, field: Field, shape: Shape, target: str, given: str) -> None:
    """Give a computed field the value that is laid out."""
    struct, stored = f.frame.struct, content(field.type)
    if field.value is None:
        defaults.start_offset(f, field, shape, target)
        return
    plan = f.unit.planner.of(struct.scope)
    if held := list(filter(inference.is_inferred, plan.held_by(field))):
        # It is inferred like any other length, and the checks see that its expression agrees.
        f.when("false" if held[0].is_offset else "c->is_first", f"{target} = 0;")
        struct.repeats = True
    elif not is_backfilled(f, struct, field):
        is_late = bool(plan.step(field, "compute") or plan.held_by(field)) or looks_out(field.value)
        if isinstance(stored, t.Bytes) and stored.count and _is_padded(f, field):
            f.value_fill = f.local("uint8_t", "fill", "0", const=False)
        supplied = _is_computed(f, field, value_of(given, shape, f.frame))
        with f.branch() as lines, computed.computing(f, field):
            _compute(f, field, shape, target)
        if is_late:
            struct.repeats = True
            with f.capture() as both:
                f.choose("c->is_first", [f"memset(&{target}, 0, sizeof {target});"], lines)
            lines = both
        if supplied == numbers.TRUE and not f.declares(lines):
            f.lines += lines
        else:
            f.nest("" if supplied == numbers.TRUE else f"if ({bare(supplied.code)})", lines)
    elif isinstance(stored, t.Bytes):
        _reserve(f, field, stored, target)
    elif (unless := constant(field.policy.unless)) == 0:
        f.when(numbers.logical("&&", computed.supplied(f, field.value), f.is_handmade()).code, f"{target} = 1;")
    elif unless is None and not computed.needs_hooks(f, field.value):
        f.line(f"{target} = 0;")


def _is_padded(f: Writer, field: Field) -> bool:
    is_repeated = isinstance(field.value, e.Repeated) and field.value.count is None
    is_exact = (
        isinstance(field.value, e.Const)
        and isinstance(field.value.value, bytes)
        and field.type == t.Bytes(e.Const(len(field.value.value)))
    )
    return not is_exact and (is_repeated or computed.padding_of(f, field).fill is not None)


def _without_defaults(expr: e.Expr) -> e.Expr:
    return rewrite(expr, lambda node: node.replace(default=None) if isinstance(node, e.Env) else None)


def _is_computed(f: Writer, field: Field, given: Value) -> Number:
    """Whether the expression gives the value. Without its variables, the caller's does, or else their defaults."""
    assert field.value
    has_variables, has_defaults = (computed.supplied(f, it) for it in (_without_defaults(field.value), field.value))
    if has_variables == has_defaults:
        return has_variables
    is_omitted = numbers.TRUE
    if isinstance(given, Number):
        is_omitted = numbers.logical("&&", numbers.negation(numbers.truth(given)), f.is_handmade())
    elif isinstance(given, Data):
        is_omitted = numbers.boolean(f"({given.data} == NULL)")
    return numbers.logical("||", has_variables, numbers.logical("&&", has_defaults, is_omitted))


def _reserve(f: Writer, field: Field, stored: t.Bytes, target: str) -> None:
    """Leave room for a digest. One that cannot be computed must be given; so must the size of a signature."""
    assert field.value
    supplied, size = computed.supplied(f, field.value), digest_size(field.value)
    has_own_size = f.layout.size(field.type) is not None
    lines = [f"{member(target, 'data')} = NULL;"]
    if size is not None or has_own_size:
        lines.append(f"{member(target, 'size')} = {0 if has_own_size else size};")
    with f.capture() as otherwise:
        f.fail_if(f"{member(target, 'data')} == NULL", "NOT_SUPPLIED")
    if supplied == numbers.TRUE:
        f.lines += lines
    else:
        f.choose(supplied.code, lines, otherwise)


def _compute(f: Writer, field: Field, shape: Shape, target: str) -> None:
    assert field.value
    stored = content(field.type)
    if isinstance(shape, Fixed) and isinstance(stored, t.Array):
        for index, expr in enumerate(computed.elements(f, field, shape.length)):
            _compute_number(f, field, stored.element, expr, shape.element, f"{target}[{index}]")
    elif isinstance(shape, String):
        value = computed.bytes_of(f, field)
        is_local = value.data.known is None and isinstance(field.value, (e.Items, e.Repeated))
        if is_local and (id(f.frame.struct.record), field.name or "") in f.unit.facts.laid_out:
            raise f.refusal("a layout that reads a computed list of bytes")
        data = value.data
        if value.fill and f.value_fill and isinstance(stored, t.Bytes) and stored.count:
            data = (
                computed.cut(f, value, f.local("size_t", "room", inference.stated_length(f, stored.count)))
                if value.cuts
                else data
            )
            f.when("true" if value.fill.high else "false", f"{f.value_fill} = {numbers.cast(value.fill, 'uint8_t')};")
        structs.assign(f, target, shape, data)
    else:
        _compute_number(f, field, stored, field.value, shape, target)


def _compute_number(f: Writer, field: Field, type_: t.Type, expr: e.Expr, shape: Shape, target: str) -> None:
    if isinstance(type_, t.Float):
        f.line(f"{target} = @from_f{type_.bits}({computed.float_bits(f, type_, expr).code});")
    else:
        structs.assign(f, target, shape, computed.integer(f, field, type_, expr, "OUT_OF_RANGE"))


# Types


def write(f: Writer, type_: t.Type, shape: Shape, target: str, given: str) -> None:
    match type_:
        case t.Int() | t.Flag() | t.Float():
            _write_number(f, type_, shape, target)
        case t.Digits(count, radix, padding, fill):
            assert isinstance(shape, Integer)
            numbers.within(f, numbers.whole(target, shape.c_type), 0, shape.high, "OUT_OF_RANGE")
            f.line(f"uint8_t {(digits := f.fresh('digits'))}[{count}];")
            f.line(f"@to_digits({digits}, {count}, {radix}, {target});")
            f.put("_bytes", f"c->mode == @CONFIRM ? NULL : {digits}" if _is_pending(f) else digits, count, 0)
            if padding:
                f.put("_fill", f.fill if fill is None else fill, padding)
        case t.Scaled(stored):
            plain = structs.scalar_shape(f, stored)
            f.line(f"{plain.c_type} {(number := f.fresh('stored'))};")
            structs.assign(f, number, plain, scales.stored_of(f, type_, target), "OUT_OF_RANGE")
            write(f, stored, plain, number, number)
        case t.VarInt(signed):
            f.put("_leb128", f"(uint64_t){target}" if signed else target, str(signed).lower())
        case t.Array() | t.Bytes() if isinstance(type_, t.Array) or isinstance(shape, Fixed):
            write_arrays.write(f, type_, shape, target, given)
        case t.Bytes() | t.Text():
            _write_string(f, type_, target)
        case _:
            raise f.refusal("writing this type", type_)


def _is_pending(f: Writer) -> bool:
    return f.member is not None and is_backfilled(f, f.frame.struct, f.member)


def _write_number(f: Writer, type_: t.Int | t.Flag | t.Float, shape: Shape, target: str) -> None:
    bits = 1 if isinstance(type_, t.Flag) else type_.bits
    if isinstance(type_, t.Float):
        pattern = f"@to_f{bits}({target})"
        f.fail_if(f"{pattern} > 0xFFFFu" if bits == 16 else "false", "OUT_OF_RANGE")
    else:
        assert isinstance(shape, Integer)
        number = numbers.whole(target, shape.c_type) if shape.c_type in INTEGER_TYPES else numbers.boolean(target)
        number = numbers.within(f, number, shape.low, shape.high, "OUT_OF_RANGE")
        pattern = numbers.cast(number, "uint64_t") if shape.c_type[0] == "i" else target
        pattern = f"@to_bcd({pattern})" if isinstance(type_, t.Int) and type_.bcd else pattern
    if f.word:
        shift = f"(unsigned){f.shift.code}" if f.shift.c_type else f.shift.code
        f.put("_bits", f"&{f.word.name}", pattern, shift, bits)
    else:
        assert not isinstance(type_, t.Flag)
        f.put("_pending" * _is_pending(f), pattern, bits // 8, is_big(f, type_.endian))


def _write_string(f: Writer, type_: t.Bytes | t.Text, target: str) -> None:
    value_fill, f.value_fill = f.value_fill, None
    data, count = member(target, "data"), type_.count if isinstance(type_, t.Bytes) else type_.size
    size, fill = member(target, "size"), f.fill if isinstance(type_, t.Bytes) else 0
    is_padded = bool(value_fill) or (isinstance(type_, t.Text) and type_.padded)
    if count and not is_padded:
        stated = inference.stated_length(f, count)
        # Bytes that only lead up to an offset are made anew if they no longer do.
        is_stale = f"{size} != {stated}" if is_padding(f.frame.struct.scope, count) else None
        is_omitted = f.local("bool", "is_omitted", is_stale or f"{data} == NULL && {size} == 0")
        data, size = (
            f"{is_omitted} ? NULL : {data}" if is_stale else data,
            f.local("size_t", "size", f"{is_omitted} ? {stated} : {size}"),
        )
    f.put("_bytes", data, size, fill)
    if isinstance(type_, t.Text) and type_.padded:
        nul = nul_size(type_)
        found = f"@find({data}, 0, {size}, {string(bytes(nul))}, {nul}, {nul})"
        f.fail_if(f"{data} != NULL && {found} != {size}", "OUT_OF_RANGE")
    if count:
        f.line("@TRY(c->status);")
        inference.fit(f, count, numbers.size(size), Fit.PADS if is_padded else Fit.EXACT, value_fill or 0)

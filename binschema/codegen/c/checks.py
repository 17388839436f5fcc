"""The checks of one member in C: its `= expr` and its constraint. The reader makes the early ones."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.base.node import walk
from binschema.codegen.c import computed, expressions, numbers, operators, ranges
from binschema.codegen.c.function import Function, bare
from binschema.codegen.c.shapes import Data, Fixed, Number, Place, Real, Value, value_of
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.members import Assert, Field, If, Let, Member

_SELF_CONTAINED = (e.This, e.Const, e.Unary, e.Binary, e.Conditional)
_POSITIONAL = (e.Position,)


def rereads(f: Function, member: Member, expr: e.Expr) -> bool:
    """Whether an expression reads a name that is declared both before its member and after it."""
    scope = f.frame.struct.scope
    outline = f.unit.planner.of(scope).outline
    for name in {node.name for node in walk(expr) if isinstance(node, e.Ref)}:
        items = [outline[it] for it in scope.table.get(name, ()) if not outline[it].excludes(outline[member])]
        if len({item.first > outline[member].first for item in items}) > 1:
            return True
    return False


def mark_of(f: Function, member: Member) -> str | None:
    """The label of a span that the reader must keep for a member, whose test could not be made again later.

    For an `If` its end is 1 if the test held. For a constraint it starts at the position.
    """
    test = member.test if isinstance(member, (If, Assert)) else member.requires if isinstance(member, Let) else None
    if test is None or (isinstance(member, Assert) and member.fatal):
        return None
    if any(isinstance(node, _POSITIONAL) for node in walk(test)) or (
        isinstance(member, If) and rereads(f, member, test)
    ):
        number = f.unit.planner.of(f.frame.struct.scope).outline[member].first
        return f"{'branch' if isinstance(member, If) else 'position'} {number}"
    return None


def is_early(f: Function, field: Field, expr: e.Expr) -> bool:
    """Whether a check can be made as the field is read: it needs nothing else, and nothing is backfilled there."""
    if field.name is None:
        return True
    if not f.frame.struct.in_bits and f.layout.size(field.type) is None:
        return False
    if field.value and not all(isinstance(node, e.Const) for node in walk(field.value)):
        return False
    return all(isinstance(node, _SELF_CONTAINED) for node in walk(expr))


def field_checks(f: Function, field: Field, value: Value, early: bool, end: str = "p") -> None:
    """Write the field's early checks, or the others. Its constraint sees the position `end`."""
    if field.value and is_early(f, field, field.value) == early:
        with computed.computing(f, field), _unless(f, field, value), if_supplied(f, field.value):
            _compare(f, field, value)
    if field.requires and is_early(f, field, field.requires) == early:
        f.position = end
        require(f, field.requires, value)


def require(f: Function, test: e.Expr, this: Value | None = None) -> None:
    f.this = this
    with if_supplied(f, test):
        f.fail_if(numbers.negation(expressions.test(f, test)).code, "CONSTRAINT")


def insist(f: Function, test: e.Expr) -> None:
    """A check that the rest depends on. It is never skipped, and so fails without the macros that it needs."""
    f.fail_if(numbers.negation(computed.supplied(f, test)).code, "NOT_SUPPLIED")
    with f.guarded():
        f.fail_if(numbers.negation(expressions.test(f, test)).code, "CONSTRAINT")


@contextmanager
def if_supplied(f: Function, expr: e.Expr) -> Iterator[None]:
    """Around a check, which is skipped if it needs a macro that is not defined."""
    supplied = computed.supplied(f, expr)
    with f.capture() as lines, f.guarded():
        yield
    if supplied == numbers.TRUE:
        f.lines += lines
    else:
        f.choose(supplied.code, lines, _skip(f))


def _skip(f: Function) -> list[str]:
    return [f.unit.expand(f"@TRY(@skip(c->error, {f.site}));")]


def is_exempt(f: Function, field: Field, value: Value) -> Number:
    """Whether the field holds the value that means "not computed"."""
    if field.policy.unless is None:
        return numbers.FALSE
    outer, f.this = f.this, value
    result = expressions.test(f, e.Binary("==", e.This(), field.policy.unless))
    f.this = outer
    return result


@contextmanager
def _unless(f: Function, field: Field, value: Value) -> Iterator[None]:
    exempt = is_exempt(f, field, value)
    with f.capture() as lines:
        yield
    if exempt == numbers.FALSE:
        f.lines += lines
    else:
        f.choose(exempt.code, _skip(f), lines)


def stored_bytes(f: Function, field: Field, value: Value) -> tuple[str, str]:
    """The address and the size of what a user's function gives."""
    if isinstance(value, Data) and not value.encoding:
        return value.data, value.size
    raise f.refusal("a function of the user's for anything but a byte string", field)


def _compare(f: Function, field: Field, value: Value) -> None:
    assert field.value
    if function := ranges.user_function(f, field.value):
        data, size = stored_bytes(f, field, value)
        state = function.fed(f)
        f.fail_if(f"!{function.hook.macro}_VERIFY({state}, {data}, {size})", "MISMATCH")
    elif isinstance(value, Data):
        expected = computed.bytes_of(f, field)
        data, size = computed.cut(f, expected, value.size)[:2]
        sides = f"{value.data}, {value.size}, {data}, {bare(size)}"
        fill = expected.fill and bare(numbers.cast(expected.fill, "uint8_t"))
        is_whole = fill is None or (size.isdigit() and int(size) == f.layout.size(field.type))
        f.fail_if(f"!@equal({sides})" if is_whole else f"!@equal_padded({sides}, {fill})", "MISMATCH")
    elif isinstance(value, Place) and isinstance(value.shape, Fixed) and isinstance(content(field.type), t.Array):
        array = content(field.type)
        assert isinstance(array, t.Array)
        for index, expr in enumerate(computed.elements(f, field, value.shape.length)):
            item = value_of(f"{value.lvalue}[{index}]", value.shape.element, value.owner)
            _compare_number(f, field, array.element, expr, item)
    else:
        _compare_number(f, field, content(field.type), field.value, value)


def _compare_number(f: Function, field: Field, type_: t.Type, expr: e.Expr, value: Value) -> None:
    if isinstance(type_, t.Float) and isinstance(value, Real):
        bits = f"@to_f{type_.bits}({value.code.removeprefix('(double)')})"
        value, expected = numbers.whole(bits, "uint64_t"), computed.float_bits(f, type_, expr)
    else:
        expected = computed.integer(f, field, type_, expr, "MISMATCH")
    assert isinstance(value, Number)
    f.fail_if(numbers.compare("!=", value, operators.comparable(f, expected, value)).code, "MISMATCH")

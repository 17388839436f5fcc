"""Translates expressions into C.

The result is a `Value`: C code without side effects. What must run first, such as a loop or a check for overflow,
is added to the function's lines, and returns from the function if it fails.
"""

from __future__ import annotations

import math

from binschema.base.node import walk
from binschema.codegen.c import hooks, members, numbers, operators, ranges, strings
from binschema.codegen.c.function import Function
from binschema.codegen.c.shapes import Frame, Number, Place, Real, Slot, Struct, Value, value_of
from binschema.codegen.c.unit import INDEX
from binschema.expr import nodes as e
from binschema.model.members import Let

_MOST_WORK = 500_000


class Condition(e.Expr):
    """A test that is C already."""

    code: str


class Known(e.Expr):
    """A number that is C already."""

    number: Number


def value(f: Function, expr: e.Expr) -> Value:
    outer, f.span = f.span, expr.span or f.span
    f.unit.work += 1
    if f.unit.work > _MOST_WORK:
        raise f.refusal("expressions that grow this large when virtual members are written out")
    result = _value(f, expr)
    f.span = outer
    return result


def number(f: Function, expr: e.Expr) -> Number:
    if not isinstance(result := value(f, expr), Number):
        raise f.refusal("anything but an integer here", expr)
    return result


def test(f: Function, expr: e.Expr) -> Number:
    """The expression as a `bool`."""
    if isinstance(expr, e.Binary) and expr.op in ("and", "or", "and?", "or?"):
        return operators.logical(f, expr)
    return numbers.truth(number(f, expr))


def _value(f: Function, expr: e.Expr) -> Value:
    match expr:
        case Condition(code):
            return numbers.TRUE if code in f.assumed else numbers.boolean(code)
        case Known(found):
            return found
        case e.Const(int(constant), enum) if enum and (macro := f.unit.enum_macro(enum, constant)):
            return numbers.known(constant)._replace(code=macro)
        case e.Const(constant):
            return _constant(f, constant)
        case e.Ref(name):
            return _member(f, members.holder(f, expr), name)
        case e.Attr(base, name):
            return _member(f, _record(f, base), name)
        case e.This() if f.this is not None:
            return f.this
        case e.ElementIndex() if f.index:
            return numbers.size(f.index)
        case e.ElementIndex() if INDEX in f.frame.struct.slots:
            return _member(f, f.frame, INDEX)
        case e.Var(name) if name in f.variables:
            return f.variables[name]
        case e.Env(name) if name.startswith(hooks.KEY):
            return strings.utf8(f, expr)._replace(encoding="")
        case e.Env(_, default):
            hook = hooks.variable(f, expr, is_text=False)
            if default and f.is_encoding:
                return value(f, e.Conditional(Condition(hook.supplied), expr.replace(default=None), default))
            f.require_supplied(hook)
            return numbers.whole(f.local("int64_t", "variable", f"(int64_t)({hook.macro})"), "int64_t")
        case e.Present(subject):
            return presence(f, subject)
        case e.Index():
            return strings.element_of(f, expr)
        case e.Slice():
            return strings.slice_of(f, expr)
        case e.Unary(op, operand):
            return operators.unary(f, op, operand)
        case e.Binary():
            return operators.binary(f, expr)
        case e.Conditional():
            return operators.choice_of(f, expr)
        case e.Call():
            return operators.call_of(f, expr)
        case e.Position():
            return numbers.size(f.position)
        case e.OffsetOf():
            return ranges.offset_of(f, expr)
        case e.SizeOf(range_):
            return ranges.size_of(f, range_)
        case e.CountOf(array):
            return strings.count_of(f, array)
        case e.Section():
            return ranges.section(f, expr)
        case e.Stored() | e.Extent():
            return ranges.data_of(f, expr)
        case e.Checksum():
            return ranges.checksum(f, expr)
    raise f.refusal("this expression here")


def _constant(f: Function, constant: object) -> Value:
    match constant:
        case bool():
            return numbers.TRUE if constant else numbers.FALSE
        case int() if -(1 << 63) <= constant < 1 << 64:
            return numbers.known(constant)
        case float() if math.isfinite(constant):
            return Real(f"({constant!r})")
        case str():
            return strings.known_bytes(f, constant.encode("utf-8", "surrogateescape"), "utf-8")
        case bytes():
            return strings.known_bytes(f, constant)
    raise f.refusal("this constant")


def _record(f: Function, expr: e.Expr) -> Frame:
    if isinstance(expr, e.Outer):
        return members.owner(f, expr)
    if isinstance(place := value(f, expr), Place) and isinstance(place.shape, Struct):
        return members.frame_of(place)
    raise f.refusal("a member of this", expr)


def _member(f: Function, frame: Frame, name: str) -> Value:
    slots = members.slots_of(f, frame, name)
    members.note_use(f, frame, name)
    f.fail_if(numbers.negation(members.has(f, frame, name)).code, "UNDEFINED")
    result, *others = (held_in(f, frame, slot) for slot in slots)
    for slot, other in zip(slots[1:], others, strict=True):
        if not (isinstance(result, Number) and isinstance(other, Number)):
            raise f.refusal(f"reading `{name}` outside the branches that give it different types")
        result = numbers.select(f, members.is_present(f, frame, slot), [([], other), ([], result)])
    return result


def held_in(f: Function, frame: Frame, slot: Slot) -> Value:
    """The slot's value. An encoder works a virtual member out where it is used, as its inputs change."""
    lets = [it for it in slot.members if isinstance(it, Let)]
    if lets and f.is_encoding and (len(slot.members) > 1 or e.Position() in walk(lets[0].value)):
        if f.is_laying_out:
            raise f.refusal("a layout that reads a virtual member of several branches, or one that uses `@position`")
    elif slot.alias or (lets and f.is_encoding):
        with members.inside(f, frame):
            return value(f, lets[0].value)
    f.unit.refills |= f.is_encoding and not f.is_laying_out and (bool(lets) or not slot.members)
    return value_of(frame[slot.name], slot.shape, frame)


def presence(f: Function, subject: e.Expr) -> Number:
    match subject:
        case e.Env():
            return numbers.boolean(hooks.variable(f, subject).supplied)
        case e.Section(name):
            return numbers.boolean(hooks.section(f.unit, name).supplied)
        case e.Ref(name):
            return members.has(f, members.holder(f, subject), name)
        case e.Attr(base, name):
            outer = presence(f, base)
            with f.capture() as lines:
                inner = members.has(f, _record(f, base), name)
            if inner == numbers.TRUE or not lines:
                return numbers.logical("&&", outer, inner)
            return numbers.select(f, outer, [(lines, inner), ([], numbers.FALSE)])
    return numbers.TRUE

"""Translates expressions into C.

The result is a `Value`: C code without side effects. What must run first, such as a loop or a check for overflow,
is added to the function's lines, and returns from the function if it fails.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from binschema.base.node import Node, walk
from binschema.codegen.c import hooks, members, numbers, ranges
from binschema.codegen.c.function import Function, bare, string
from binschema.codegen.c.shapes import Data, Fixed, Frame, Number, Place, Real, Sequence, Slot, Struct, Value, value_of
from binschema.expr import nodes as e
from binschema.expr.functions import ALIGN_UP, BYTES_OF, MAX, MIN
from binschema.model.members import Let

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_LONGEST_STRING = 4095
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
    match expr:
        case e.Binary("and" | "or" as op, left, right):
            first = test(f, left)
            with f.capture() as lines:
                second = test(f, right)
            if not lines:
                return numbers.logical("&&" if op == "and" else "||", first, second)
            arms = [(lines, second), ([], numbers.FALSE if op == "and" else numbers.TRUE)]
            return numbers.select(f, first if op == "and" else numbers.negation(first), arms)
        case e.Binary("and?" | "or?" as op, left, right):
            plain = e.Binary("and" if op == "and?" else "or", left, right)
            if (defined := _is_defined(f, left)) == numbers.TRUE:
                return test(f, plain)
            swapped = plain.replace(left=right, right=left)
            return test(f, e.Conditional(Condition(defined.code), plain, swapped))
    return numbers.truth(number(f, expr))


def _is_defined(f: Function, expr: Node) -> Number:
    """Whether evaluating `expr` reads no absent member."""
    match expr:
        case e.Ref() | e.Attr():
            return _presence(f, expr)
        case e.Binary("and?" | "or?" as op, left, right):
            sides = [(_is_defined(f, side), side) for side in (left, right)]
            deciding = [
                test(f, e.Binary("and", Condition(known.code), side if op == "or?" else e.Unary("not", side)))
                for known, side in sides
                if any(other != numbers.TRUE for other, _ in sides)
            ]
            return numbers.logical("||", numbers.logical("&&", sides[0][0], sides[1][0]), *deciding)
        case e.Conditional(choice, then, otherwise):
            arms = [Condition(_is_defined(f, arm).code) for arm in (then, otherwise)]
            taken = arms[0] if arms[0] == arms[1] else e.Conditional(choice, *arms)
            return test(f, e.Binary("and", Condition(_is_defined(f, choice).code), taken))
        case e.Unary(_, operand):
            return _is_defined(f, operand)
        case e.Binary(_, left, right):
            return numbers.logical("&&", _is_defined(f, left), _is_defined(f, right))
        case e.Call(_, arguments):
            return numbers.logical("&&", *(_is_defined(f, argument) for argument in arguments))
    return numbers.TRUE


def wrapped(f: Function, expr: e.Expr) -> Number:
    """A number of which only the low 64 bits matter, so that overflow on the way does not."""
    if isinstance(expr, e.Binary) and expr.op in ("+", "-", "*", "&", "|", "^"):
        a, b = wrapped(f, expr.left), wrapped(f, expr.right)
        with f.capture() as checks:
            exact = _operation(f, expr.op, a, b)
        return numbers.modular(expr.op, a, b) if checks else exact
    return number(f, expr)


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
        case e.Var(name) if name in f.variables:
            return f.variables[name]
        case e.Env(_, default):
            hook = hooks.variable(f, expr, is_text=False)
            if default and f.is_encoding:
                return value(f, e.Conditional(Condition(hook.supplied), expr.replace(default=None), default))
            return numbers.whole(f.local("int64_t", "variable", f"(int64_t)({hook.macro})"), "int64_t")
        case e.Present(subject):
            return _presence(f, subject)
        case e.Index():
            return _element(f, expr)
        case e.Slice():
            return _slice(f, expr)
        case e.Unary(op, operand):
            return _unary(f, op, operand)
        case e.Binary():
            return _binary(f, expr)
        case e.Conditional():
            return _choice(f, expr)
        case e.Call():
            return _call(f, expr)
        case e.Position():
            return numbers.size(f.position)
        case e.OffsetOf():
            return ranges.offset_of(f, expr)
        case e.SizeOf(range_):
            return ranges.size_of(f, range_)
        case e.CountOf(array):
            return _count(f, array)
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
            return known_bytes(f, constant.encode("utf-8", "surrogateescape"), "utf-8")
        case bytes():
            return known_bytes(f, constant)
    raise f.refusal("this constant")


def known_bytes(f: Function, data: bytes, encoding: str = "") -> Data:
    if len(data) > _LONGEST_STRING:
        raise f.refusal(f"a constant of over {_LONGEST_STRING} bytes")
    return Data(f"(const uint8_t *){string(data)}", str(len(data)), encoding, data)


# Names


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
    result, *others = (_held_in(f, frame, slot) for slot in slots)
    for slot, other in zip(slots[1:], others, strict=True):
        if not (isinstance(result, Number) and isinstance(other, Number)):
            raise f.refusal(f"reading `{name}` outside the branches that give it different types")
        result = numbers.select(f, members.is_present(f, frame, slot), [([], other), ([], result)])
    return result


def _held_in(f: Function, frame: Frame, slot: Slot) -> Value:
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


def _presence(f: Function, subject: e.Expr) -> Number:
    match subject:
        case e.Env():
            return numbers.boolean(hooks.variable(f, subject).supplied)
        case e.Ref(name):
            return members.has(f, members.holder(f, subject), name)
        case e.Attr(base, name):
            outer = _presence(f, base)
            with f.capture() as lines:
                inner = members.has(f, _record(f, base), name)
            if inner == numbers.TRUE or not lines:
                return numbers.logical("&&", outer, inner)
            return numbers.select(f, outer, [(lines, inner), ([], numbers.FALSE)])
    return numbers.TRUE


# Operators


def _unary(f: Function, op: str, operand: e.Expr) -> Value:
    if op == "not":
        return numbers.negation(test(f, operand))
    if op == "~64":
        return numbers.modular("^", wrapped(f, operand), numbers.known((1 << 64) - 1))
    if op in ("-", "~"):
        return value(f, e.Binary("-", e.Const(0 if op == "-" else -1), operand))
    if op == "+":
        return value(f, operand)
    raise f.refusal(f"the operator `{op}`")


def _binary(f: Function, expr: e.Binary) -> Value:
    op, left, right = expr.op, expr.left, expr.right
    if op in ("and", "or"):
        with f.capture():
            are_tests = all(number(f, side).low >= 0 and number(f, side).high <= 1 for side in (left, right))
        if not are_tests:
            return value(f, e.Conditional(left, right, left) if op == "and" else e.Conditional(left, left, right))
    if op in ("and", "or", "and?", "or?"):
        return test(f, expr)
    if op in ("<<64", ">>64"):
        return numbers.shift(f, op[:2], wrapped(f, left), number(f, right))
    if op == "&" and isinstance(right, e.Const) and number(f, right).low >= 0:
        return numbers.bitwise(f, op, wrapped(f, left), number(f, right))
    if isinstance(left, e.Env) != isinstance(right, e.Env) and op in ("==", "!="):
        # A variable is text if what it is compared with is.
        variable, other = (left, right) if isinstance(left, e.Env) else (right, left)
        with f.capture():
            is_text = isinstance(value(f, other), Data)
        if is_text:
            return _equality(f, op, utf8(f, variable), value(f, other))
    a, b = value(f, left), value(f, right)
    if isinstance(a, Number) and isinstance(b, Number) and op != "/":
        if op not in _COMPARISONS:
            return _operation(f, op, a, b)
        return numbers.compare(op, _comparable(f, a, b), _comparable(f, b, a))
    if isinstance(a, Number | Real) and isinstance(b, Number | Real) and op in (*_COMPARISONS, *"+-*/"):
        x, y = (side.code if isinstance(side, Real) else f"(double){side.code}" for side in (a, b))
        f.fail_if(f"{y} == 0.0" if op == "/" else "false", "UNDEFINED")
        return numbers.boolean(f"({x} {op} {y})") if op in _COMPARISONS else Real(f"({x} {op} {y})")
    return _equality(f, op, a, b)


def _comparable(f: Function, operand: Number, other: Number) -> Number:
    """An operand of a comparison. A compiler warns of some that it can see through, so those go in a local."""
    is_mask_test = not other.c_type and other.low in (0, operand.high)
    if re.search(r"[|^?]|FFFFFFFF|4294967295|\(-1\)", operand.code) or ("&" in operand.code and not is_mask_test):
        return numbers.held(f, operand)
    return operand


def _operation(f: Function, op: e.BinaryOp, a: Number, b: Number) -> Number:
    if op in ("+", "-", "*", "//", "%"):
        return numbers.arithmetic(f, op, a, b)
    if op in ("&", "|", "^"):
        return numbers.bitwise(f, op, a, b)
    if op in ("<<", ">>") and 0 <= b.low == b.high < 63:
        return numbers.arithmetic(f, "*" if op == "<<" else "//", a, numbers.known(1 << b.low))
    raise f.refusal(f"the operator `{op}`")


def _equality(f: Function, op: str, a: Value, b: Value) -> Number:
    if not (isinstance(a, Data) and isinstance(b, Data) and op in ("==", "!=")):
        raise f.refusal(f"the operator `{op}` on such values")
    a, b = (b, a) if a.known is not None else (a, b)
    if a.encoding != b.encoding:
        a, b = (a, recoded(f, b, a.encoding)) if b.known is not None else (as_bytes(f, a), as_bytes(f, b))
    equal = numbers.boolean(f"@equal({a.data}, {bare(a.size)}, {b.data}, {bare(b.size)})")
    return equal if op == "==" else numbers.negation(equal)


def _choice(f: Function, expr: e.Conditional) -> Value:
    choice, arms = test(f, expr.test), []
    for arm in (expr.then, expr.otherwise):
        with f.capture() as lines:
            arms.append((lines, value(f, arm)))
    (first, a), (second, b) = arms
    if isinstance(a, Number) and isinstance(b, Number):
        return numbers.select(f, choice, [(first, a), (second, b)])
    if isinstance(a, Data) and isinstance(b, Data) and a.encoding == b.encoding and not first + second:
        data, size = (f"({choice.code} ? {x} : {y})" for x, y in ((a.data, b.data), (a.size, b.size)))
        return Data(data, f"(size_t){size}", a.encoding)
    if isinstance(a, Real) and isinstance(b, Real) and not first + second:
        return Real(f"({choice.code} ? {a.code} : {b.code})")
    raise f.refusal("a choice between such values")


def _call(f: Function, call: e.Call) -> Value:
    if call.function == BYTES_OF:
        return utf8(f, call.arguments[0])._replace(encoding="")
    if call.function not in (MAX, MIN, ALIGN_UP):
        is_users = ranges.user_function(f, call)
        raise f.refusal(
            "a function that is only part of a value" if is_users else f"the function `{call.function.name}`"
        )
    result, *others = (numbers.held(f, number(f, argument)) for argument in call.arguments)
    if call.function == ALIGN_UP:
        multiple = numbers.within(f, others[0], 1, max(others[0].high, 1), "UNDEFINED")
        rest = numbers.arithmetic(f, "-", multiple, numbers.arithmetic(f, "%", result, multiple))
        rest = rest._replace(low=max(rest.low, 1)) if rest.c_type else rest
        return numbers.arithmetic(f, "+", result, numbers.arithmetic(f, "%", rest, multiple))
    pick = max if call.function == MAX else min
    for other in others:
        better = numbers.compare(">" if pick is max else "<", other, result)
        chosen = numbers.held(f, numbers.select(f, better, [([], other), ([], result)]))
        result = chosen._replace(low=pick(result.low, other.low), high=min(chosen.high, pick(result.high, other.high)))
    return result


# Byte strings and arrays


def utf8(f: Function, expr: e.Expr) -> Data:
    """A byte string, or text as UTF-8."""
    if not isinstance(expr, e.Env):
        return as_bytes(f, value(f, expr), expr)
    hook = hooks.variable(f, expr, is_text=True)
    length = f.local("size_t", "size", f'sizeof("" {hook.macro}) - 1', const=False)
    given = Data(f'(const uint8_t *)("" {hook.macro})', length, "utf-8")
    if not (expr.default and f.is_encoding):
        return given
    usual = utf8(f, expr.default)
    data, size = (f"({hook.supplied} ? {x} : {y})" for x, y in ((given.data, usual.data), (given.size, usual.size)))
    return Data(data, size, "utf-8")


def as_bytes(f: Function, found: Value, expr: e.Expr | None = None) -> Data:
    if not isinstance(found, Data):
        raise f.refusal("anything but bytes or text here", expr)
    return recoded(f, found, "utf-8")


def recoded(f: Function, data: Data, encoding: str) -> Data:
    """UTF-8 in another encoding, which only a constant can be."""
    if {data.encoding, encoding} <= {"", "utf-8", "ascii"} or data.encoding == encoding:
        return data
    try:
        if data.known is not None:
            return known_bytes(f, data.known.decode().encode(encoding), encoding)
    except UnicodeError:
        pass
    raise f.refusal(f"converting this text from {data.encoding or 'utf-8'} to {encoding or 'utf-8'}")


def _length(f: Function, subject: Value) -> Number:
    if isinstance(subject, Data) and not subject.encoding:
        return numbers.size(subject.size)
    if isinstance(subject, Place) and not isinstance(subject.shape, Struct):
        return members.count_of(subject)
    raise f.refusal("counting or indexing anything but bytes and arrays")


def _count(f: Function, array: e.Expr) -> Number:
    if isinstance(array, e.Comprehension):
        total = f.local("uint64_t", "count", "0", const=False)
        with each_item(f, array):
            f.line(f"{total}++;")
        return Number(total, 0, (1 << 62) - 1, "uint64_t")
    if not isinstance(array, e.Ref):
        return _length(f, value(f, array))
    frame, total_ = members.holder(f, array), numbers.known(0)
    members.note_use(f, frame, array.name)
    for slot in members.slots_of(f, frame, array.name):
        subject = _held_in(f, frame, slot)
        total_ = numbers.select(f, members.is_present(f, frame, slot), [([], _length(f, subject)), ([], total_)])
    return total_


def _index(f: Function, expr: e.Expr, length: Number, checked: bool) -> Number:
    index = numbers.held(f, number(f, expr), "index")
    if index.low < 0 and not checked:
        from_end = numbers.arithmetic(f, "+", index, length)
        is_negative = numbers.compare("<", index, numbers.known(0))
        index = numbers.held(f, numbers.select(f, is_negative, [([], from_end), ([], index)]), "index")
    return numbers.within(f, index, 0, length.high, "OUT_OF_RANGE")


def _element(f: Function, expr: e.Index) -> Value:
    subject = value(f, expr.base)
    index = _index(f, expr.index, length := _length(f, subject), expr.checked)
    f.fail_if((outside := numbers.compare(">=", index, length)).code, "OUT_OF_RANGE")
    index = numbers.known(0) if outside == numbers.TRUE else index
    if isinstance(subject, Data):
        return numbers.whole(f.local("uint8_t", "byte", f"({subject.data})[{index.code}]"), "uint8_t")
    assert isinstance(subject, Place)
    return members.element_at(f, subject, index)


def _slice(f: Function, expr: e.Slice) -> Data:
    subject = value(f, expr.base)
    if not (isinstance(subject, Data) and expr.checked):
        raise f.refusal("this slice")
    length = numbers.held(f, _length(f, subject), "size")
    start = _index(f, expr.start, length, True) if expr.start else numbers.known(0)
    stop = _index(f, expr.stop, length, True) if expr.stop else length
    outside = numbers.logical("||", numbers.compare(">", start, stop), numbers.compare(">", stop, length))
    f.fail_if(outside.code, "OUT_OF_RANGE")
    first, last = (numbers.cast(end, "size_t") if end.c_type else str(end.low) for end in (start, stop))
    size = "0" if outside == numbers.TRUE else members.distance(first, last).code
    return Data(members.plus(subject.data, start.low) if not start.c_type else f"{subject.data} + {first}", size)


@contextmanager
def each_item(f: Function, expr: e.Expr) -> Iterator[Value]:
    """Loops that reach each item of an array, a byte string or a comprehension."""
    with ExitStack() as loops:
        if isinstance(expr, e.Comprehension):
            outer, f.variables = f.variables, dict(f.variables)
            for clause in expr.clauses:
                if len(clause.targets) != 1:
                    raise f.refusal("unpacking the items of a list", expr)
                f.variables[clause.targets[0]] = loops.enter_context(each_item(f, clause.source))
                for condition in clause.tests:
                    loops.enter_context(f.block(f"if ({bare(test(f, condition).code)})"))
            yield value(f, expr.item)
            f.variables = outer
        elif isinstance(subject := value(f, expr), Place) and isinstance(subject.shape, Fixed | Sequence):
            yield loops.enter_context(members.each_element(f, subject))[1]
        else:
            length, index = _length(f, subject), f.fresh("i")
            assert isinstance(subject, Data)
            loops.enter_context(f.block(f"for (size_t {index} = 0; {index} < {length.code}; {index}++)"))
            yield numbers.whole(f"({subject.data})[{index}]", "uint8_t")

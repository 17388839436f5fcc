"""Expressions over byte strings, text and arrays, in C."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from binschema.codegen.c import aggregates, expressions, hooks, members, numbers
from binschema.codegen.c.function import Function, bare, string
from binschema.codegen.c.shapes import Data, Fixed, Number, Place, Sequence, Struct, Value
from binschema.expr import nodes as e
from binschema.expr.aggregates import WORDS

_LONGEST_STRING = 4095


def known_bytes(f: Function, data: bytes, encoding: str = "") -> Data:
    if len(data) > _LONGEST_STRING:
        raise f.refusal(f"a constant of over {_LONGEST_STRING} bytes")
    return Data(f"(const uint8_t *){string(data)}", str(len(data)), encoding, data)


def utf8(f: Function, expr: e.Expr) -> Data:
    """A byte string, or text as UTF-8."""
    if not isinstance(expr, e.Env):
        return as_bytes(f, expressions.value(f, expr), expr)
    hook = hooks.variable(f, expr, is_text=True)
    length = f.local("size_t", "size", f'sizeof("" {hook.macro}) - 1', const=False)
    given = Data(f'(const uint8_t *)("" {hook.macro})', length, "utf-8")
    if not (expr.default and f.is_encoding):
        f.require_supplied(hook)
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


def count_of(f: Function, array: e.Expr) -> Number:
    if isinstance(array, e.Comprehension):
        total = f.local("uint64_t", "count", "0", const=False)
        with each_item(f, array):
            f.line(f"{total}++;")
        return Number(total, 0, (1 << 62) - 1, "uint64_t")
    if not isinstance(array, e.Ref):
        return _length(f, expressions.value(f, array))
    frame, total_ = members.holder(f, array), numbers.known(0)
    members.note_use(f, frame, array.name)
    for slot in members.slots_of(f, frame, array.name):
        subject = expressions.held_in(f, frame, slot)
        total_ = numbers.select(f, members.is_present(f, frame, slot), [([], _length(f, subject)), ([], total_)])
    return total_


def _index(f: Function, expr: e.Expr, length: Number, checked: bool) -> Number:
    index = numbers.held(f, expressions.number(f, expr), "index")
    if index.low < 0 and not checked:
        from_end = numbers.arithmetic(f, "+", index, length)
        is_negative = numbers.compare("<", index, numbers.known(0))
        index = numbers.held(f, numbers.select(f, is_negative, [([], from_end), ([], index)]), "index")
    return numbers.within(f, index, 0, length.high, "OUT_OF_RANGE")


def element_of(f: Function, expr: e.Index) -> Value:
    subject = expressions.value(f, expr.base)
    index = _index(f, expr.index, length := _length(f, subject), expr.checked)
    f.fail_if((outside := numbers.compare(">=", index, length)).code, "OUT_OF_RANGE")
    index = numbers.known(0) if outside == numbers.TRUE else index
    if isinstance(subject, Data):
        return numbers.whole(f.local("uint8_t", "byte", f"({subject.data})[{index.code}]"), "uint8_t")
    assert isinstance(subject, Place)
    return members.element_at(f, subject, index)


def slice_of(f: Function, expr: e.Slice) -> Data:
    subject = expressions.value(f, expr.base)
    if not (isinstance(subject, Data) and expr.checked):
        raise f.refusal("this slice")
    length = numbers.held(f, _length(f, subject), "size")
    start = _index(f, expr.start, length, True) if expr.start else numbers.known(0)
    stop = _index(f, expr.stop, length, True) if expr.stop else length
    outside = numbers.logical("||", numbers.compare(">", start, stop), numbers.compare(">", stop, length))
    f.fail_if(outside.code, "OUT_OF_RANGE")
    first, last = (numbers.cast(end, "size_t") if end.c_type else str(end.low) for end in (start, stop))
    size = "0" if outside == numbers.TRUE else members.distance(first, last).code
    data = members.plus(subject.data, start.low) if not start.c_type else f"{subject.data} + {first}"
    return Data(data, size, is_local=subject.is_local)


@contextmanager
def _each_between(f: Function, part: e.Slice, array: Place) -> Iterator[Value]:
    """A loop over the elements in a slice of an array."""
    if not part.checked:
        raise f.refusal("this slice")
    length = _length(f, array)
    start = numbers.held(f, _index(f, part.start, length, True)) if part.start else numbers.known(0)
    stop = numbers.held(f, _index(f, part.stop, length, True)) if part.stop else length
    wrong = numbers.logical("||", numbers.compare(">", start, stop), numbers.compare(">", stop, length))
    f.fail_if(wrong.code, "OUT_OF_RANGE")
    seen = numbers.size(f.local("size_t", "seen", "0", const=False))
    with members.each_element(f, array) as (_, element):
        f.when(numbers.compare(">=", seen, stop).code, "break;")
        f.line(f"{seen.code}++;")
        f.when(numbers.compare("<=", seen, start).code if start.high else "false", "continue;")
        yield element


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
                    loops.enter_context(f.block(f"if ({bare(expressions.test(f, condition).code)})"))
            yield expressions.value(f, expr.item)
            f.variables = outer
        elif isinstance(expr, e.Slice) and isinstance(array := expressions.value(f, expr.base), Place):
            yield loops.enter_context(_each_between(f, expr, array))
        elif isinstance(expr, e.Call) and expr.function == WORDS:
            yield loops.enter_context(aggregates.each_word(f, expr))
        elif isinstance(subject := expressions.value(f, expr), Place) and isinstance(subject.shape, (Fixed, Sequence)):
            yield loops.enter_context(members.each_element(f, subject))[1]
        else:
            length, index = _length(f, subject), f.fresh("i")
            assert isinstance(subject, Data)
            loops.enter_context(f.block(f"for (size_t {index} = 0; {index} < {length.code}; {index}++)"))
            yield numbers.whole(f"({subject.data})[{index}]", "uint8_t")

"""Symbolic evaluation: rewrites a schema's expressions in terms of the solver's cells.

A drawn value is an expression over cells, a list of values, or a `SymbolicRecord`. Sizes and offsets are such
expressions too, so they follow when the solver changes a cell to meet a later goal.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Literal, assert_never

from binschema.base.node import Node, map_children, walk
from binschema.expr import nodes as e
from binschema.expr.fold import constant, fold
from binschema.expr.linear import ZERO, as_sum
from binschema.testing.sampling.solver import LONGEST, UNKNOWN, resized

_MOST_NODES = 600
_MOST_UNROLLED = 32


def _padded(text: str, encoding: str, size: int) -> bytes:
    return text.encode(encoding).ljust(min(size, LONGEST), b"\0")


RESIZED = e.Function("resized", resized)
PADDED = e.Function("padded", _padded)


class SymbolicRecord(dict[str | int, "SymbolicValue"]):
    """A drawn record. The keys in `given` are passed to the encoder, which fills in the rest."""

    def __init__(self) -> None:
        self.given: list[str | int] = []


type SymbolicValue = e.Expr | SymbolicRecord | list[SymbolicValue]


def is_known(expr: e.Expr) -> bool:
    """Whether the expression has no part that only the encoder can compute."""
    return not any(node is UNKNOWN for node in walk(expr))


def total(sizes: Iterable[e.Expr]) -> e.Expr:
    """The sum of some sizes, with like terms joined."""
    sum_ = ZERO
    for size in sizes:
        if not is_known(size):
            return UNKNOWN
        sum_ = sum_.plus(as_sum(size))
    terms = [term if times == 1 else e.Binary("*", term, e.Const(times)) for term, times in sum_.terms.items()]
    return _capped(_joined("+", [e.Const(sum_.offset), *terms]))


def count_of(value: SymbolicValue) -> e.Expr:
    """The length of a drawn array or string, as an expression."""
    match value:
        case list():
            return e.Const(len(value))
        case e.Call(function, (*_, length)) if function is RESIZED or function is PADDED:
            return length
    return e.CountOf(value) if isinstance(value, e.Expr) else UNKNOWN


def _capped(expr: e.Expr) -> e.Expr:
    """Replace an oversized expression with `UNKNOWN`. Substituting names can double its size at each step."""
    return expr if next(islice(walk(expr), _MOST_NODES, None), None) is None else UNKNOWN


class SymbolicScope:
    """The values, offsets and sizes drawn so far in one record.

    A scope whose `names` is None is that of the definition, and holds its arguments. `parent` is the enclosing scope
    in the same definition, and `outer` the one that uses the definition. `inputs` has the caller's variables and
    sections, keyed by the nodes that read them. `peeked` has, by type, the numbers drawn ahead of the next field.
    """

    def __init__(self, inputs: Mapping[e.Expr, e.Expr], outer: SymbolicScope | None, start: e.Expr) -> None:
        self.inputs = inputs
        self.outer = outer
        self.parent: SymbolicScope | None = None
        self.names: frozenset[str] | None = None
        self.members = SymbolicRecord()
        self.variables: dict[str, SymbolicValue] = {}
        self.position = start
        self.peeked: dict[Node, e.Var] = outer.peeked if outer else {}
        self.index: e.Expr = outer.index if outer else UNKNOWN
        self.size: e.Expr = UNKNOWN
        self.offsets: dict[str, e.Expr] = {}
        self.sizes: dict[str, e.Expr] = {}
        self.stored: dict[str, e.Expr] = {}

    def inside(self, names: frozenset[str], start: e.Expr) -> SymbolicScope:
        frame = SymbolicScope(self.inputs, self.outer, start)
        frame.peeked = self.peeked
        frame.parent, frame.names, frame.variables, frame.index = self, names, self.variables, self.index
        return frame

    def expression(self, expr: e.Expr, this: SymbolicValue = UNKNOWN) -> e.Expr:
        """Rewrite `expr` as an expression over cells, for the solver."""
        return _as_expression(self.value(expr, this))

    def value(self, expr: e.Expr, this: SymbolicValue = UNKNOWN) -> SymbolicValue:
        """Evaluate `expr` symbolically. Unlike `expression`, it can give a list or a record."""
        value = self._value(expr, this)
        return fold(_capped(value)) if isinstance(value, (e.Unary, e.Binary, e.Conditional, e.Call)) else value

    def _value(self, expr: e.Expr, this: SymbolicValue) -> SymbolicValue:
        node = e.core(expr)
        match node:
            case e.Const():
                return node
            case e.This():
                return this
            case e.ElementIndex():
                return self.index
            case e.Var(name):
                return self.variables.get(name, UNKNOWN)
            case e.Ref(name):
                return self._holder(node).members.get(name, UNKNOWN)
            case e.Outer():
                return self._owner(node).members
            case e.Cast(value):
                return self._value(value, this)
            case e.Attr(base, name) | e.Fetch(base, name):
                record = self._value(base, this)
                return record.get(name, UNKNOWN) if isinstance(record, SymbolicRecord) else UNKNOWN
            case e.Env(name, default):
                return self.inputs.get(e.Env(name)) or (self._value(default, this) if default else UNKNOWN)
            case e.Section():
                return self.inputs.get(node, UNKNOWN)
            case e.Stored(name, owner):
                return self._owner(owner).stored.get(name, UNKNOWN)
            case e.Present(member):
                return self._present(member, this)
            case e.CountOf(e.Comprehension(_, (e.Clause(tests=(_, *_)) as clause,))):
                tests = e.Comprehension(_joined("and", clause.tests), (clause.replace(tests=()),))
                if isinstance(passes := self._value(tests, this), list):
                    return _joined("+", [e.Conditional(_as_expression(p), e.Const(1), e.Const(0)) for p in passes])
            case e.Comprehension(item, (e.Clause((name,), source, (), False),)):
                return self._each(item, name, self._value(source, this), this)
            case e.Call(function, (argument,)) if function.run in (all, any, len):
                if function.run is len:
                    return count_of(self._value(argument, this))
                if isinstance(items := self._value(argument, this), list):
                    return _joined("and" if function.run is all else "or", map(_as_expression, items))
            case e.Slice(base, start, stop, None) if isinstance(items := self._value(base, this), list):
                if all(end is None or constant(end) is not None for end in (start, stop)):
                    return items[constant(start) : constant(stop)]
            case e.Binary("==", left, e.Items(others)) if isinstance(items := self._value(left, this), list):
                pairs = zip(map(_as_expression, items), (self.expression(o, this) for o in others), strict=False)
                return _joined("and", [e.Const(len(items) == len(others)), *(e.Binary("==", *pair) for pair in pairs)])
            case e.CountOf(array) | e.SizeOf(e.Section() as array):
                return count_of(self._value(array, this))
            case e.SizeOf() | e.OffsetOf() | e.Position():
                return self._measure(node)
            case e.Index(base, index) if isinstance(items := self._value(base, this), list):
                at = constant(self.expression(index, this))
                return items[at] if at is not None and -len(items) <= at < len(items) else UNKNOWN
            case e.Unary() | e.Binary() | e.Conditional() | e.Call() | e.Index() | e.Slice() | e.Items():
                return map_children(
                    node,
                    lambda part: _as_expression(self._value(part, this)) if isinstance(part, e.Expr) else part,
                )
            case e.Peek(type_):
                return self.peeked.get(type_, UNKNOWN)
            case e.BytesLeft() | e.WindowEnd() | e.Own() | e.Substream():
                pass
            case e.Checksum() | e.Signature() | e.Key() | e.Extent() | e.Between() | e.Remaining() | e.Nested():
                pass  # These need the encoded bytes.
            case e.LabelValue() | e.Invoke() | e.Repeated() | e.Comprehension():
                pass
            case _:
                assert_never(node)
        return UNKNOWN

    def _each(self, item: e.Expr, name: str, source: SymbolicValue, this: SymbolicValue) -> SymbolicValue:
        """Unroll a comprehension into a list."""
        if isinstance(source, e.Expr) and (count := constant(count_of(source))) and count <= _MOST_UNROLLED:
            source = [e.Index(source, e.Const(index)) for index in range(count)]
        if not isinstance(source, list):
            return UNKNOWN
        outside, items = self.variables, []
        for element in source:
            self.variables = {**outside, name: element}
            items.append(self.value(item, this))
        self.variables = outside
        return items

    def _holder(self, ref: e.Ref) -> SymbolicScope:
        frame, skip = self, ref.skip
        while frame.parent and (skip > 0 or ref.name not in (frame.names or ())):
            frame, skip = frame.parent, skip - 1
        return frame

    def _owner(self, owner: e.Outer | None) -> SymbolicScope:
        if owner is None:
            return self
        frame = self.outer or self
        while owner.root and (further := frame.outer or frame.parent) and further.names is not None:
            frame = further
        return frame

    def _present(self, member: e.Expr, this: SymbolicValue) -> e.Expr:
        match member:
            case e.Env(name):
                return e.Const(e.Env(name) in self.inputs)
            case e.Key():
                return e.Const(member in self.inputs)
            case e.Section():
                return e.Const(member in self.inputs)
            case e.Ref(name):
                return e.Const(name in self._holder(member).members)
            case e.Attr(base, name) if isinstance(record := self._value(base, this), SymbolicRecord):
                return e.Const(name in record)
            case e.Attr(base) if self._present(base, this) == e.Const(False):
                return e.Const(False)
        return UNKNOWN

    def _measure(self, expr: e.Expr) -> e.Expr:
        match expr:
            case e.Position():
                return self.position
            case e.OffsetOf(name, owner):
                return self._owner(owner).offsets.get(name, UNKNOWN)
            case e.SizeOf(e.Stored(name, owner, False)):
                return self._owner(owner).sizes.get(name, UNKNOWN)
            case e.SizeOf(e.Extent(start, stop, owner)):
                end = self.expression(stop) if stop else self._owner(owner).size
                return e.Binary("-", end, self.expression(start)) if start else end
        return UNKNOWN


def _joined(op: Literal["and", "or", "+"], parts: Iterable[e.Expr]) -> e.Expr:
    result: e.Expr = e.Const({"and": True, "or": False, "+": 0}[op])
    for index, part in enumerate(parts):
        result = e.Binary(op, result, part) if index else part
    return result


def _as_expression(value: SymbolicValue) -> e.Expr:
    if isinstance(value, list):
        return _capped(e.Items(tuple(map(_as_expression, value[:_MOST_NODES]))))
    return value if isinstance(value, e.Expr) else UNKNOWN

"""The stored values that an expression depends on, seen through virtual members and nested records."""

from __future__ import annotations

from collections.abc import Iterator

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.linear import Sum, as_sum
from binschema.model.lookup import Scope
from binschema.model.members import Let
from binschema.model.module import Parameter
from binschema.model.sizing import may_be_negative
from binschema.model.timing import calls_function

type Path = tuple[str | int | None, ...]
"""Names and indices from a record down to a value. None is an index that varies."""

type Owner = Scope | Parameter | e.Outer
"""Where a path starts: in a record of this definition, in a parameter, or in an enclosing definition."""


class Read(NamedTuple):
    """One dependency of an expression: the value at `path` in `owner`.

    With `measure`, only its size, offset or presence is needed. An empty path is the whole record.

    A `linear` read is one that the expression grows with in proportion, so that it could be solved for it. It
    `is_factor` if the proportion depends on other values.
    """

    owner: Owner
    path: Path
    measure: bool = False
    linear: bool = False
    is_factor: bool = False


def overlap(one: Path, other: Path) -> bool:
    """Whether one path may lead to, or into, the other's value."""
    return all(a == b or a is None or b is None for a, b in zip(one, other, strict=False))


def locate(scope: Scope, name: e.Expr) -> tuple[Owner, Path] | None:
    """Split a reference such as `header.items[2]` into its owner and its path. None for any other expression."""
    match name:
        case e.Ref():
            if holder := scope.holder(name):
                return holder, (name.name,)
            return (parameter, ()) if (parameter := scope.parameter(name)) else None
        case e.Outer():
            return e.Outer(name.root), ()
        case e.Attr(base) | e.Index(base) if found := locate(scope, base):
            index = constant(name.index) if isinstance(name, e.Index) else None
            step = name.name if isinstance(name, e.Attr) else None if index is None or index < 0 else index
            return found[0], (*found[1], step)
    return None


def linear_form(scope: Scope, expr: e.Expr) -> Sum:
    """`expr` as a sum of terms and a constant, with the record's own `let`s replaced by their expressions."""

    def expand(name: e.Expr) -> Sum | None:
        members = scope.table.get(name.name, []) if isinstance(name, e.Ref) and not name.skip else []
        if len(members) != 1 or not isinstance(let := members[0], Let):
            return None
        if let.name not in known:
            known[let.name] = None
            known[let.name] = as_sum(let.value, expand)
        return known[let.name]

    known: dict[str, Sum | None] = {}
    return as_sum(expr, expand)


class ReadFinder:
    """Finds what expressions depend on. The results for `let`s are cached, as they may use each other many times."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, bool], frozenset[Read]] = {}

    def reads(self, scope: Scope, expr: Node, linear: bool = False) -> Iterator[Read]:
        """What `expr` reads. With `linear`, those that it is proportional to are marked."""
        match expr:
            case e.Ref() | e.Attr() if found := locate(scope, expr):
                yield from self._of_name(scope, expr, *found, linear)
            case e.Const() | e.Function() | e.Env(_, None) | e.Key():
                return
            case e.Binary() | e.Conditional() | e.Call() if not linear:
                for child in children(expr):
                    yield from self.reads(scope, child)
            case e.Binary("*", left, right) if linear and not (isinstance(left, e.Const) or isinstance(right, e.Const)):
                sides = [[*self.reads(scope, side, True)] for side in (left, right)]
                for own, other in (sides, sides[::-1]):
                    for read in own:
                        is_squared = any(it.owner == read.owner and overlap(it.path, read.path) for it in other)
                        yield read._replace(linear=read.linear and not (read.is_factor or is_squared), is_factor=True)
            case e.Binary("+" | "-" | "*", left, right) if linear:
                yield from self.reads(scope, left, True)
                yield from self.reads(scope, right, True)
            case e.Binary("<<64" | ">>64", inner, by) if may_be_negative(scope, inner):
                # A negative number would wrap around.
                yield from (read for side in (inner, by) for read in self.reads(scope, side))
            case e.Binary("//" | "<<" | "<<64" | ">>" | ">>64", inner, e.Const()) | e.Unary("+" | "-", inner) if linear:
                yield from self.reads(scope, inner, True)
            case e.Conditional(test, then, otherwise) if linear:
                yield from self.reads(scope, test)
                yield from self.reads(scope, then, True)
                yield from self.reads(scope, otherwise, True)
            case e.CountOf(e.Ref() as name) | e.Present(e.Ref() as name) if holder := scope.holder(name):
                is_computed = any(member.value for member in holder.table[name.name])
                yield from self.reads(scope, name) if is_computed else [Read(holder, (name.name,), measure=True)]
            case e.SizeOf(e.Stored(name, owner)) | e.OffsetOf(name, owner):
                yield Read(e.Outer(owner.root) if owner else scope, (name,), measure=True)
            case e.SizeOf(e.Extent(owner=owner) as extent):
                yield Read(e.Outer(owner.root) if owner else scope, (), measure=True)
                yield from (read for bound in (extent.start, extent.stop) if bound for read in self.reads(scope, bound))
            case e.Own():
                yield Read(scope, ())
            case e.Position() | e.Lookahead() | e.Substream():
                yield Read(scope, (), measure=True)
            case e.Stored(name, owner):
                yield Read(e.Outer(owner.root) if owner else scope, (name,))
            case e.Extent(owner=owner):
                yield Read(e.Outer(owner.root) if owner else scope, ())
            case e.Index() | e.Outer() if found := locate(scope, expr):
                yield from self._of_name(scope, expr, *found, linear)
            case _:
                yield from (read for child in children(expr) for read in self.reads(scope, child))

    def _of_name(self, scope: Scope, name: e.Expr, owner: Owner, path: Path, linear: bool) -> Iterator[Read]:
        yield Read(owner, path, linear=linear)
        part, depth = name, len(path)
        while isinstance(part, (e.Ref, e.Attr, e.Index)):
            found = scope.find(part) if isinstance(owner, Scope) else None
            for member in found.members if found else ():
                assert found
                # A computed field of the record itself has a step of its own to wait for.
                if member.value and (isinstance(member, Let) or depth > 1):
                    is_linear = linear and part is name and isinstance(member, Let)
                    inner = self._of_member(found.scope, member.value, is_linear)
                    yield from inner if depth == 1 else _moved(inner, found.scope, owner, path[: depth - 1])
            if isinstance(part, e.Ref):
                return
            if isinstance(part, e.Index):
                yield from self.reads(scope, part.index)
            part, depth = part.base, depth - 1

    def _of_member(self, home: Scope, value: e.Expr, linear: bool) -> frozenset[Read]:
        key = id(value), linear
        if key not in self._known:
            self._known[key] = frozenset()
            reads = set(self.reads(home, value, linear))
            if calls_function(value):
                reads.add(Read(home, ()))
            self._known[key] = frozenset(reads)
        return self._known[key]


def _moved(reads: frozenset[Read], home: Scope, owner: Owner, prefix: Path) -> Iterator[Read]:
    """Rebase the reads of a member of the nested record `home` onto `owner`, in which that record is at `prefix`."""
    for read in reads:
        if read.owner is not home:
            yield Read(owner, prefix)
        elif not read.measure:
            yield read._replace(owner=owner, path=(*prefix, *read.path))

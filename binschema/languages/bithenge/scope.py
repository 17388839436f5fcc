"""Name resolution in a script: parameters, `in`, and the members of enclosing structs.

A name maps to a `Binding`, a function that builds its expression. An inlined transform uses its arguments from
deeper records than its caller did, so the number of records that a `Ref` skips depends on the place of use.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Protocol

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Span
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.languages.bithenge import functions
from binschema.languages.bithenge.shapes import NEVER, Shape, ShapedExpr, TypeMismatch, join
from binschema.languages.bithenge.syntax import Chain, ExpressionTransform, Input, Transform

type Binding = Callable[[int, Span | None], ShapedExpr]
"""Builds a name's expression, given the depth in records and the span of the use."""


class MemberCandidate(NamedTuple):
    """A member that a name may refer to. It exists if `present` holds, or always if that is None."""

    value: ShapedExpr
    present: e.Expr | None


class MemberLookup(Protocol):
    """A struct, or a loop's latest element, in which `.name` is looked up."""

    def find(self, name: str, depth: int, span: Span | None) -> MemberCandidate | None: ...

    def names(self) -> Iterator[str]: ...


class Scope(NamedTuple):
    """The names that are visible at one point of a script.

    `frames` are searched from the first, the innermost. `failures` has the type errors of branches that were
    replaced by run-time errors; one is reported if a name is missing because of it.
    """

    parameters: Mapping[str, Binding]
    input: Binding | None
    failures: list[TypeMismatch]
    frames: tuple[MemberLookup, ...] = ()

    def inside(self, frame: MemberLookup) -> Scope:
        return self._replace(frames=(frame, *self.frames))

    def member(self, name: str, depth: int, span: Span | None) -> ShapedExpr:
        """Lower `.name` to the innermost member of that name that is present."""
        candidates: list[MemberCandidate] = []
        for frame in self.frames:
            if found := frame.find(name, depth, span):
                candidates.append(found)
                if found.present is None:
                    break
        if not candidates:
            if self.failures:
                raise self.failures[0]
            hint = suggestion(name, [known for frame in self.frames for known in frame.names()])
            raise SchemaError(f"no enclosing struct has read a member `{name}` yet{hint}", Code.FIELD, span)
        expr, shape = candidates.pop().value
        for value, present in reversed(candidates):
            assert present
            expr, shape = e.Conditional(present, value.expr, expr, span=span), join(value.shape, shape)
        return ShapedExpr(expr, shape)


class ScopedTransform(NamedTuple):
    """One stage of a composition, with its own scope, since inlining mixes stages from different definitions."""

    transform: Transform
    scope: Scope


class ReadContext(NamedTuple):
    """Where a transform reads: inside `depth` records, from `bits` or bytes. If `whole`, it must consume them all."""

    depth: int = 0
    bits: bool = False
    whole: bool = False


class LastElement(NamedTuple):
    """The members of the latest element, which the test of a `do`/`while` sees first."""

    shape: Shape

    def find(self, name: str, depth: int, span: Span | None) -> MemberCandidate | None:
        element, key = e.This(span=span), e.Const(name, span=span)
        present = e.Call(functions.HAS, (element, key), span=span)
        if not self.shape.is_known:
            value = ShapedExpr(e.Call(functions.ITEM, (element, key), span=span), self.shape)
            return MemberCandidate(value, None if self.shape == NEVER else present)
        if entry := self.shape.members.get(name):
            return MemberCandidate(
                ShapedExpr(e.Attr(element, name, span=span), entry.shape), None if entry.always_present else present
            )
        return None

    def names(self) -> Iterator[str]:
        return iter(self.shape.members)


def variable(name: str, shape: Shape) -> Binding:
    return lambda _, span: ShapedExpr(e.Var(name, shape.kind, span=span), shape)


def parameter(name: str, shape: Shape) -> Binding:
    return lambda depth, span: ShapedExpr(e.Ref(name, depth, span=span), shape)


def steps_of(transform: Transform, scope: Scope) -> list[ScopedTransform]:
    """Split a transform into the stages of its composition, in the order in which they apply."""
    stages = transform.stages if isinstance(transform, Chain) else [transform]
    return [ScopedTransform(part, scope) for stage in stages for part in _projections(stage) or [stage]]


def _projections(transform: Transform) -> list[Transform]:
    """Split `(in.a.b)` into `(in.a)` and `(in.b)`, each of which can be inverted. Empty for any other transform."""
    value = transform.value if isinstance(transform, ExpressionTransform) else None
    parts: list[Transform] = []
    while isinstance(value, e.Attr):
        parts.insert(0, transform.replace(value=value.replace(base=Input(span=value.span))))
        value = value.base
    return parts if isinstance(value, Input) else []

"""What names mean at a point in a script: parameters, `in`, and the members of the enclosing structs.

A name's meaning is a `Binding`, not an expression, because an inlined transform reads its arguments from
inside more records than its caller stood in, and a `Ref` must skip exactly those.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol, TypeAlias

from binschema.base.source import Span
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.languages.bithenge import functions
from binschema.languages.bithenge.shapes import NEVER, Shape, ShapedExpr, TypeMismatch, join
from binschema.languages.bithenge.syntax import Chain, ExpressionTransform, Input, Transform

Binding: TypeAlias = Callable[[int, Span | None], ShapedExpr]
"""Gives a value for a use inside that many records, at that place in the script."""


class MemberCandidate(NamedTuple):
    """A member that a name may mean. It is there if `present` holds, or always if that is None."""

    value: ShapedExpr
    present: e.Expr | None


class MemberLookup(Protocol):
    """Somewhere to look for `.name`."""

    def find(self, name: str, depth: int, span: Span | None) -> MemberCandidate | None: ...

    def names(self) -> Iterator[str]: ...


class Scope(NamedTuple):
    """`frames` are innermost first. `failures` are why branches of this definition were left out."""

    parameters: Mapping[str, Binding]
    input: Binding | None
    failures: list[TypeMismatch]
    frames: tuple[MemberLookup, ...] = ()

    def inside(self, frame: MemberLookup) -> Scope:
        return self._replace(frames=(frame, *self.frames))

    def member(self, name: str, depth: int, span: Span | None) -> ShapedExpr:
        """`.name`: the innermost such member that is present."""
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
    """One stage of a composition. Inlining brings stages from different definitions together."""

    transform: Transform
    scope: Scope


class ReadContext(NamedTuple):
    """Where to read: inside `depth` records, from `bits` or bytes, which it may have to take `whole`."""

    depth: int = 0
    bits: bool = False
    whole: bool = False


class LastElement(NamedTuple):
    """The frame that the test of a `do`/`while` looks in first."""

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
    stages = transform.stages if isinstance(transform, Chain) else [transform]
    return [ScopedTransform(part, scope) for stage in stages for part in _projections(stage) or [stage]]


def _projections(transform: Transform) -> list[Transform]:
    """`(in.a.b)` as `(in.a)` and then `(in.b)`, each of which can run backwards. Empty for anything else."""
    value = transform.value if isinstance(transform, ExpressionTransform) else None
    parts: list[Transform] = []
    while isinstance(value, e.Attr):
        parts.insert(0, transform.replace(value=value.replace(base=Input(span=value.span))))
        value = value.base
    return parts if isinstance(value, Input) else []

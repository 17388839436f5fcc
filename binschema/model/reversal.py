"""Decides whether a decoding transform can be inverted for encoding, and finds the steps that invert it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

from binschema.base.node import Node, children, walk
from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookup import Names, Scope, members_of
from binschema.model.members import Field
from binschema.model.module import Module, plain_name
from binschema.model.sizing import size_expressions, solvable


def inverse_steps(mapped: t.Mapped) -> list[e.Expr] | None:
    """The operations that the encoder must undo to get the source's value, outermost first; None if it cannot.

    Each is a `Binary`, `Unary`, `Attr` or `Call` with exactly one operand that holds the variable.
    """
    if not isinstance(mapped.result, t.Computed):
        return None
    steps: list[e.Expr] = []
    expr = mapped.result.value
    while not (isinstance(expr, e.Var) and expr.name == mapped.name):
        inner = [child for child in children(expr) if holds(child, mapped.name)]
        if len(inner) != 1 or not isinstance(inner[0], e.Expr):
            return None
        match expr:
            case e.Binary("*", e.Const(0), _) | e.Binary("*", _, e.Const(0)):
                return None
            case e.Binary("+" | "-" | "*") | e.Unary("+" | "-") | e.Attr():
                pass
            case e.Call(function, arguments) if function.inverse and inner[0] is arguments[0]:
                pass
            case _:
                return None
        steps.append(expr)
        expr = inner[0]
    return steps


def picked(mapped: t.Mapped) -> Field | None:
    """The field that a `Mapped` selects from its source record, as in Bithenge's `(in.body) <- struct {...}`.

    That field takes the record's place in the tree. None if the result is anything else.
    """
    match mapped:
        case t.Mapped(t.Record(members), variable, t.Computed(e.Attr(e.Var(read), name))) if read == variable:
            return next((m for m in members if isinstance(m, Field) and m.name == name), None)
    return None


def holds(node: Node, variable: str) -> bool:
    """Whether `node` reads the variable."""
    return any(isinstance(part, e.Var) and part.name == variable for part in walk(node))


def obstacle(module: Module, root: str) -> SchemaError | None:
    """The error that explains why the definition `root` cannot be encoded, or None if it can."""
    names, keys = Names(module), [root]

    def search(scope: Scope, node: Node) -> tuple[Node, str] | None:
        match node:
            case e.Remaining():
                return node, "it reads its input as a whole"
            case t.BaseType() if names.layout.is_virtual(cast(t.Type, node)):
                return next((search(scope, n) for n in walk(node) if isinstance(n, e.Remaining)), None)
            case t.Mapped() if reason := _why_irreversible(scope, node):
                return node.result if node.result.span else node, reason
            case t.Over(partial=True):
                return node, "it drops the bytes that it does not read"
            case t.Named(name) if name not in keys:
                keys.append(name)
            case t.Record():
                scope = scope.inside(node)
        return next(filter(None, (search(scope, child) for child in children(node))), None)

    for key in keys:
        definition = module.definitions[key]
        if found := search(names.of(definition), definition.type):
            span = found[0].span or definition.span
            written_in = next((name for name, d in module.definitions.items() if _contains(d.span, span)), key)
            message = f"`{plain_name(written_in)}` cannot run backwards: {found[1]}"
            return SchemaError(message, Code.IRREVERSIBLE, span)
    return None


def _contains(outer: Span | None, inner: Span | None) -> bool:
    return bool(outer and inner and outer.source is inner.source and outer.start <= inner.start < outer.end)


def _why_irreversible(scope: Scope, mapped: t.Mapped) -> str | None:
    """The reason why the source's value cannot be recovered from the result, or None if it can."""
    is_virtual = scope.names.layout.is_virtual
    if is_virtual(mapped.source):
        return None
    steps = inverse_steps(mapped)
    if steps is None:
        return "the input cannot be worked out from the result"
    home, source = scope.resolve(mapped.source)
    for step in reversed(steps):
        if not isinstance(step, e.Attr):
            break
        if not isinstance(source, t.Record):
            return f"`{step.name}` is taken from a value whose other parts are not known"
        home = home.inside(source)
        kept = [member for member in home.table.get(step.name, []) if isinstance(member, Field)]
        if not kept or any(is_virtual(field.type) for field in kept):
            return f"`{step.name}` is computed, and what it is computed from is dropped"
        assert home.parent
        sizes = size_expressions(home.parent, source)
        inferred = {_path(home, at, slope.name) for at, size in sizes for slope in solvable(at, size)}
        for path in _stored_paths(home):
            if path[0] != step.name and path not in inferred:
                what = f"`{'.'.join(path)}` is" if path[-1] else "merged members are"
                return f"{what} dropped, and cannot be inferred from `{step.name}`"
        home, source = home.resolve(kept[0].type)
    return None


def dropped_members(scope: Scope, mapped: t.Mapped, name: str) -> tuple[str, ...]:
    """The members that selecting `name` discards, and that cannot be recomputed exactly from its size.

    The decoder keeps their values in the tree, under `$` keys, so that encoding gives the same bytes.
    """
    home, source = scope.resolve(mapped.source)
    if not isinstance(source, t.Record) or _why_irreversible(scope, mapped):
        return ()
    home, certain = home.inside(source), None
    match home.table.get(name):
        case [Field(_, t.Bytes(size) | t.Text(size) | t.Array(_, size) | t.Window(size))] if size:
            found = solvable(home, size)
            if len(found) == 1 and found[0].is_fixed and found[0].run == 1:
                certain = _path(home, home, found[0].name)
    return tuple({p[0]: None for p in _stored_paths(home) if p[0] != name and p != certain})


def _stored_paths(scope: Scope, nested: bool = False) -> Iterator[tuple[str, ...]]:
    """The paths of a record's stored, uncomputed fields, one nested record deep. A merged field's is `("",)`."""
    assert scope.record
    for member in members_of(scope.record.members):
        if not isinstance(member, Field) or member.value or scope.names.layout.is_virtual(member.type):
            continue
        home, type_ = scope.resolve(member.type)
        if member.merges is not None:
            yield ("",)
        elif member.name and isinstance(type_, t.Record) and not nested:
            yield from ((member.name, *path) for path in _stored_paths(home.inside(type_), True))
        elif member.name:
            yield (member.name,)


def _path(record: Scope, reader: Scope, name: e.Expr) -> tuple[str, ...] | None:
    """The path within `record` of a name that is used in the scope `reader`, or None if it lies elsewhere."""
    if isinstance(name, e.Attr):
        base = _path(record, reader, name.base)
        return base and (*base, name.name)
    return (name.name,) if isinstance(name, e.Ref) and reader.holder(name) is record else None

"""Members, in order. Those that take no bytes are the same in both directions, and are written here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import cast

from binschema.codegen import leaves
from binschema.codegen.function import Function
from binschema.errors import Code, Fault
from binschema.expr import nodes as e
from binschema.expr.emit import AND, OR
from binschema.expr.operators import bounded
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.lookup import members_of
from binschema.node import Node, children
from binschema.runtime.places import UNSET, Mark
from binschema.runtime.tracing import violation

_SMALL = 1 << 62


def declare(f: Function, body: Iterable[Node]) -> None:
    """Name the variables, labels and procedures of a definition's or a procedure's body."""
    for node in statements_in(body):
        match node:
            case m.Assign(str(name)) if name not in f.variables:
                f.variables[name] = f.code.assign(name, f.constant(UNSET, "UNSET"))
            case m.Labels(names):
                f.labels |= {name: f.code.fresh(name) for name in names if name not in f.labels}
            case m.Procedure(name) if name not in f.procedures:
                f.procedures[name] = f.code.fresh(name)


def statements_in(nodes: Iterable[Node]) -> Iterator[Node]:
    """The members among and inside `nodes`, but not those of procedures."""
    stack = list(nodes)[::-1]
    while stack:
        yield (node := stack.pop())
        if not isinstance(node, m.Procedure):
            stack += [child for child in reversed(children(node)) if not isinstance(child, e.Expr)]


def members(f: Function, body: tuple[m.Member, ...]) -> None:
    for index, member in enumerate(body):
        f.prepare(body, index)
        match member:
            case m.Field():
                f.field(member)
            case m.Let():
                f.let(member)
            case m.If():
                _choice(f, member)
            case m.Assert(test, message, True):
                words = f"lambda: {f.source(message)}" if message else None
                failure = f.call(_fail, ascii(test.span.text if test.span else ""), words)
                f.code.line(f.located(member, f"{f.number(test, OR)} or {failure}"))
            case m.Assert():
                f.constraint(member)
            case m.Assign():
                _assign(f, member)
            case m.Loop():
                _loop(f, member)
            case m.Procedure():
                _procedure(f, member)
            case m.Return(value):
                f.code.line(f"return {f.located(member, f.source(value))}")
            case m.Labels(names):
                for name in names:
                    f.code.line(f"{f.labels[name]} = {f.call(Mark, ascii(name))}")
            case m.Label(name, value):
                f.code.line(f"{f.labels[name]}.set({f.located(member, f.source(value))}, {f.data}, {f.position()})")


def _fail(text: str, message: Callable[[], object] | None) -> None:
    raise Fault(violation(text, message, None), Code.CHECK)


def flush(f: Function) -> None:
    """Put the members so far in the tree, so that the keys keep their order whichever branch is taken."""
    record = f.record
    if record.order is None:
        if not record.started:
            f.code.line(f"{record.tree} = {{{', '.join(f'{name!a}: {text}' for name, text in record.pending)}}}")
        else:
            for name, text in record.pending:
                f.code.line(f"{record.tree}[{name!a}] = {text}")
        record.started = True
    record.pending.clear()


@contextmanager
def branch(f: Function, header: str) -> Iterator[None]:
    """A block that may not run: afterwards, nothing that it bound or assigned is certain."""
    bound, assigned = dict(f.scope.bound), set(f.assigned)
    f.branches += 1
    with f.code.block(header):
        yield
        f.sync()
    f.branches -= 1
    f.scope.bound, f.assigned = bound, assigned


def _choice(f: Function, choice: m.If) -> None:
    inside = [member for member in members_of([choice]) if member.name or getattr(member, "merges", None) is not None]
    f.sync()
    if inside:
        flush(f)
        # A field that is not there is empty, and stands where its branch would.
        for name in {member.name: None for member in inside}:
            if name in f.record.spans and name in f.record.ahead:
                f.code.line("{} = {} = p".format(*f.record.spans[name]))

    def arm(header: str, body: tuple[m.Member, ...]) -> None:
        with branch(f, header):
            members(f, body)
            if inside:
                flush(f)

    keyword = "if"
    while True:
        arm(f"{keyword} {f.located(choice, f.number(choice.test))}", choice.then)
        if len(choice.otherwise) != 1 or not isinstance(choice.otherwise[0], m.If):
            break
        keyword, choice = "elif", choice.otherwise[0]
    if choice.otherwise:
        arm("else", choice.otherwise)


def select(f: Function, choice: t.Select, arm: Callable[[t.Type], None]) -> None:
    """A choice of types. `arm` writes one of them."""
    f.sync()
    keyword, rest = "if", cast(t.Type | None, choice)
    while isinstance(rest, t.Select):
        choice, rest = rest, rest.otherwise
        with branch(f, f"{keyword} {f.number(choice.test)}"):
            arm(choice.then)
        keyword = "elif"
    with branch(f, "else"):
        if rest is None:
            f.code.line(f"raise {f.call(Fault, f.emitter.literal(choice.message), repr(Code.BAD_DATA))}")
        else:
            arm(rest)


def _assign(f: Function, assign: m.Assign) -> None:
    text = f.located(assign, f.source(assign.value))
    if assign.name is None:
        f.code.line(text)
        return
    local, kind = f.variables[assign.name], f.emitter.kind_of(assign.value)
    f.code.line(f"{local} = {text}")
    f.assigned.add(assign.name)
    # A loop could otherwise grow a value without end, in steps that are each too small to be guarded.
    if f.branches and not isinstance(assign.value, e.Const | e.Var) and kind not in (e.BOOLEAN, e.FLOAT):
        test = f"not -{_SMALL:#x} < {local} < {_SMALL:#x}"
        test = test if kind == e.INTEGER else f"{local}.__class__ is not int or {test}"
        f.code.when(test, f.located(assign, f.call(bounded, "cx.limits", local)))


def _loop(f: Function, loop: m.Loop) -> None:
    f.sync()
    if f.shortcut(loop):
        return
    if loop.count is not None:
        count = f.code.assign("count", f.located(loop, f.call(leaves.whole_number, f.number(loop.count))))
        # A turn that writes is bounded by the output too, so it counts for less.
        share = " // 8" if f.layout.least(t.Inline(loop.members)) else ""
        f.code.line(f.located(loop, f"cx.turn(max({count}, 0){share})"))
        header = f"for {f.code.fresh('turn')} in range({count})"
    else:
        header = f"while {f.located(loop, f'not cx.turn() and {f.number(loop.proceed or e.Const(True), AND)}')}"
    with branch(f, header):
        members(f, loop.members)


def _procedure(f: Function, procedure: m.Procedure) -> None:
    own = {node.name for node in statements_in(procedure.members) if isinstance(node, m.Assign)}
    with f.binding(procedure.parameters) as names:
        f.variables = {name: local for name, local in f.variables.items() if name not in own or local in names}
        f.assigned = set(procedure.parameters)
        f.branches += 1
        with f.code.block(f"def {f.procedures[procedure.name]}({', '.join(names)})"):
            if f.writes:
                f.code.line("nonlocal here")
            declare(f, procedure.members)
            f.code.line("cx.turn()")
            f.code.line("cx.descend()")
            with f.code.block("try"):
                members(f, procedure.members)
            with f.code.block("finally"):
                f.code.line("cx.depth -= 1")
        f.branches -= 1

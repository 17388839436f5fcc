"""Writes a list of members in order. Branches, loops and other statements are the same in both directions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import assert_never, cast

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children
from binschema.codegen import lookahead, references
from binschema.codegen.writer import FunctionWriter
from binschema.errors import Code, Fault
from binschema.expr import nodes as e
from binschema.expr.emit import AND, OR
from binschema.expr.operators import bounded
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.lookup import members_of
from binschema.runtime.locations import UNSET, LabelState
from binschema.runtime.mismatch import violation

_SMALL = 1 << 62


def declare(w: FunctionWriter, body: Iterable[Node]) -> None:
    """Name the variables, labels and procedures of a definition's or a procedure's body."""
    for node in statements_in(body):
        match node:
            case m.Assign(str(name)) if name not in w.variables:
                w.variables[name] = w.code.assign(name, w.constant(UNSET, "UNSET"))
            case m.Labels(names):
                w.labels |= {name: w.code.fresh(name) for name in names if name not in w.labels}
            case m.Procedure(name) if name not in w.procedures:
                w.procedures[name] = w.code.fresh(name)


def statements_in(nodes: Iterable[Node]) -> Iterator[Node]:
    """The members among and inside `nodes`, but not those of procedures."""
    stack = list(nodes)[::-1]
    while stack:
        yield (node := stack.pop())
        if not isinstance(node, m.Procedure):
            stack += [child for child in reversed(children(node)) if not isinstance(child, e.Expr)]


def members(w: FunctionWriter, body: tuple[m.Member, ...]) -> None:
    for index, member in enumerate(body):
        w.prepare(body, index)
        if w.usage.looks_ahead:
            lookahead.anchor(w, member)
        match member:
            case m.Field():
                w.field(member)
            case m.Let():
                w.let(member)
            case m.If(is_lazy=True):
                pass  # It has a function of its own.
            case m.If():
                _choice(w, member)
            case m.Assert(test, message, True):
                words = f"lambda: {w.source(message)}" if message else None
                text = ascii(test.span.text if test.span else "")
                failure = w.call(_fail, text, words)
                if w.writes and w.definition.semantics.looks_ahead:
                    # It may have read a guess, and then the next pass decides.
                    failure = f"cx.refuse({w.call(violation, text, words, None)}, {Code.CHECK!a})"
                w.code.line(w.located(member, f"{w.number(test, OR)} or {failure}"))
            case m.Assert():
                w.constraint(member)
            case m.Assign():
                _assign(w, member)
            case m.Loop():
                _loop(w, member)
            case m.Procedure():
                _procedure(w, member)
            case m.Return(value):
                w.code.line(f"return {w.located(member, w.source(value))}")
            case m.Labels(names):
                for name in names:
                    w.code.line(f"{w.labels[name]} = {w.call(LabelState, ascii(name))}")
            case m.Label(name, value):
                w.code.line(f"{w.labels[name]}.set({w.located(member, w.source(value))}, {w.data}, {w.position()})")
            case _:
                assert_never(member)
        w.conclude(member)


def _fail(text: str, message: Callable[[], object] | None) -> None:
    raise Fault(violation(text, message, None), Code.CHECK)


def flush(w: FunctionWriter) -> None:
    """Write the code that adds the pending members to the tree, so that keys keep their order across branches."""
    record = w.record
    if record.order is None and record.builds:
        if not record.started:
            w.code.line(f"{record.tree} = {{{', '.join(f'{name!a}: {text}' for name, text in record.pending)}}}")
        else:
            for name, text in record.pending:
                w.code.line(f"{record.tree}[{name!a}] = {text}")
        record.started = True
    record.pending.clear()


@contextmanager
def branch(w: FunctionWriter, header: str) -> Iterator[None]:
    """Open a block that may not run. Afterwards, the writer forgets what was bound or assigned in it."""
    w.branches += 1
    with _forgetting(w), w.code.block(header):
        yield
        w.sync()
    w.branches -= 1


@contextmanager
def _forgetting(w: FunctionWriter) -> Iterator[None]:
    bound, assigned = dict(w.scope.bound), set(w.assigned)
    yield
    w.scope.bound, w.assigned = bound, assigned


def mark_span(w: FunctionWriter, name: str | None, start: str | None, stop: str | None) -> None:
    """Note where a field starts or stops, if anything asks."""
    for variable, position in zip(w.record.spans.get(name or "", ()), (start, stop), strict=False):
        if position:
            w.code.line(f"{variable} = {position}", variable)


def _choice(w: FunctionWriter, choice: m.If) -> None:
    inside = [member for member in members_of([choice]) if member.name or getattr(member, "merges", None) is not None]
    arms = _arms(w, choice)
    is_decided = not any(arm.guard and arm.is_possible for arm in arms)
    if not is_decided:
        w.sync()
    if inside:
        flush(w)
        # A field that is not there is empty, and stands where its branch would.
        for name in {member.name: None for member in inside}:
            if name in w.record.spans and name in w.record.ahead:
                mark_span(w, name, w.position(), w.record.spans[name][0])

    # A name that one arm has passed is still ahead in the next, which may declare it too.
    ahead = w.record.ahead if inside else set()
    before, passed = set(ahead), set[str]()
    by_values, keyword = lookahead.ChoiceByValues(w, choice), "if"
    for number, (guard, is_possible, body) in enumerate(arms):
        ahead.update(before)
        if not is_possible:
            w.skip(body)
            passed.update(member.name for member in members_of(body) if member.name)
        else:
            header = f"{keyword} {w.located(guard, by_values.test(number, guard.test))}" if guard else "else"
            with _forgetting(w) if is_decided else branch(w, header):
                members(w, body)
                if inside:
                    flush(w)
                by_values.keep(number)
            keyword = "elif"
        passed.update(before - ahead)
        ahead.difference_update(passed)


class _Arm(NamedTuple):
    """One arm of an `if` chain. Without a `guard` it is taken whenever the earlier ones are not."""

    guard: m.If | None
    is_possible: bool
    members: tuple[m.Member, ...]


def _arms(w: FunctionWriter, choice: m.If) -> list[_Arm]:
    arms, first, is_reached = [], choice, True
    while True:
        known = w.truth(first, choice.test)
        arms.append(_Arm(choice if known is None else None, is_reached and known is not False, choice.then))
        is_reached &= known is not True
        if len(choice.otherwise) != 1 or not isinstance(choice.otherwise[0], m.If):
            return [*arms, _Arm(None, is_reached, choice.otherwise)] if choice.otherwise else arms
        choice = choice.otherwise[0]


def select(w: FunctionWriter, choice: t.Select, arm: Callable[[t.Type], None]) -> None:
    """Write an `if` chain that chooses between types. `arm` writes the code for one of them."""
    w.sync()
    keyword, rest = "if", cast(t.Type | None, choice)
    while isinstance(rest, t.Select):
        choice, rest = rest, rest.otherwise
        with branch(w, f"{keyword} {w.number(choice.test)}"):
            arm(choice.then)
        keyword = "elif"
    with branch(w, "else"):
        if rest is None:
            w.code.line(f"raise {w.call(Fault, w.emitter.literal(choice.message), repr(Code.BAD_DATA))}")
        else:
            arm(rest)


def _assign(w: FunctionWriter, assign: m.Assign) -> None:
    text = w.located(assign, w.source(assign.value))
    if assign.name is None:
        w.code.line(text)
        return
    local, kind = w.variables[assign.name], w.emitter.kind_of(assign.value)
    w.code.line(f"{local} = {text}")
    w.assigned.add(assign.name)
    # A loop could otherwise grow a value without end, in steps that are each too small to be guarded.
    if w.branches and not isinstance(assign.value, (e.Const, e.Var)) and kind not in (e.BOOLEAN, e.FLOAT):
        test = f"not -{_SMALL:#x} < {local} < {_SMALL:#x}"
        test = test if kind == e.INTEGER else f"{local}.__class__ is not int or {test}"
        w.code.when(test, w.located(assign, w.call(bounded, "cx.limits", local)))


def _loop(w: FunctionWriter, loop: m.Loop) -> None:
    w.sync()
    if w.whole_loop(loop):
        return
    if loop.count is not None:
        count = w.code.assign("count", w.located(loop, w.call(references.whole_number, w.number(loop.count))))
        # A turn that writes is bounded by the output too, so it counts for less.
        share = " // 8" if w.layout.least(t.Inline(loop.members)) else ""
        w.code.line(w.located(loop, f"cx.turn(max({count}, 0){share})"))
        header = f"for {w.code.fresh('turn')} in range({count})"
    else:
        header = f"while {w.located(loop, f'not cx.turn() and {w.number(loop.proceed or e.Const(True), AND)}')}"
    with branch(w, header):
        members(w, loop.members)


def _procedure(w: FunctionWriter, procedure: m.Procedure) -> None:
    w.sync()
    own = {node.name for node in statements_in(procedure.members) if isinstance(node, m.Assign)}
    with w.binding(procedure.parameters) as names:
        w.variables = {name: local for name, local in w.variables.items() if name not in own or local in names}
        w.assigned = set(procedure.parameters)
        w.branches += 1
        with w.code.block(f"def {w.procedures[procedure.name]}({', '.join(names)})"):
            declare(w, procedure.members)
            w.code.line("cx.turn()")
            w.code.line("cx.descend()")
            with w.code.block("try"):
                members(w, procedure.members)
            with w.code.block("finally"):
                w.code.line("cx.depth -= 1")
        w.branches -= 1

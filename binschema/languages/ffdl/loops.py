"""Loops, and `break` and `continue`, which become flags.

A loop with blocks is an array of records, and one without is a `Loop`. A repeated `{...}` is a loop too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.library import BUILTINS
from binschema.expr.nodes import Expr
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.calls import call
from binschema.languages.ffdl.claims import every
from binschema.model import types as t
from binschema.model.members import Assign, Field, If, Loop
from binschema.node import Node, children, walk
from binschema.syntax.source import Span

if TYPE_CHECKING:
    from binschema.languages.ffdl.statements import Statements


def jumps(nodes: Iterable[Node]) -> set[str]:
    """Which of `break` and `continue` the nodes hold for the loop around them."""
    words: set[str] = set()
    for node in nodes:
        match node:
            case s.Jump(word):
                words.add(word)
            case s.Choice() | s.Branch() | s.Goto():
                words |= jumps(children(node))
            case s.Block(type=None) if s.fixed_count(node) == 1:
                words |= jumps(node.body)
    return words


class Turn(NamedTuple):
    """A loop's body. `running` is false after either jump, and `unbroken` after a `break`, if it has them."""

    body: tuple[s.Statement, ...]
    changed: set[str]
    running: e.Var | None
    unbroken: e.Var | None


class Loops:
    def __init__(self, statements: Statements) -> None:
        self.statements = statements
        self.expressions = statements.expressions
        self.scope = statements.scope
        self.current: Turn | None = None

    def begin(self, body: tuple[s.Statement, ...], span: Span | None, *others: Node) -> Turn:
        """Prepare for a body, and `others`, that run any number of times."""
        scope, words = self.scope, jumps(body)
        changed = s.assigned([*body, *others])
        scope.forget(changed)
        running = e.Var(scope.made_up("running"), span=span) if words else None
        unbroken = scope.hold(e.Const(True, span=span), "unbroken") if "break" in words else None
        return Turn(body, changed, running, unbroken)

    def turn(self, turn: Turn) -> None:
        """Emit the body."""
        outer, self.current = self.current, turn
        if turn.running:
            self.scope.emit(Assign(turn.running.name, e.Const(True), span=turn.running.span))
        self.statements.sequence(turn.body)
        self.scope.forget(turn.changed)
        self.current = outer

    def jump(self, jump: s.Jump) -> None:
        if self.current is None:
            raise SchemaError(f"`{jump.word}` is not inside a loop", Code.SYNTAX, jump.span)
        for flag in (self.current.running, self.current.unbroken if jump.word == "break" else None):
            if flag:
                self.scope.emit(Assign(flag.name, e.Const(False), span=jump.span))

    def while_(self, loop: s.While) -> None:
        scope, expressions, span = self.scope, self.expressions, loop.span
        for start in loop.start:
            expressions.run(start)
        turn = self.begin(loop.body, span, loop.test, *loop.step)
        count = self._counted(loop, turn)
        # A test that assigns, as in `while (n--)`, is made before the loop and at the end of each turn.
        assigns = any(isinstance(node, s.Update) for node in walk(loop.test))
        test = scope.hold(expressions.test(loop.test), "test") if assigns else expressions.test(loop.test)

        def emit_turn() -> None:
            self.turn(turn)
            with scope.collecting() as closing:
                for step in loop.step:
                    expressions.run(step)
                if assigns and isinstance(test, e.Var):
                    scope.emit(Assign(test.name, expressions.test(loop.test), span=span))
            scope.emit(
                *([If(turn.unbroken, tuple(closing), span=span)] if turn.unbroken and closing else closing)
            )

        self._emit(loop, turn, emit_turn, count, None if count else every([turn.unbroken, test], span))

    def for_each(self, loop: s.ForEach) -> None:
        scope, span = self.scope, loop.span
        source = self.expressions.value(loop.source)
        index = scope.hold(e.Const(0, span=span), "index")
        item: Expr = index
        turn_count = self._stored_range(source, loop)
        if turn_count is None:
            is_range = isinstance(source, e.Call) and source.function == BUILTINS["range"]
            items = scope.hold(source if is_range else call(BUILTINS["list"], source), "items")
            item, turn_count = e.Index(items, index, span=span), call(BUILTINS["len"], items)
        turn = self.begin(loop.body, span, loop)

        def emit_turn() -> None:
            self.expressions.store(loop.target, item)
            scope.emit(Assign(index.name, e.Binary("+", index, e.Const(1), span=span), span=span))
            self.turn(turn)

        if turn.unbroken:
            proceed = every([turn.unbroken, e.Binary("<", index, turn_count, span=span)], span)
            self._emit(loop, turn, emit_turn, None, proceed)
        else:
            self._emit(loop, turn, emit_turn, turn_count, None)

    def _emit(
        self,
        loop: s.While | s.ForEach,
        turn: Turn,
        emit_turn: Callable[[], None],
        count: Expr | None,
        proceed: Expr | None,
    ) -> None:
        scope, span = self.scope, loop.span
        with self.statements.labelled(loop.labels):
            if s.has_blocks(loop):
                key = scope.keys.new(loop.labels.key)
                with scope.record() as members:
                    emit_turn()
                array = t.Array(t.Record(tuple(members), span=span), count, proceed=proceed, span=span)
                scope.emit(Field(key, array, doc=loop.labels.doc, span=span))
            else:
                with scope.collecting() as members:
                    emit_turn()
                scope.emit(Loop(tuple(members), count, proceed, span=span))
        scope.forget(turn.changed)

    def _counted(self, loop: s.While, turn: Turn) -> Expr | None:
        """The `n` of `for (i = 0; i < n; i++)`, where encoding can infer it from the number of turns."""
        match loop:
            case s.While(
                (s.Update(s.Name(name) as counter, e.Const(0), None),),
                e.Binary("<", tested, bound),
                (s.Update(stepped, e.Const(1), "+"),),
            ) if counter == tested == stepped and name not in s.assigned(loop.body) and not turn.unbroken:
                if all(isinstance(node, s.Name | e.Const | e.Binary) for node in walk(bound)):
                    return _stored_count(self.expressions.value(bound), loop)
        return None

    @staticmethod
    def _stored_range(source: Expr, loop: s.ForEach) -> Expr | None:
        """The same for `for (i in range(n))`."""
        match source:
            case e.Call(function, (bound,)) if function == BUILTINS["range"]:
                return _stored_count(bound, loop)
        return None


def _stored_count(bound: Expr, loop: s.Statement) -> Expr | None:
    # With a subtraction it could be negative in a sound file, and that means no turns.
    grows = all(
        isinstance(node, e.Ref | e.Attr)
        or (isinstance(node, e.Const) and isinstance(node.value, int) and node.value >= 0)
        or (isinstance(node, e.Binary) and node.op in ("+", "*", "//"))
        for node in walk(bound)
    )
    return bound if grows and s.has_blocks(loop) else None

"""Lowers loops. `break` and `continue` become boolean variables that guard the rest of the body.

A loop with blocks is an array of records, and one without is a `Loop`. A repeated `{...}` is a loop too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children, walk
from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.builtins.python_functions import BUILTINS
from binschema.expr.nodes import Expr
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.calls import call
from binschema.languages.ffdl.constraints import all_of
from binschema.languages.ffdl.scope import is_formula
from binschema.model import types as t
from binschema.model.members import Assign, Field, If, Loop, Notes

if TYPE_CHECKING:
    from binschema.languages.ffdl.statements import StatementLowering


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


class LoopBody(NamedTuple):
    """A loop's statements, the variables that they may change, and the flags for its jumps.

    `running` becomes false after a `break` or `continue`, and `not_broken` after a `break`. Each is None if
    unneeded.
    """

    body: tuple[s.Statement, ...]
    changed: set[str]
    running: e.Var | None
    not_broken: e.Var | None


class LoopLowering:
    def __init__(self, statements: StatementLowering) -> None:
        self.statements = statements
        self.expressions = statements.expressions
        self.scope = statements.scope
        self.current: LoopBody | None = None

    def begin(self, body: tuple[s.Statement, ...], span: Span | None, *others: Node) -> LoopBody:
        """Prepare for a loop: forget the values of variables that `body` or `others` assign, and create its flags."""
        scope, words = self.scope, jumps(body)
        changed = s.assigned([*body, *others])
        scope.forget(changed)
        running = e.Var(scope.fresh_name("running"), span=span) if words else None
        not_broken = scope.temporary(e.Const(True, span=span), "unbroken") if "break" in words else None
        return LoopBody(body, changed, running, not_broken)

    def turn(self, turn: LoopBody) -> None:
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
        for flag in (self.current.running, self.current.not_broken if jump.word == "break" else None):
            if flag:
                self.scope.emit(Assign(flag.name, e.Const(False), span=jump.span))

    def while_(self, loop: s.While) -> None:
        scope, expressions, span = self.scope, self.expressions, loop.span
        for start in loop.start:
            expressions.run(start)
        turn = self.begin(loop.body, span, loop.test, *loop.step)
        # A test that assigns, as in `while (n--)`, is made before the loop and at the end of each turn.
        assigns = any(isinstance(node, s.Update) for node in walk(loop.test))
        test = scope.temporary(expressions.test(loop.test), "test") if assigns else expressions.test(loop.test)

        def emit_turn() -> None:
            self.turn(turn)
            with scope.collecting() as closing:
                for step in loop.step:
                    expressions.run(step)
                if assigns and isinstance(test, e.Var):
                    scope.emit(Assign(test.name, expressions.test(loop.test), span=span))
            scope.emit(*([If(turn.not_broken, tuple(closing), span=span)] if turn.not_broken and closing else closing))

        self._emit(loop, turn, emit_turn, test)

    def for_each(self, loop: s.ForEach) -> None:
        scope, span = self.scope, loop.span
        source = self.expressions.value(loop.source)
        index = scope.temporary(e.Const(0, span=span), "index")
        item: Expr = index
        match source:
            case e.Call(function, (bound,)) if function == BUILTINS["range"] and is_formula(bound):
                pass  # encoding can infer a field in the bound from the number of turns
            case _:
                is_range = isinstance(source, e.Call) and source.function == BUILTINS["range"]
                items = scope.temporary(source if is_range else call(BUILTINS["list"], source), "items")
                item, bound = e.Index(items, index, span=span), call(BUILTINS["len"], items)
        turn = self.begin(loop.body, span, loop)

        def emit_turn() -> None:
            self.expressions.store(loop.target, item)
            scope.emit(Assign(index.name, e.Binary("+", index, e.Const(1), span=span), span=span))
            self.turn(turn)

        self._emit(loop, turn, emit_turn, e.Binary("<", index, bound, span=span))

    def _emit(self, loop: s.While | s.ForEach, turn: LoopBody, emit_turn: Callable[[], None], test: Expr) -> None:
        scope, span = self.scope, loop.span
        proceed = all_of([turn.not_broken, test], span)
        with self.statements.labelled(loop.labels):
            if s.has_blocks(loop):
                key = scope.keys.new(loop.labels.key)
                with scope.record() as members:
                    emit_turn()
                array = t.Array(t.Record(tuple(members), span=span), proceed=proceed, span=span)
                scope.emit(Field(key, array, notes=Notes(loop.labels.doc), span=span))
            else:
                with scope.collecting() as members:
                    emit_turn()
                scope.emit(Loop(tuple(members), proceed=proceed, span=span))
        scope.forget(turn.changed)

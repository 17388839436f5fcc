"""Lowers statements to members of the record that is being built."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import assert_never

from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.ffdl import bit_runs, functions
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.blocks import BlockLowering
from binschema.languages.ffdl.calls import call
from binschema.languages.ffdl.expressions import ExpressionLowering, kind_of
from binschema.languages.ffdl.label_parser import BYTE_ORDERS
from binschema.languages.ffdl.loops import LoopLowering, jumps
from binschema.languages.ffdl.scope import Scope
from binschema.languages.ffdl.symbols import SymbolTable
from binschema.languages.ffdl.typed_blocks import Neighbours
from binschema.model import types as t
from binschema.model.members import Assert, Assign, Field, If, Member, Notes, Placement, Procedure, Return


class StatementLowering:
    def __init__(self, scope: Scope, names: SymbolTable) -> None:
        self.scope = scope
        self.expressions = ExpressionLowering(scope, names)
        self.loops = LoopLowering(self)
        self.blocks = BlockLowering(self)
        self._in_function = False

    def file(self, statements: tuple[s.Statement, ...]) -> None:
        """Lower a whole description. Its functions come first, so that they can be called from anywhere."""
        self.scope.assign(s.BYTE_ORDER, e.Const(False))
        for fun in statements:
            if isinstance(fun, s.Fun):
                self._define(fun)
                self._defaults(fun, early=True)
        self.sequence(statements)

    def labelled(self, labels: s.BlockLabels) -> AbstractContextManager[None]:
        """A context in which blocks inherit the byte order and encoding that these labels give."""
        style = self.scope.style
        big_endian = style.big_endian if labels.big_endian is None else labels.big_endian
        return self.scope.styled(style._replace(big_endian=big_endian, encoding=labels.encoding or style.encoding))

    def sequence(self, statements: Sequence[s.Statement]) -> None:
        scope, neighbours = self.scope, _neighbours(statements)
        # What follows a jump is guarded. The guards stand side by side, since nesting has a limit.
        parts: list[list[Member]] = [[]]
        index = 0
        while index < len(statements):
            length = 0 if scope.style.in_bits else bit_runs.run_length(statements, index)
            taken = statements[index : index + (length or 1)]
            with scope.collecting() as members:
                if length:
                    self._bits(taken)
                else:
                    self._statement(taken[0], neighbours[index])
            parts[-1] += members
            if jumps(taken):
                parts.append([])
            index += len(taken)
        scope.emit(*parts[0])
        for part in filter(None, parts[1:]):
            assert self.loops.current and self.loops.current.running
            scope.emit(If(self.loops.current.running, tuple(part), span=part[0].span))

    def _statement(self, statement: s.Statement, neighbours: Neighbours) -> None:
        scope, expressions, span = self.scope, self.expressions, statement.span
        if self._in_function and isinstance(statement, (s.Block, s.Goto, s.Directive)):
            raise SchemaError("a function computes, and cannot describe the file", Code.SYNTAX, span)
        match statement:
            case s.Block():
                self.blocks.lower(statement, neighbours)
                if scope.bit_offset is not None:
                    scope.bit_offset += bit_runs.width(statement) or 0
            case s.Evaluate(value) if not self._in_function and (offset := expressions.calls.seek_offset(value)):
                self.blocks.move_to(offset, may_go_back=False)
            case s.Evaluate(value):
                expressions.run(value)
            case s.Choice():
                self._choice(statement)
            case s.While():
                self.loops.while_(statement)
            case s.ForEach():
                self.loops.for_each(statement)
            case s.Jump():
                self.loops.jump(statement)
            case s.Goto(offset, body, labels):
                at = expressions.whole(offset)
                with self.labelled(labels), scope.collecting() as members:
                    self.sequence(body)
                inline = t.Inline(tuple(members), span=span)
                scope.emit(
                    Field(None, inline, placement=Placement(at, absolute=True), notes=Notes(labels.doc), span=span)
                )
            case s.Assertion():
                self._assertion(statement)
            case s.ReturnStatement(value):
                if not self._in_function:
                    raise SchemaError("`return` is not inside a function", Code.SYNTAX, span)
                scope.emit(Return(expressions.value(value), span=span))
            case s.Fun():
                self._defaults(statement, early=False)
            case s.Directive("def", "endianness", value):
                order = value.lower().removesuffix("endian").rstrip("-_ ")
                if order not in BYTE_ORDERS:
                    raise SchemaError("the endianness is `big` or `little`", Code.ATTRIBUTE, span)
                scope.assign(s.BYTE_ORDER, e.Const(BYTE_ORDERS[order], span=span))
            case s.Directive():
                pass  # The symbol table has taken note of it.
            case _:
                assert_never(statement)

    def _bits(self, run: Sequence[s.Statement]) -> None:
        scope, first = self.scope, run[0]
        span = first.span and first.span.to(run[-1].span)
        if isinstance(first, s.Block) and first.labels.offset:
            self.blocks.move_to(first.labels.offset, may_go_back=False)
            run = [first.replace(labels=first.labels.replace(offset=None)), *run[1:]]
        size = bit_runs.word_size(run)
        scope.bit_offset = 0 if size else None
        with scope.styled(scope.style._replace(in_bits=True)), scope.collecting() as members:
            self.sequence(run)
        scope.bit_offset = None
        inline = t.Inline(tuple(members), span=span)
        type_ = t.Bits(size, inline, span=span) if size else t.Coded("bits_le", inline, ragged=True, span=span)
        scope.emit(Field(None, type_, span=span))

    def _choice(self, choice: s.Choice) -> None:
        """Lower an `if`. Only one branch runs, so the branches may use the same keys."""
        scope = self.scope
        before, taken = dict(scope.known), set(scope.keys.taken)
        used, outcomes, arms = set(taken), [], []
        for branch in choice.branches:
            with scope.collecting() as prelude:
                test = branch.test and self.expressions.test(branch.test)
            untaken, scope.keys.taken = dict(scope.known), set(taken)
            with self.labelled(branch.labels), scope.collecting() as members:
                self.sequence(branch.body)
            arms.append((prelude, test, tuple(members), branch.span))
            outcomes.append(scope.known)
            used |= scope.keys.taken
            scope.known = untaken
        scope.keys.taken = used
        scope.join(before, [*outcomes, scope.known] if choice.branches[-1].test else outcomes)
        rest: tuple[Member, ...] = ()
        for prelude, test, body, span in reversed(arms):
            rest = (*prelude, If(test, body, rest, span=span)) if test else body
        scope.emit(*rest)

    def _assertion(self, assertion: s.Assertion) -> None:
        expressions, span = self.expressions, assertion.span
        test = assertion.test and expressions.evaluated_once(expressions.test(assertion.test))
        with expressions.conditional():
            message = assertion.message and expressions.value(assertion.message)
        if message and kind_of(message) != e.TEXT:
            message = call(functions.STR, message)
        if test:
            self.scope.emit(Assert(test, message, span=span))
        else:
            message = message or e.Const("the description raises an error here", span=span)
            self.scope.emit(Assign(None, call(functions.STOP, message, e.Const(Code.CHECK)), span=span))

    def _define(self, fun: s.Fun) -> None:
        scope, parameters = self.scope, [parameter.name for parameter in fun.parameters]
        self._in_function = True
        with self.expressions.shadowing({*parameters, *s.assigned(fun.body)}), scope.collecting() as members:
            self.sequence(fun.body)
            scope.emit(Return(e.Const(None), span=fun.span))
        self._in_function = False
        name = self.expressions.names.functions[fun.name].procedure
        scope.emit(Procedure(name, tuple(scope.prefix + p for p in parameters), tuple(members), span=fun.span))

    def _defaults(self, fun: s.Fun, *, early: bool) -> None:
        """Evaluate default arguments: constants `early`, and others where the function is written."""
        holders = self.expressions.names.functions[fun.name].defaults
        for parameter, holder in zip(fun.parameters, holders, strict=True):
            if parameter.default and holder and early != bool(s.mentioned(parameter.default)):
                self.scope.emit(Assign(holder.name, self.expressions.value(parameter.default), span=fun.span))


def _neighbours(statements: Sequence[s.Statement]) -> list[Neighbours]:
    places = [index for index, statement in enumerate(statements) if s.has_blocks(statement)]
    around = [None, *(statements[index] for index in places), None]
    found = [Neighbours()] * len(statements)
    for order, index in enumerate(places):
        found[index] = Neighbours(around[order], around[order + 2])
    return found

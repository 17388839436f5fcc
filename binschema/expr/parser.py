"""A precedence-climbing parser for expressions. Each language supplies its operators and a parser for operands."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Literal

from binschema.base.named_tuple import NamedTuple
from binschema.base.scanner import Scanner, Token
from binschema.errors import Code, SchemaError
from binschema.expr.nodes import Binary, BinaryOp, Conditional, Expr, Unary, UnaryOp

_OPERATORS_PER_LEVEL = 8


class Infix(NamedTuple):
    """A binary operator. A higher `power` binds tighter. `op` is a `Binary` operator, or a function that builds the
    node.

    With the grouping "chain", `a < b < c` means `a < b and b < c`. If `families` is set, operators of the same power
    can be mixed without brackets only while they all share a family.
    """

    power: int
    op: BinaryOp | Callable[[Expr, Expr], Expr]
    grouping: Literal["left", "right", "chain"] = "left"
    families: frozenset[str] | None = None


class Prefix(NamedTuple):
    """A unary operator. Its operand extends over the infix operators of at least this `power`."""

    power: int
    op: UnaryOp | Callable[[Expr], Expr]


class Grammar(NamedTuple):
    """A language's operators.

    `choice` says whether `?:` is absent (None), needs brackets to nest ("single"), or nests freely ("nested").
    `stacked_prefixes` allows `--x`, and `chain_with` joins the links of `a < b < c`.
    """

    infix: Mapping[str, Infix]
    prefix: Mapping[str, Prefix]
    choice: Literal["single", "nested"] | None = None
    stacked_prefixes: bool = True
    chain_with: BinaryOp = "and"


class ExpressionParser:
    """Parses the operators of an expression.

    The `operand` callback parses a primary with its postfixes, and calls `parse` again for what is in brackets.
    """

    def __init__(self, scanner: Scanner, grammar: Grammar, operand: Callable[[], Expr]) -> None:
        self.scanner = scanner
        self.grammar = grammar
        self.operand = operand

    def parse(self) -> Expr:
        scanner = self.scanner
        with scanner:
            start = scanner.peek().span
            test = self.binary(0)
            if not (self.grammar.choice and scanner.accept("?")):
                return test
            arm = self.parse if self.grammar.choice == "nested" else self._single_arm
            then = arm()
            scanner.expect(":")
            return Conditional(test, then, arm(), span=scanner.since(start))

    def _single_arm(self) -> Expr:
        arm = self.binary(0)
        if self.scanner.at("?"):
            raise SchemaError("a `?:` inside another needs brackets", Code.SYNTAX, self.scanner.peek().span)
        return arm

    def binary(self, least: int) -> Expr:
        """An expression whose operators have at least the power `least`."""
        scanner, table = self.scanner, self.grammar.infix
        start = scanner.peek().span
        left = last_operand = self._unary()
        length = 0
        previous: Token | None = None
        families: frozenset[str] | None = None
        while (infix := table.get(scanner.peek().text)) and infix.power >= least:
            token = scanner.take()
            # Each operator of a chain holds all that came before it, so a long chain is a deep tree.
            if (length := length + 1) > scanner.limits.schema_depth * _OPERATORS_PER_LEVEL:
                raise scanner.limits.refusal("schema_depth", "the depth of this chain of operators", token.span)
            follows = previous is not None and table[previous.text].power == infix.power
            if previous and follows and families is not None and infix.families is not None:
                families &= infix.families
                if not families:
                    message = f"`{token.text}` cannot follow `{previous.text}` without brackets"
                    raise SchemaError(message, Code.SYNTAX, token.span)
            else:
                families = infix.families
            if infix.grouping == "right":
                with scanner:
                    right = self.binary(infix.power)
            else:
                right = self.binary(infix.power + 1)
            span = scanner.since(start)
            chained = follows and infix.grouping == "chain"
            first = last_operand if chained else left
            if isinstance(infix.op, str):
                node: Expr = Binary(infix.op, first, right, span=span)
            else:
                node = infix.op(first, right).replace(span=span)
            left = Binary(self.grammar.chain_with, left, node, span=span) if chained else node
            previous, last_operand = token, right
        return left

    def _unary(self) -> Expr:
        scanner = self.scanner
        prefix = self.grammar.prefix.get(scanner.peek().text)
        if prefix is None:
            return self.operand()
        start = scanner.take().span
        if not self.grammar.stacked_prefixes and scanner.peek().text in self.grammar.prefix:
            raise SchemaError("a second sign needs brackets", Code.SYNTAX, scanner.peek().span)
        with scanner:
            operand = self.binary(prefix.power)
        if isinstance(prefix.op, str):
            return Unary(prefix.op, operand, span=scanner.since(start))
        return prefix.op(operand).replace(span=scanner.since(start))

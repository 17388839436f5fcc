"""Parses the `[count]` and `<element>` parts of a block, and the labels that are other ways to write them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.expr.nodes import Expr
from binschema.languages.ffdl.expression_parser import FfdlExpressionParser
from binschema.languages.ffdl.syntax import (
    TYPES,
    Binding,
    BlockAssertion,
    Each,
    Exactly,
    Interval,
    OneOf,
    Pattern,
    Statement,
)
from binschema.languages.ffdl.tokens import FfdlScanner

_SHORTCUTS = {"?": (0, 1), "*": (0, None), "+": (1, None)}


class SentenceDraft:
    """A block that is still being parsed. In an array form, each assertion and binding has its part's number."""

    def __init__(self) -> None:
        self.count: Pattern | None = None
        self.unit: Literal["elements", "bytes", "offset"] = "elements"
        self.counters: list[Binding] = []
        self.types: list[str] = []
        self.body: tuple[Statement, ...] | None = None
        self.assertions: list[tuple[int | None, BlockAssertion]] = []
        self.bindings: list[tuple[int | None, Binding]] = []


class SentenceParser:
    """Parses the parts of a block from `tokens` into `draft`."""

    def __init__(self, tokens: FfdlScanner, draft: SentenceDraft) -> None:
        self.tokens = tokens
        self.expressions = FfdlExpressionParser(tokens)
        self.draft = draft

    def count_part(self) -> None:
        tokens = self.tokens
        if not tokens.at("]", ";", ":"):
            self.draft.count = self.count()
        if tokens.accept(";") or tokens.at(":"):
            self.counters()

    def count(self) -> Pattern:
        tokens = self.tokens
        token, following = tokens.peek(), tokens.second()
        if token.text in _SHORTCUTS and following.text in ("", "]", ";", ":", ","):
            least, most = _SHORTCUTS[tokens.take().text]
            high = None if most is None else e.Const(most, span=token.span)
            return Interval(e.Const(least, span=token.span), high, span=token.span)
        if tokens.accept("["):
            with tokens:
                return Each(tuple(tokens.separated(self.count, "]")), span=tokens.since(token.span))
        return self.pattern(self.expressions.single)

    def counters(self) -> None:
        self.tokens.accept(":")
        self.draft.counters = self._names()

    def element_part(self) -> None:
        tokens = self.tokens
        if not tokens.at(">", ";"):
            self.types()
        while tokens.accept(";", ",") or tokens.at(":", "="):
            if not tokens.at(">"):
                self.clause()

    def types(self) -> None:
        tokens = self.tokens
        self.draft.types = tokens.separated(self._type, "]") if tokens.accept("[") else [self._type()]

    def clause(self) -> None:
        """An assertion or a binding, with its selector."""
        tokens = self.tokens
        start = tokens.peek().span
        selectors = self.selectors()
        if tokens.accept("=", "=="):
            pattern = self.pattern(self.expressions.in_angles)
            patterns = pattern.items if len(selectors) > 1 and isinstance(pattern, Each) else (pattern,)
            self._pair_up(len(selectors), len(patterns), "values")
            for index, (selector, item) in enumerate(zip(selectors, patterns, strict=True)):
                assertion = BlockAssertion(selector, item, span=tokens.since(start))
                self.draft.assertions.append((index if len(selectors) > 1 else None, assertion))
        elif tokens.accept(":") or tokens.peek().kind == "name":
            names = self._names()
            selectors *= len(names) if len(selectors) == 1 else 1
            self._pair_up(len(selectors), len(names), "variables")
            for index, (selector, name) in enumerate(zip(selectors, names, strict=True)):
                self.draft.bindings.append((index if len(names) > 1 else None, name.replace(selector=selector)))
        elif tokens.position <= start.start:
            raise tokens.unexpected("an assertion such as `=5` or a binding such as `:name`")

    def selectors(self) -> list[Expr]:
        """Parse a selector such as `[2]` or `[0:4]`, or a list such as `[[:], [:4]]`. With none, it is the whole
        block.
        """
        tokens = self.tokens
        if tokens.at("[") and tokens.second().text == "[":
            tokens.take()
            return tokens.separated(self._selector, "]")
        return [self._selector() if tokens.at("[") else e.This(span=tokens.peek().span)]

    def pattern(self, expression: Callable[[], Expr]) -> Pattern:
        tokens = self.tokens
        start = tokens.peek().span
        with tokens:
            if opening := tokens.accept("[", "{"):
                closing = "]" if opening.text == "[" else "}"
                items = tokens.separated(lambda: self.pattern(self.expressions.plain), closing, trailing=True)
                if not items:
                    raise SchemaError("this needs at least one value", Code.SYNTAX, tokens.since(start))
                return (Each if closing == "]" else OneOf)(tuple(items), span=tokens.since(start))
            bracket = tokens.second() if tokens.at("-") else tokens.peek()
            if bracket.text == "(" and "," in tokens.ahead_in_brackets(bracket.span.start)[0]:
                return self._interval()
            return Exactly(expression(), span=tokens.since(start))

    def _interval(self) -> Interval:
        tokens = self.tokens
        start = tokens.peek().span
        without_low = bool(tokens.accept("-"))
        tokens.expect("(")
        low = None if tokens.at(",") else self.expressions.plain()
        tokens.expect(",")
        high = None if tokens.at(")") else self.expressions.plain()
        tokens.expect(")")
        return Interval(low, high, without_low, bool(tokens.accept("-")), span=tokens.since(start))

    def _selector(self) -> Expr:
        tokens = self.tokens
        start = tokens.peek().span
        if tokens.at("[") and tokens.second().text == "]":
            tokens.take()
            tokens.take()
            return e.This(span=tokens.since(start))
        selector = self.expressions.subscript(e.This(span=start), start)
        return e.This(span=selector.span) if selector == e.Slice(e.This()) else selector

    def _names(self) -> list[Binding]:
        def name() -> Binding:
            span = self.tokens.peek().span
            return Binding(e.This(span=span), self.expressions.name("a variable's name"), span=span)

        if not self.tokens.accept("["):
            return [name()]
        if self.tokens.at("]"):
            raise self.tokens.unexpected("a variable's name")
        return self.tokens.separated(name, "]")

    def _type(self) -> str:
        token = self.tokens.expect_kind("name", "an element type")
        if token.text not in TYPES:
            message = f"`{token.text}` is not an element type{suggestion(token.text, TYPES)}"
            raise SchemaError(message, Code.TYPE_NAME, token.span)
        return token.text

    def _pair_up(self, selectors: int, others: int, what: str) -> None:
        if selectors != others:
            message = f"{selectors} selectors need as many {what}, not {others}"
            raise SchemaError(message, Code.LENGTH, self.tokens.peek().span)

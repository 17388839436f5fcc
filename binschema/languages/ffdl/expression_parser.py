"""Parses expressions: C's operators and precedence, with Python's `**`, `//`, displays and comprehensions.

Outside brackets, a `(`, `[`, `++` or `--` on a new line starts the next statement: a `;` may be missing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.nodes import BinaryOp, Expr
from binschema.expr.parser import ExpressionParser, Grammar, Infix, Prefix
from binschema.languages.ffdl.syntax import Apply, Character, Lambda, Name, Update
from binschema.languages.ffdl.tokens import FfdlScanner, number_value, unescape

_LEVELS: tuple[tuple[BinaryOp, ...], ...] = (
    ("|",), ("^",), ("&",), ("==", "!="), ("<", "<=", ">", ">=", "in", "not in"), ("<<", ">>"), ("+", "-"),
    ("*", "/", "//", "%"),
)  # fmt: skip
_INFIX: dict[str, Infix] = {
    **dict.fromkeys(("||", "or"), Infix(1, "or")),
    **dict.fromkeys(("&&", "and"), Infix(2, "and")),
    **{
        str(op): Infix(power, op, "chain" if "<" in level else "left")
        for power, level in enumerate(_LEVELS, start=3)
        for op in level
    },
    "**": Infix(12, "**", "right"),
}
_PREFIX = {
    "not": Prefix(3, "not"),
    "!": Prefix(11, "not"),
    "-": Prefix(11, "-"),
    "+": Prefix(11, "+"),
    "~": Prefix(11, "~"),
}
_GRAMMAR = Grammar(_INFIX, _PREFIX, "nested")
_IN_ANGLES = Grammar({op: infix for op, infix in _INFIX.items() if op[0] != ">"}, _PREFIX, "nested")
_UPDATES = {f"{op}=": op for op in ("+", "-", "*", "/", "//", "%", "**", "&", "|", "^", "<<", ">>")}
_CONSTANTS = {"None": None, "True": True, "False": False}

KEYWORDS = frozenset(
    {"if", "elif", "else", "for", "while", "in", "break", "continue", "goto", "fun", "return", "assert"}
    | {"raise", "import", "export", "require", "def", "deflabel", "lambda", "and", "or", "not", *_CONSTANTS}
)


class FfdlExpressionParser:
    """`plain` parses an expression without assignments, and `in_angles` one that a `>` ends."""

    def __init__(self, tokens: FfdlScanner) -> None:
        self.tokens = tokens
        self.plain = ExpressionParser(tokens, _GRAMMAR, self._operand).parse
        self.in_angles = ExpressionParser(tokens, _IN_ANGLES, self._operand).parse
        self._brackets = 0

    def name(self, wanted: str) -> str:
        if self.tokens.peek().text in KEYWORDS:
            raise self.tokens.unexpected(wanted)
        return self.tokens.expect_kind("name", wanted).text

    def single(self) -> Expr:
        """An expression, which may be an assignment but not a bare tuple."""
        return self._update(self._lambda_or_choice, self.single)

    def statement(self) -> Expr:
        """An expression in which commas make tuples, as in `a, b = b, a`."""
        return self._update(lambda: self.listed(self._lambda_or_choice), self.statement)

    def listed(self, item: Callable[[], Expr]) -> Expr:
        start = self.tokens.peek().span
        items = [item()]
        while self.tokens.accept(","):
            items.append(item())
        return items[0] if len(items) == 1 else e.Items(tuple(items), "tuple", span=self.tokens.since(start))

    def targets(self) -> Expr:
        """The names before the `in` of a loop."""

        def target() -> Expr:
            span = self.tokens.peek().span
            return Name(self.name("a variable's name"), span=span)

        return self.listed(target)

    def bracketed[T](self, opening: str, inner: Callable[[], T], closing: str) -> T:
        self.tokens.expect(opening)
        self._brackets += 1
        with self.tokens:
            found = inner()
        self._brackets -= 1
        self.tokens.expect(closing)
        return found

    def subscript(self, base: Expr, start: Span) -> Expr:
        """`[index]` or `[start:stop:step]` after `base`."""
        tokens = self.tokens

        def bounds() -> list[Expr | None]:
            found = [None if tokens.at(":") else self.single()]
            while len(found) < 3 and tokens.accept(":"):
                found.append(None if tokens.at(":", "]") else self.single())
            return found

        first, *rest = self.bracketed("[", bounds, "]")
        if first and not rest:
            return e.Index(base, first, span=tokens.since(start))
        return e.Slice(base, first, rest[0], rest[1] if len(rest) > 1 else None, span=tokens.since(start))

    def _update(self, left: Callable[[], Expr], right: Callable[[], Expr]) -> Expr:
        tokens = self.tokens
        start = tokens.peek().span
        target = left()
        if not (sign := tokens.accept("=", *_UPDATES)):
            return target
        with tokens:
            value = right()
        return Update(target, value, cast("BinaryOp | None", _UPDATES.get(sign.text)), span=tokens.since(start))

    def _lambda_or_choice(self) -> Expr:
        tokens = self.tokens
        start = tokens.peek().span
        if tokens.accept("lambda"):
            parameter = self.name("a parameter's name")
            tokens.expect(":")
            return Lambda(parameter, self.plain(), span=tokens.since(start))
        value = self.plain()
        if not (self._brackets and tokens.accept("if")):
            return value
        test = self.plain()
        tokens.expect("else")
        with tokens:
            return e.Conditional(test, value, self._lambda_or_choice(), span=tokens.since(start))

    def _operand(self) -> Expr:
        tokens = self.tokens
        start = tokens.peek().span
        if sign := tokens.accept("++", "--"):
            with tokens:
                return _step(self._operand(), sign.text, tokens.since(start), postfix=False)
        value = self._primary()
        while self._brackets or not tokens.on_new_line():
            if tokens.accept("."):
                value = e.Attr(value, tokens.expect_kind("name", "a name").text, span=tokens.since(start))
            elif tokens.at("["):
                value = self.subscript(value, start)
            elif tokens.at("("):
                arguments, keywords = self.bracketed("(", self._arguments, ")")
                value = Apply(value, arguments, keywords, span=tokens.since(start))
            elif sign := tokens.accept("++", "--"):
                value = _step(value, sign.text, tokens.since(start), postfix=True)
            else:
                break
        return value

    def _primary(self) -> Expr:
        tokens = self.tokens
        token = tokens.peek()
        if token.text in ("(", "[", "{"):
            if token.text == "{":
                value = self.bracketed("{", self._dictionary, "}")
            elif token.text == "[":
                value = self.bracketed("[", self._list, "]")
            else:
                value = self.bracketed("(", self._tuple, ")")
            return value.replace(span=tokens.since(token.span))
        if token.text in _CONSTANTS:
            return e.Const(_CONSTANTS[tokens.take().text], span=token.span)
        if token.kind == "number":
            return e.Const(number_value(tokens.take(), tokens.limits), span=token.span)
        if token.kind == "real":
            return e.Const(float(tokens.take().text), span=token.span)
        if token.kind == "string":
            text = unescape(tokens.take().text[1:-1])
            if token.text[0] == "'" and len(text) == 1:
                return Character(ord(text), span=token.span)
            return e.Const(text, span=token.span)
        return Name(self.name("an expression"), span=token.span)

    def _arguments(self) -> tuple[tuple[Expr, ...], tuple[str, ...]]:
        tokens = self.tokens
        arguments: list[Expr] = []
        keywords: list[str] = []
        while not tokens.at(")"):
            token = tokens.peek()
            if token.kind == "name" and tokens.second().text == "=":
                if token.text in keywords:
                    raise SchemaError(f"`{token.text}` is given twice", Code.REPEATED_NAME, token.span)
                keywords.append(tokens.take().text)
                tokens.take()
            elif keywords:
                raise tokens.unexpected("a keyword, as the argument before has one")
            arguments.append(self._comprehension(self.single()))
            if not tokens.accept(","):
                break
        return tuple(arguments), tuple(keywords)

    def _rest(self, first: Expr, closing: str) -> tuple[Expr, ...]:
        items = [first]
        while self.tokens.accept(",") and not self.tokens.at(closing):
            items.append(self.single())
        return tuple(items)

    def _tuple(self) -> Expr:
        if self.tokens.at(")"):
            return e.Items((), "tuple")
        first = self._comprehension(self.single())
        return e.Items(self._rest(first, ")"), "tuple") if self.tokens.at(",") else first

    def _list(self) -> Expr:
        if self.tokens.at("]"):
            return e.Items(())
        first = self.single()
        return self._comprehension(first) if self.tokens.at("for") else e.Items(self._rest(first, "]"))

    def _dictionary(self) -> Expr:
        tokens = self.tokens
        items: list[Expr] = []
        while not tokens.at("}"):
            start = tokens.peek().span
            key = self.single()
            if not items and not tokens.at(":"):
                return e.Items(self._rest(key, "}"), "set")
            tokens.expect(":")
            items += [key, self.single()]
            if len(items) == 2 and tokens.at("for"):
                pairs = self._comprehension(e.Items(tuple(items), "tuple", span=tokens.since(start)))
                return Apply(Name("dict", span=start), (pairs,))
            if not tokens.accept(","):
                break
        return e.Items(tuple(items), "dict")

    def _comprehension(self, item: Expr) -> Expr:
        """`item`, with the `for` clauses that follow it if there are any."""
        tokens = self.tokens
        clauses = []
        while start := tokens.accept("for"):
            target = self.bracketed("(", self.targets, ")") if tokens.at("(") else self.targets()
            names = target.items if isinstance(target, e.Items) else (target,)
            tokens.expect("in")
            source, tests = self.plain(), []
            while tokens.accept("if"):
                tests.append(self.plain())
            targets = tuple(name.name for name in names if isinstance(name, Name))
            clauses.append(e.Clause(targets, source, tuple(tests), len(names) > 1, span=tokens.since(start.span)))
        if not clauses:
            return item
        return e.Comprehension(item, tuple(clauses), span=item.span and tokens.since(item.span))


def _step(target: Expr, sign: str, span: Span, *, postfix: bool) -> Update:
    return Update(target, e.Const(1, span=span), "+" if sign == "++" else "-", postfix, span=span)

"""The syntax of expressions: the operator table for the shared parser, and the operands."""

from __future__ import annotations

from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.parser import ExpressionParser, Grammar, Infix, Prefix
from binschema.languages.delbin import tree
from binschema.languages.delbin.tokens import Tokens

# `0 < x < 9` means one thing in C and another in Python, so comparisons share no family and need brackets.
_ALONE: frozenset[str] = frozenset()
_GRAMMAR = Grammar(
    infix={
        "||": Infix(1, "or"),
        "&&": Infix(2, "and"),
        "==": Infix(3, "==", families=_ALONE),
        "!=": Infix(3, "!=", families=_ALONE),
        "<": Infix(3, "<", families=_ALONE),
        "<=": Infix(3, "<=", families=_ALONE),
        ">": Infix(3, ">", families=_ALONE),
        ">=": Infix(3, ">=", families=_ALONE),
        "|": Infix(4, "|"),
        "^": Infix(5, "^"),
        "&": Infix(6, "&"),
        "<<": Infix(7, "<<64"),
        ">>": Infix(7, ">>64"),
        "+": Infix(8, "+"),
        "-": Infix(8, "-"),
        "*": Infix(9, "*"),
        "/": Infix(9, "//"),
        "%": Infix(9, "%"),
    },
    prefix={"~": Prefix(10, "~64"), "-": Prefix(10, "-"), "!": Prefix(10, "not")},
    choice="nested",
)
_MEASURES: dict[str, type[e.Expr]] = {
    "position": e.Position,
    "index": e.ElementIndex,
    "remaining": e.BytesLeft,
    "end": e.WindowEnd,
}


class Expressions:
    """Reads expressions from `tokens`."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.parse = ExpressionParser(tokens, _GRAMMAR, self._operand).parse

    def arguments(self) -> tuple[e.Expr, ...]:
        """Parse `(a, b)` if it comes next; otherwise there are no arguments."""
        tokens = self.tokens
        return tuple(tokens.separated(self.parse, ")", trailing=True)) if tokens.accept("(") else ()

    def _operand(self) -> e.Expr:
        tokens = self.tokens
        start = tokens.peek().span
        operand = self._primary(start)
        while token := tokens.accept(".", "["):
            if token.text == ".":
                name = tokens.expect_kind("name", "a member's name").text
                operand = e.Attr(operand, name, span=tokens.since(start))
            else:
                operand = self._subscript(operand, start)
        return operand

    def _primary(self, start: Span) -> e.Expr:
        tokens = self.tokens
        kind = tokens.peek().kind
        if kind == "name":
            return e.Ref(tokens.take().text, span=start)
        if kind in ("integer", "float"):
            return e.Const(tokens.number(), span=start)
        if kind == "string":
            return e.Const(tokens.string(), span=start)
        if tokens.accept("@"):
            return self._builtin(start)
        if tokens.accept("${"):
            return self._variable(start)
        if tokens.accept("["):
            return self._array(start)
        if tokens.accept("{"):
            return self._record(start)
        if tokens.accept("("):
            inner = self.parse()
            tokens.expect(")")
            return inner
        raise tokens.unexpected("an expression")

    def _builtin(self, start: Span) -> e.Expr:
        tokens = self.tokens
        name = tokens.expect_kind("name", "a function's name").text
        span = tokens.since(start)
        if name in ("self", "parent", "root"):
            return tree.Place(None if name == "self" else e.Outer(name == "root", span=span), span=span)
        if name in _MEASURES and not tokens.at("("):
            return _MEASURES[name](span=span)
        if not tokens.at("("):
            raise tokens.unexpected("`(`")
        if name == "peek":
            tokens.expect("(")
            return tree.Builtin(
                name, tuple(tokens.separated(self._peeked, ")", trailing=True)), span=tokens.since(start)
            )
        return tree.Builtin(name, self.arguments(), span=tokens.since(start))

    def _peeked(self) -> e.Expr:
        """The argument of `@peek`: a type, which reads as an expression unless it has arguments itself."""
        start, name = self.tokens.peek().span, self.parse()
        return tree.Applied(name, self.arguments(), span=self.tokens.since(start)) if self.tokens.at("(") else name

    def _variable(self, start: Span) -> e.Expr:
        tokens = self.tokens
        name = tokens.expect_kind("name", "a variable's name").text
        default = None
        if tokens.accept(":"):
            tokens.expect("-")
            default = self.parse()
        tokens.expect("}")
        return e.Env(name, default, span=tokens.since(start))

    def _array(self, start: Span) -> e.Expr:
        tokens = self.tokens
        items = [] if tokens.at("]") else [self.parse()]
        if items and tokens.accept(";"):
            count = None if tokens.accept("_") else self.parse()
            tokens.expect("]")
            return e.Repeated(items[0], count, span=tokens.since(start))
        if items and tokens.at("for"):
            clauses = []
            while keyword := tokens.accept("for"):
                clauses.append(self._clause(keyword.span))
            tokens.expect("]")
            return e.Comprehension(items[0], tuple(clauses), span=tokens.since(start))
        if tokens.accept(","):
            items += tokens.separated(self.parse, "]", trailing=True)
        else:
            tokens.expect("]")
        return e.Items(tuple(items), span=tokens.since(start))

    def _clause(self, start: Span) -> e.Clause:
        tokens = self.tokens
        name = tokens.expect_kind("name", "a name for each element").text
        tokens.expect("in")
        source = self.parse()
        tests = (self.parse(),) if tokens.accept("if") else ()
        return e.Clause((name,), source, tests, span=tokens.since(start))

    def _record(self, start: Span) -> e.Expr:
        tokens = self.tokens
        entries: dict[e.Expr, e.Expr] = {}

        def entry() -> None:
            _, name, span = tokens.expect_kind("name", "a field's name")
            if e.Const(name) in entries:
                raise SchemaError(f"`{name}` is given twice", Code.REPEATED_NAME, span)
            tokens.expect(":")
            entries[e.Const(name, span=span)] = self.parse()

        tokens.separated(entry, "}", trailing=True)
        return e.Items(tuple(part for pair in entries.items() for part in pair), "dict", span=tokens.since(start))

    def _subscript(self, base: e.Expr, start: Span) -> e.Expr:
        tokens = self.tokens
        first = None if tokens.at("..") else self._bound(base)
        if first is None or tokens.at(".."):
            tokens.expect("..")
            last = None if tokens.at("]") else self._bound(base)
            tokens.expect("]")
            return e.Slice(base, first, last, checked=True, span=tokens.since(start))
        tokens.expect("]")
        if isinstance(base, tree.Place):
            raise SchemaError("a range needs `..`, as in `@self[a..b]`", Code.SYNTAX, tokens.since(start))
        return e.Index(base, first, checked=True, span=tokens.since(start))

    def _bound(self, base: e.Expr) -> e.Expr:
        is_bracketed, bound = self.tokens.at("("), self.parse()
        if isinstance(base, tree.Place) and not is_bracketed and isinstance(tree.head(bound), e.Ref):
            return tree.Bound(bound, span=bound.span)
        return bound

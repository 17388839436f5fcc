"""Emboss's operators, and the operands between them."""

from __future__ import annotations

import re

from binschema.base.scanner import integer
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr.nodes import Const, Expr
from binschema.expr.parser import ExpressionParser, Grammar, Infix, Prefix
from binschema.languages.emboss.lines import Lines
from binschema.languages.emboss.syntax import Application, Builtin, Path

_UP, _DOWN = frozenset({"up"}), frozenset({"down"})
_GRAMMAR = Grammar(
    infix={
        "&&": Infix(1, "and?", families=frozenset({"and"})),
        "||": Infix(1, "or?", families=frozenset({"or"})),
        "==": Infix(2, "==", "chain", _UP | _DOWN),
        "!=": Infix(2, "!=", "chain", frozenset()),
        "<": Infix(2, "<", "chain", _UP),
        "<=": Infix(2, "<=", "chain", _UP),
        ">": Infix(2, ">", "chain", _DOWN),
        ">=": Infix(2, ">=", "chain", _DOWN),
        "+": Infix(3, "+"),
        "-": Infix(3, "-"),
        "*": Infix(4, "*"),
    },
    prefix={"+": Prefix(5, "+"), "-": Prefix(5, "-")},
    choice="single",
    stacked_prefixes=False,
    chain_with="and?",
)
_FUNCTIONS = ("$max", "$present", "$upper_bound", "$lower_bound")
_BUILTINS = ("$next", "$is_statically_sized", "$static_size_in_bits")
_SIZES = tuple(f"${bound}size_in_{unit}" for bound in ("", "max_", "min_") for unit in ("bytes", "bits"))
_GROUPED = "{0}+|_?{0}{{1,4}}(?:_{0}{{4}})*|_?{0}{{1,8}}(?:_{0}{{8}})*".format
_NUMBER = f"[0-9]{{1,3}}(?:_[0-9]{{3}})*|0x(?:{_GROUPED('[0-9a-fA-F]')})|0b(?:{_GROUPED('[01]')})"


class Expressions:
    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.parse = ExpressionParser(lines, _GRAMMAR, self._operand).parse

    def arguments(self) -> tuple[Expr, ...]:
        """Parse the arguments and the `)` after an opening bracket."""
        return tuple(self.lines.separated(self.parse, ")"))

    def number(self) -> int:
        token = self.lines.expect_kind("number", "a number")
        text = token.text
        if not text.isdigit() and not re.fullmatch(_NUMBER, text):
            message = (
                f"`{text[:40]}` is not a number: write 1234, 0x4d2 or 0b101, "
                "with any `_` between thousands, or between equal groups of 4 or 8 hex or binary digits"
            )
            raise SchemaError(message, Code.BAD_NUMBER, token.span)
        return integer(text, {"0x": 16, "0b": 2}.get(text[:2], 10), token.span, self.lines.limits)

    def _operand(self) -> Expr:
        lines = self.lines
        token = lines.peek()
        if token.kind == "number":
            return Const(self.number(), span=token.span)
        if token.kind in ("snake", "camel", "shouty") or token.text in _SIZES:
            return self._path()
        if lines.accept("("):
            inner = self.parse()
            lines.expect(")")
            return inner
        if lines.accept("true", "false"):
            return Const(token.text == "true", span=token.span)
        if lines.accept(*_BUILTINS):
            return Builtin(token.text, span=token.span)
        if lines.accept(*_FUNCTIONS):
            lines.expect("(")
            return Application(token.text, self.arguments(), span=lines.since(token.span))
        if token.kind == "builtin":
            close = suggestion(token.text, _FUNCTIONS + _BUILTINS + _SIZES)
            raise SchemaError(f"there is no `{token.text[:40]}`{close}", Code.SYNTAX, token.span)
        raise lines.unexpected("an expression")

    def _path(self) -> Path:
        """`field.field`, or `module.Type.Type.VALUE` with at most one field at its end."""
        lines = self.lines
        names = [lines.take()]
        static = names[0].kind in ("camel", "shouty")
        while names[-1].kind == "camel" or (not static and lines.at(".")):
            if not lines.accept("."):
                raise lines.unexpected(f"`.` and a constant after the type `{names[-1].text}`")
            token = lines.peek()
            if token.kind in ("camel", "shouty") and (static or len(names) == 1):
                static = True
            elif token.kind != "snake" and token.text not in _SIZES:
                raise lines.unexpected("a name" if static else "a field name")
            names.append(lines.take())
        return Path(tuple(names), static, span=lines.since(names[0].span))

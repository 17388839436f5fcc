"""Parses the expressions, type names and calls that stand in YAML scalars."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from binschema.base.node import Node, map_children
from binschema.base.scanner import Lexicon, Scanner, integer
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.parser import ExpressionParser, Grammar, Infix, Prefix
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.yaml_nodes import Yaml
from binschema.limits import Limits

_LEXICON = Lexicon(
    r"[ \n]|\\\n",
    format='f"',
    name=r"[A-Za-z_][A-Za-z0-9_]*",
    float=r"(?:[0-9]*\.[0-9]+|[0-9]+\.(?![ \n]*[A-Za-z_]))(?:[eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+",
    integer=r"0[xX][0-9a-fA-F_]+|0[oO][0-7_]+|0[bB][01_]+|[1-9][0-9_]*|0",
    raw="'[^']*'",
    operator=r'::|<<|>>|[<>=!]=|[-+*/%&|^~<>?:.,()\[\]{}"]',
)
_LEVELS: tuple[tuple[e.BinaryOp, ...], ...] = (
    ("or",), ("and",), (), ("==", "!=", "<", "<=", ">", ">="),
    ("|",), ("^",), ("&",), ("<<", ">>"), ("+", "-"), ("*", "/", "%"),
)  # fmt: skip
_GRAMMAR = Grammar(
    # With no family in common, one comparison cannot follow another.
    {op: Infix(n, op, families=frozenset() if n == 3 else None) for n, ops in enumerate(_LEVELS) for op in ops},
    {"not": Prefix(2, "not"), "-": Prefix(10, "-"), "+": Prefix(10, "+"), "~": Prefix(10, "~")},
    choice="nested",
)
_BASES = {"x": 16, "o": 8, "b": 2}
_ESCAPES = dict(zip("abtnvfre'\"\\", "\a\b\t\n\v\f\r\x1b'\"\\", strict=True))
_ESCAPE = re.compile(r"""\\(?:([abtnvfre'"\\])|([0-7]{1,6})|u([0-9a-fA-F]{4}))""")
_TEXT, _TEXT_OF_FORMAT = re.compile(r'[^"\\]*'), re.compile(r'[^"\\{]*')
_QUOTE, _BRACE = re.compile('"'), re.compile(r"\{")
_MOST_POSTFIXES = 256


def expression(node: Yaml, limits: Limits) -> e.Expr:
    if isinstance(node.value, int):
        return e.Const(node.value, span=node.span)
    return parse(node, limits, Parser.expression)


def parse[N: Node](node: Yaml, limits: Limits, rule: Callable[[Parser], N]) -> N:
    """The whole scalar as one rule of `Parser`. It is scanned where it stands in the file, if it is spelled out."""
    text, (source, start, end) = node.text(), node.span
    first = source.text.find(text.strip(" \n"), start, end)
    last = first + len(text.strip(" \n"))
    if first < 0 and not re.search("['\"]", text) and node.span.text[:1] not in "'\"":
        # A block, or a text of several lines, differs from them only in white space.
        header = re.match(r"[|>].*\n|", node.span.text)
        if header and node.span.text[header.end() :].split() == text.split():
            first, last = start + header.end(), end
    if first >= 0:
        return Parser(source, first, last, limits).whole(rule)

    def moved(part: Any) -> Any:
        return map_children(part, moved).replace(span=node.span)

    try:
        result: N = moved(Parser(Source(text), 0, len(text), limits).whole(rule))
    except SchemaError as error:
        raise SchemaError(error.message, error.code, node.span) from None
    return result


class Parser(Scanner):
    """The rules for the text of `source` from `start` up to `end`."""

    def __init__(self, source: Source, start: int, end: int, limits: Limits) -> None:
        super().__init__(source, _LEXICON, limits)
        self.position, self._end = start, end
        self._match = lambda text, position: _LEXICON.pattern.match(text, position, end)  # type: ignore[assignment]
        self._operators = ExpressionParser(self, _GRAMMAR, self._postfixed)

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.source.text, self.position, self._end):
            self.position = found.end()
        return found

    def whole[N: Node](self, rule: Callable[[Parser], N]) -> N:
        result = rule(self)
        if self.peek().kind != "end":
            raise self.unexpected("the end of the expression")
        return result

    def expression(self) -> e.Expr:
        return self._operators.parse()

    def path(self) -> s.Path:
        start, absolute = self.peek().span, bool(self.accept("::"))
        names = [self.expect_kind("name", "a name").text]
        while self.accept("::"):
            names.append(self.expect_kind("name", "a name").text)
        return s.Path(tuple(names), absolute, span=self.since(start))

    def type_name(self) -> s.Path:
        path = self.path()
        return path.replace(is_array=bool(self.expect("]"))) if self.accept("[") else path

    def user_type(self) -> s.UserType:
        start = self.peek().span
        return s.UserType(self.type_name(), self._arguments(), span=self.since(start))

    def process(self) -> s.Process:
        start = self.peek().span
        name = self.expect_kind("name", "the name of a process").text
        while self.accept("."):
            name += "." + self.expect_kind("name", "a name").text
        return s.Process(name, self._arguments(), span=self.since(start))

    def _arguments(self) -> tuple[e.Expr, ...]:
        if not self.accept("("):
            return ()
        if self.at(")"):
            raise self.unexpected("an argument")
        return tuple(self.separated(self.expression, ")"))

    def _postfixed(self) -> e.Expr:
        start, node = self.peek().span, self._primary()
        for _ in range(_MOST_POSTFIXES):
            if self.accept("["):
                node = e.Index(node, self.expression(), span=start.to(self.expect("]").span))
            elif not self.accept("."):
                return node
            elif self.at("as") and self.second().text == "<":
                self.take()
                node = s.CastTo(node, self._in_angles(), span=self.since(start))
            else:
                name = self.expect_kind("name", "a name").text
                arguments = tuple(self.separated(self.expression, ")")) if self.accept("(") else None
                node = s.Dot(node, name, arguments, span=self.since(start))
        raise self.limits.refusal("schema_depth", "this chain of members", start)

    def _in_angles(self) -> s.Path:
        self.expect("<")
        path = self.type_name()
        if not self.peek().text.startswith(">"):
            raise self.unexpected("`>`")
        self.position = self.peek().span.start + 1
        return path

    def _primary(self) -> e.Expr:
        kind, text, span = self.peek()
        if text == "::" or (kind == "name" and self.second().text == "::"):
            path = self.path()
            if len(path.names) < 2:
                raise self.unexpected("`::`")
            return s.EnumValue(path.replace(names=path.names[:-1]), path.names[-1], span=path.span)
        if kind == "raw" or text == '"':
            return self._strings(span)
        if kind not in ("name", "integer", "float", "format") and text not in ("(", "["):
            hint = {"&": " (write `and` for `&&`)", "|": " (write `or` for `||`)"}.get(text, "")
            raise self.unexpected(f"a value{hint}")
        self.take()
        if kind == "integer":
            return e.Const(integer(text, _BASES.get(text[1:2].lower(), 10), span, self.limits), span=span)
        if kind == "float":
            return e.Const(float(text), span=span)
        if kind == "format":
            return self._interpolation(span)
        if text == "(":
            return self.expression().replace(span=span.to(self.expect(")").span))
        if text == "[":
            return e.Items(tuple(self.separated(self.expression, "]", trailing=True)), span=self.since(span))
        if text in ("sizeof", "bitsizeof") and self.at("<"):
            return s.SizeOfType(self._in_angles(), text == "bitsizeof", span=self.since(span))
        return e.Const(text == "true", span=span) if text in ("true", "false") else s.Name(text, span=span)

    def _strings(self, start: Span) -> e.Expr:
        """Literals that follow each other are one."""
        text = ""
        while self.peek().kind == "raw" or self.at('"'):
            if (token := self.take()).kind == "raw":
                text += token.text[1:-1]
            else:
                text += self._characters(_TEXT)
                self._close(token.span)
        return e.Const(text, span=self.since(start))

    def _interpolation(self, start: Span) -> e.Expr:
        pieces: list[e.Expr] = [e.Const(self._characters(_TEXT_OF_FORMAT), span=start)]
        while self.match(_BRACE):
            pieces.append(self.expression())
            self.expect("}")
            pieces.append(e.Const(self._characters(_TEXT_OF_FORMAT), span=start))
        self._close(start)
        return s.Interpolation(tuple(pieces), span=self.since(start))

    def _characters(self, plain: re.Pattern[str]) -> str:
        text = ""
        while found := self.match(plain):
            text += found[0]
            if not (escape := self.match(_ESCAPE)):
                break
            text += _ESCAPES[escape[1]] if escape[1] else chr(int(escape[2], 8) if escape[2] else int(escape[3], 16))
        return text

    def _close(self, start: Span) -> None:
        if self.position >= self._end:
            raise SchemaError("this text has no closing quote", Code.BAD_STRING, start)
        if not self.match(_QUOTE):
            raise SchemaError("there is no such escape", Code.BAD_STRING, Span(self.source, self.position, self._end))

"""The syntax of declarations, members and types. It raises `SchemaError` at the first fault."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.expr.nodes import Expr, Ref
from binschema.languages.delbin import tree
from binschema.languages.delbin.grammar import Expressions
from binschema.languages.delbin.tokens import Tokens
from binschema.limits import Limits


class Parser:
    def __init__(self, source: Source, limits: Limits) -> None:
        self.tokens = Tokens(source, limits)
        self.expressions = Expressions(self.tokens)
        self.expression = self.expressions.parse

    def file(self) -> tree.File:
        tokens = self.tokens
        endian: Literal["little", "big"] | None = None
        declarations: list[tree.Declaration] = []
        docs = tokens.docs()
        # Documentation at the top is the file's own, unless it touches a declaration that can have some.
        about = docs if tokens.at("@", "import") else docs[:-1]
        docs = docs[-1:]
        while not declarations or tokens.peek().kind != "end":
            if tokens.at("@"):
                is_late = any(isinstance(earlier, tree.Struct | tree.Bits) for earlier in declarations)
                endian = self._directive(is_misplaced=is_late or endian is not None)
            else:
                declarations.append(self._declaration(_joined(docs)))
            docs = tokens.docs()
        return tree.File(endian, tuple(declarations), _joined(about))

    def _directive(self, is_misplaced: bool) -> Literal["little", "big"]:
        tokens = self.tokens
        start = tokens.expect("@").span
        tokens.expect("endian")
        tokens.expect("=")
        order = tokens.accept("little", "big")
        if not order:
            raise tokens.unexpected("`little` or `big`")
        tokens.expect(";")
        if is_misplaced:
            message = "`@endian` may be set once, before the first struct; a struct can have `@endian(big)`"
            raise SchemaError(message, Code.BAD_SYNTAX, tokens.since(start))
        return "big" if order.text == "big" else "little"

    def _declaration(self, doc: str) -> tree.Declaration:
        tokens = self.tokens
        keyword = tokens.accept("struct", "bits", "enum", "const", "extern", "import")
        if not keyword:
            raise tokens.unexpected("`struct`, `bits`, `enum`, `const`, `extern` or `import`")
        if keyword.text == "import":
            return self._import()
        _, name, span = tokens.expect_kind("name", "a name")
        if keyword.text == "const":
            value = self._definition()
            return tree.Constant(name, _joined([doc, tokens.trailing_doc()]), value, span=span)
        if keyword.text == "extern":
            tokens.expect(";")
            return tree.Extern(name, doc, span=span)
        if keyword.text == "struct":
            parameters = tokens.separated(self._parameter, ")", trailing=True) if tokens.accept("(") else []
            attributes = self._attributes()
            return tree.Struct(name, doc, tuple(parameters), attributes, self._block(self._type), span=span)
        tokens.expect(":")
        _, base_name, base_span = tokens.expect_kind("name", "an integer type")
        base = tree.TypeName(base_name, span=base_span)
        if keyword.text == "bits":
            return tree.Bits(name, doc, base, self._attributes(), self._block(self._width), span=span)
        return tree.Enum(name, doc, base, self._enumerators(), span=span)

    def _import(self) -> tree.Import:
        tokens = self.tokens
        span = tokens.peek().span
        path = tokens.string("a file name in quotes")
        if isinstance(path, bytes):
            raise SchemaError("a file name must be text", Code.BAD_STRING, span)
        tokens.expect("as")
        name = tokens.expect_kind("name", "a name").text
        span = tokens.since(span)
        tokens.expect(";")
        return tree.Import(name, "", path, span=span)

    def _definition(self) -> Expr:
        self.tokens.expect("=")
        value = self.expression()
        self.tokens.expect(";")
        return value

    def _parameter(self) -> tree.Parameter:
        _, name, span = self.tokens.expect_kind("name", "a parameter's name")
        return tree.Parameter(name, span=span)

    def _enumerators(self) -> tuple[tree.Enumerator, ...]:
        tokens = self.tokens
        tokens.expect("{")
        found = []
        while not tokens.accept("}"):
            docs = tokens.docs()
            _, name, start = tokens.expect_kind("name", "a name")
            value = self.expression() if tokens.accept("=") else None
            span = tokens.since(start)
            if not (tokens.accept(",") or tokens.at("}")):
                raise tokens.unexpected("`,` or `}`")
            found.append(tree.Enumerator(name, value, _joined([*docs, tokens.trailing_doc()]), span=span))
        return tuple(found)

    def _attributes(self) -> tuple[tree.Attribute, ...]:
        tokens = self.tokens
        found = []
        while at := tokens.accept("@"):
            name = tokens.expect_kind("name", "an attribute's name").text
            found.append(tree.Attribute(name, self.expressions.arguments(), span=tokens.since(at.span)))
        return tuple(found)

    def _block(self, read_type: Callable[[], tree.TypeName | tree.ArrayOf]) -> tuple[tree.Member, ...]:
        tokens = self.tokens
        members = []
        with tokens:
            tokens.expect("{")
            while not tokens.accept("}"):
                members.append(self._member(read_type))
        return tuple(members)

    def _member(self, read_type: Callable[[], tree.TypeName | tree.ArrayOf]) -> tree.Member:
        tokens = self.tokens
        docs = tokens.docs()
        _, word, start = tokens.expect_kind("name", "a field's name or `}`")
        if tokens.accept(":"):
            type_, attributes = read_type(), self._attributes()
            value = self.expression() if tokens.accept("=") else None
            attributes += self._attributes()
            span = tokens.since(start)
            tokens.expect(";")
            return tree.Field(word, type_, attributes, value, _joined([*docs, tokens.trailing_doc()]), span=span)
        match word:
            case "let":
                name = tokens.expect_kind("name", "a name").text
                value, span = self._definition(), tokens.since(start)
                return tree.Let(name, value, _joined([*docs, tokens.trailing_doc()]), span=span)
            case "assert":
                test = self.expression()
                message = self.expression() if tokens.accept(",") else None
                span = tokens.since(start)
                tokens.expect(";")
                return tree.Assert(test, message, span=span)
            case "if":
                return self._if(start)
            case "switch":
                return self._switch(start)
        raise tokens.unexpected("`:`")

    def _if(self, start: Span) -> tree.Choice:
        tokens = self.tokens
        arms = [self._arm((self.expression(),), start)]
        while arms[-1].tests and tokens.at("else") and tokens.second().text != ":":
            start = tokens.take().span
            arms.append(self._arm((self.expression(),) if tokens.accept("if") else (), start))
        return tree.Choice(None, tuple(arms), span=arms[0].span)

    def _switch(self, start: Span) -> tree.Choice:
        tokens = self.tokens
        subject, span = self.expression(), tokens.since(start)
        tokens.expect("{")
        arms: list[tree.Arm] = []
        while not tokens.accept("}"):
            start = tokens.peek().span
            if arms and not arms[-1].tests and tokens.peek().kind != "end":
                raise SchemaError("no case can follow `_`, which matches all", Code.BAD_SYNTAX, start)
            if tokens.at("=>"):
                raise tokens.unexpected("a case")
            cases = tuple(tokens.separated(self.expression, "=>"))
            arms.append(self._arm(() if Ref("_") in cases else cases, start))
            tokens.accept(",")
        return tree.Choice(subject, tuple(arms), span=span)

    def _arm(self, tests: tuple[Expr, ...], start: Span) -> tree.Arm:
        span = self.tokens.since(start)
        return tree.Arm(tests, self._block(self._type), span=span)

    def _type(self) -> tree.TypeName | tree.ArrayOf:
        tokens = self.tokens
        start = tokens.peek().span
        if tokens.accept("["):
            with tokens:
                element = self._type()
            count = self.expression() if tokens.accept(";") else None
            tokens.expect("]")
            return tree.ArrayOf(element, count, span=tokens.since(start))
        name = tokens.expect_kind("name", "a type").text
        while tokens.accept("."):
            name += "." + tokens.expect_kind("name", "a type").text
        return tree.TypeName(name, self.expressions.arguments(), span=tokens.since(start))

    def _width(self) -> tree.TypeName | tree.ArrayOf:
        """A bit field's type: `e(4)`, or a width, which may start with a name too."""
        tokens = self.tokens
        before, start = tokens.position, tokens.peek().span
        width = self.expression()
        if not tokens.at("("):
            return tree.TypeName("", (width,), span=tokens.since(start))
        tokens.position = before
        return self._type()


def _joined(docs: list[str]) -> str:
    return "\n\n".join(filter(None, docs))

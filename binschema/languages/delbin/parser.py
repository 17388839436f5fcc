"""Parses declarations, members and types. After a syntax error it goes on with the next member or declaration."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from binschema.base.diagnostics import Diagnostics, FollowOn, GiveUp
from binschema.base.scanner import Token
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.expr.nodes import Expr, Ref
from binschema.languages.delbin import recovery, tree
from binschema.languages.delbin.grammar import Expressions
from binschema.languages.delbin.tokens import Tokens
from binschema.limits import Limits

_TypeReader = Callable[[], tree.TypeName | tree.ArrayOf]


class Parser:
    def __init__(self, source: Source, limits: Limits, diagnostics: Diagnostics) -> None:
        self.diagnostics = diagnostics
        self.skipped: list[Span] = []
        self.depth = 0
        """The braces that are open."""
        self.declaration_start = 0
        self.is_recovering = False
        """Whether this declaration has had a syntax error, so that its braces may be out of step."""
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
        while not (declarations or self.is_recovering) or tokens.peek().kind != "end":
            start, first, was_recovering = tokens.position, tokens.peek(), self.is_recovering
            self.is_recovering, self.depth, self.declaration_start = False, 0, start
            try:
                if tokens.at("@"):
                    is_late = any(isinstance(earlier, (tree.Struct, tree.Bits)) for earlier in declarations)
                    endian = self._directive(is_misplaced=is_late or endian is not None)
                else:
                    declarations.append(self._declaration(_joined(docs)))
            except SchemaError as error:
                is_stray = recovery.starts_member(tokens, first) or recovery.starts_arm(tokens, first)
                is_stray = (is_stray or first.text == "}") and not recovery.starts_declaration(tokens, first)
                is_noise = was_recovering and is_stray
                self.depth = 0
                skipped = self._skip(FollowOn(error) if is_noise else error, start)
                self.skipped += filter(None, [recovery.span_of(skipped)])
                if is_stray and declarations and isinstance(last := declarations[-1], (tree.Struct, tree.Bits)):
                    # A `}` too many has cut these members off.
                    declarations[-1] = last.replace(members=(*last.members, *_skipped_members(skipped)))
            docs = tokens.docs()
        return tree.File(endian, tuple(declarations), _joined(about), tuple(self.skipped))

    def _skip(self, error: SchemaError, start: int, separator: str = ";") -> list[Token]:
        """Report a syntax error, and move past the item at `start` that has it."""
        assert error.span
        error = recovery.unclosed_string(self.tokens, start, error.span.start) or error
        assert error.span
        is_noise = self.is_recovering and self.tokens.peek().kind == "end"
        self.diagnostics.report(FollowOn(error) if is_noise and error.code == Code.END_OF_TEXT else error)
        if error.span.text == "/*":
            raise GiveUp
        self.is_recovering = True
        return recovery.skip(self.tokens, start, error.span.start, self.depth, separator)

    def _lacks_closing_brace(self, error: SchemaError, start: int) -> bool:
        """Whether `error` means that the block should have ended at `start`. If so it is reported."""
        tokens, position = self.tokens, self.tokens.position
        tokens.position = start
        first = tokens.peek()
        is_outside = recovery.starts_declaration(tokens, first) or (
            self.depth > 1 and recovery.starts_arm(tokens, first)
        )
        if first.kind == "end" or (is_outside and not recovery.are_blocks_closed(tokens, self.depth)):
            if is_outside:
                error = tokens.unexpected("the `}` of the block above")
            self.diagnostics.report(FollowOn(error) if self.is_recovering else error)
            self.is_recovering = True
            self.depth -= 1
            return True
        tokens.position = position
        return False

    def _open(self) -> int:
        self.tokens.expect("{")
        self.depth += 1
        return self.depth

    def _close(self) -> bool:
        is_closed = self.tokens.accept("}") is not None
        self.depth -= is_closed
        return is_closed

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
        if tokens.peek().kind != "name":
            code = {"const": Code.FIELD, "extern": Code.FUNCTION}.get(keyword.text, Code.TYPE_NAME)
            self.diagnostics.excuse(code, Span(tokens.source, 0, len(tokens.source.text)))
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
        if keyword.text == "bits" and tokens.at("{", "@"):
            return tree.Bits(name, doc, None, self._attributes(), self._block(self._width), span=span)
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
        self._open()
        found = []
        while not self._close():
            start = tokens.position
            try:
                found.append(self._enumerator())
            except SchemaError as error:
                if self._lacks_closing_brace(error, start):
                    break
                names = [token.text for token in self._skip(error, start, ",") if token.kind == "name"]
                found += [tree.Enumerator(name, tree.Unreadable(), "") for name in names or ["?"]]
        return tuple(found)

    def _enumerator(self) -> tree.Enumerator:
        tokens = self.tokens
        docs = tokens.docs()
        _, name, start = tokens.expect_kind("name", "a name")
        value = self.expression() if tokens.accept("=") else None
        span = tokens.since(start)
        if not (tokens.accept(",") or tokens.at("}")):
            raise tokens.unexpected("`,` or `}`")
        return tree.Enumerator(name, value, _joined([*docs, tokens.trailing_doc()]), span=span)

    def _attributes(self) -> tuple[tree.Attribute, ...]:
        tokens = self.tokens
        found = []
        while at := tokens.accept("@"):
            name = tokens.expect_kind("name", "an attribute's name").text
            arguments = tokens.separated(self._argument, ")", trailing=True) if tokens.accept("(") else ()
            found.append(tree.Attribute(name, tuple(arguments), span=tokens.since(at.span)))
        return tuple(found)

    def _argument(self) -> Expr:
        """An attribute's argument, which may have a name."""
        tokens = self.tokens
        if tokens.peek().kind != "name" or tokens.second().text != "=":
            return self.expressions.parse()
        name, _ = tokens.take(), tokens.take()
        return tree.Option(name.text, self.expressions.parse(), span=name.span)

    def _block(self, read_type: _TypeReader) -> tuple[tree.Member, ...]:
        tokens = self.tokens
        members = []
        with tokens:
            depth = self._open()
            while not self._close():
                start, first = tokens.position, tokens.peek()
                try:
                    members.append(self._member(read_type))
                except SchemaError as error:
                    self.depth = depth
                    if self._lacks_closing_brace(error, start):
                        break
                    if first.kind != "name":
                        self.diagnostics.excuse(Code.FIELD, Span(tokens.source, self.declaration_start, start))
                    is_noise = self.is_recovering and recovery.starts_arm(tokens, first)
                    skipped = self._skip(FollowOn(error) if is_noise else error, start)
                    members += _skipped_members(skipped)
                    if recovery.starts_declaration(tokens, first):
                        self.skipped += filter(None, [recovery.span_of(skipped)])
        return tuple(members)

    def _member(self, read_type: _TypeReader) -> tree.Member:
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
            case "assert" | "require" as word:
                test = self.expression()
                message = self.expression() if tokens.accept(",") else None
                span = tokens.since(start)
                tokens.expect(";")
                return tree.Assert(test, message, word == "require", span=span)
            case "if":
                return self._if(start, read_type)
            case "switch":
                return self._switch(start, read_type)
        raise tokens.unexpected("`:`")

    def _if(self, start: Span, read_type: _TypeReader) -> tree.Choice:
        tokens = self.tokens
        arms = [self._arm((self.expression(),), start, read_type)]
        while arms[-1].tests and tokens.at("else") and tokens.second().text != ":":
            start = tokens.take().span
            arms.append(self._arm((self.expression(),) if tokens.accept("if") else (), start, read_type))
        return tree.Choice(None, tuple(arms), span=arms[0].span)

    def _switch(self, start: Span, read_type: _TypeReader) -> tree.Choice:
        tokens = self.tokens
        subject, span = self.expression(), tokens.since(start)
        self._open()
        arms: list[tree.Arm] = []
        while not self._close():
            start = tokens.peek().span
            if arms and not arms[-1].tests and tokens.peek().kind != "end":
                error = SchemaError("no case can follow `_`, which matches all", Code.BAD_SYNTAX, start)
                raise FollowOn(error) if self.is_recovering else error
            if tokens.at("=>"):
                raise tokens.unexpected("a case")
            cases = tuple(tokens.separated(self.expression, "=>"))
            arms.append(self._arm(() if Ref("_") in cases else cases, start, read_type))
            tokens.accept(",")
        return tree.Choice(subject, tuple(arms), span=span)

    def _arm(self, tests: tuple[Expr, ...], start: Span, read_type: _TypeReader) -> tree.Arm:
        span = self.tokens.since(start)
        return tree.Arm(tests, self._block(read_type), span=span)

    def _type(self) -> tree.TypeName | tree.ArrayOf:
        tokens = self.tokens
        start = tokens.peek().span
        if tokens.at("["):
            return self._array(self._type)
        name = tokens.expect_kind("name", "a type").text
        while tokens.accept("."):
            name += "." + tokens.expect_kind("name", "a type").text
        return tree.TypeName(name, self.expressions.arguments(), span=tokens.since(start))

    def _array(self, read_element: _TypeReader) -> tree.ArrayOf:
        tokens = self.tokens
        start = tokens.expect("[").span
        with tokens:
            element = read_element()
        count = self.expression() if tokens.accept(";") else None
        tokens.expect("]")
        return tree.ArrayOf(element, count, span=tokens.since(start))

    def _width(self) -> tree.TypeName | tree.ArrayOf:
        """A bit field's type: `e(4)`, an array, or a width, which may start with a name too."""
        tokens = self.tokens
        if tokens.at("["):
            return self._array(self._width)
        before, start = tokens.position, tokens.peek().span
        width = self.expression()
        if not tokens.at("("):
            return tree.TypeName("", (width,), span=tokens.since(start))
        tokens.position = before
        return self._type()


def _skipped_members(skipped: list[Token]) -> list[tree.Member]:
    span = recovery.span_of(skipped)
    return [tree.Skipped(name, tree.UNKNOWN, (), None, "", span=span) for name in recovery.member_names(skipped) or "?"]


def _joined(docs: list[str]) -> str:
    return "\n\n".join(filter(None, docs))

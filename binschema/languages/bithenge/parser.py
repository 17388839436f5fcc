"""Parses a Bithenge script. Transforms and parameters must be defined before use, so they are resolved here."""

from __future__ import annotations

from collections.abc import Callable

from binschema.base.node import Node, children, walk
from binschema.base.scanner import Lexicon, Scanner, Token, integer
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError, counted, suggestion
from binschema.expr.nodes import Attr, Const, Expr, Index
from binschema.expr.parser import ExpressionParser, Grammar, Infix
from binschema.languages.bithenge import syntax as s
from binschema.languages.bithenge.primitives import ARITY
from binschema.limits import Limits

_LONGEST_TOKEN = 256
_LINKS_PER_LEVEL = 3
_LEXICON = Lexicon(
    r"[ \f\n\r\t\v]+|#[^\n]*",
    keyword=r"(?:do|else|false|if|in|partial|repeat|struct|switch|transform|true|while)(?![A-Za-z0-9_])",
    name=r"[A-Za-z][A-Za-z0-9_]*",
    number=r"[0-9][A-Za-z0-9_]*",
    symbol=r"&&|\+\+|==|>=|//|<-|<=|!=|\|\||[-<>=+*%;:{}().,\[\]]",
)
_GRAMMAR = Grammar(
    {
        "&&": Infix(0, "and"),
        "||": Infix(0, "or"),
        "==": Infix(1, "=="),
        "!=": Infix(1, "!="),
        "<": Infix(2, "<"),
        "<=": Infix(2, "<="),
        ">": Infix(2, ">"),
        ">=": Infix(2, ">="),
        "+": Infix(3, "+"),
        "-": Infix(3, "-"),
        "++": Infix(3, s.Concatenation),
        "*": Infix(4, "*"),
        "//": Infix(4, "//"),
        "%": Infix(4, "%"),
    },
    prefix={},
)


def parse(source: Source, limits: Limits) -> s.Script:
    return _Parser(source, limits).script()


class _Parser:
    def __init__(self, source: Source, limits: Limits) -> None:
        self.scanner = Scanner(source, _LEXICON, limits)
        self.operators = ExpressionParser(self.scanner, _GRAMMAR, self.operand)
        self.definitions: list[s.NamedTransform] = []
        self.defined: dict[str, tuple[int, int]] = {}
        """Each name's index in `definitions`, and its number of parameters."""
        self.parameters: list[str] = []

    def script(self) -> s.Script:
        scanner = self.scanner
        text = scanner.source.text
        heading = text[: scanner.peek().span.start].strip().partition("\n\n")[0]
        while scanner.peek().kind != "end":
            self.definitions.append(self.definition())
        span = Span(scanner.source, 0, len(text))
        return s.Script(tuple(self.definitions), _comment_text(heading), span=span)

    def definition(self) -> s.NamedTransform:
        scanner = self.scanner
        doc = self.comment_above()
        start = scanner.expect("transform").span
        name = self.word("name", "the transform's name").text
        self.parameters = []
        if scanner.accept("("):
            scanner.separated(self.parameter, ")")
        self.defined[name] = len(self.definitions), len(self.parameters)
        scanner.expect("=")
        body = self.transform()
        scanner.expect(";")
        return s.NamedTransform(name, tuple(self.parameters), body, doc, span=scanner.since(start))

    def parameter(self) -> None:
        name = self.word("name", "a parameter's name")
        if name.text in self.parameters:
            raise SchemaError(f"there are two parameters called `{name.text}`", Code.REPEATED_NAME, name.span)
        self.parameters.append(name.text)

    # Transforms

    def transform(self) -> s.Transform:
        scanner = self.scanner
        with scanner:
            start = scanner.peek().span
            stages = [self.stage()]
            while scanner.accept("<-"):
                stages.append(self.stage())
                self.bound_chain(len(stages), start)
        return stages[0] if len(stages) == 1 else s.Chain(tuple(stages[::-1]), span=scanner.since(start))

    def stage(self) -> s.Transform:
        scanner = self.scanner
        start = scanner.peek().span
        if scanner.at("("):
            value = self.bracketed()
            reads_input = any(isinstance(node, s.Input) for node in walk(value))
            return s.ExpressionTransform(value, reads_input, span=scanner.since(start))
        if scanner.accept("struct"):
            return self.fields().replace(span=scanner.since(start))
        if scanner.at("if"):
            return self.conditional(self.braced, needs_else=True)
        if scanner.at("switch"):
            return self.switch(self.transform)
        if keyword := scanner.accept("partial", "repeat"):
            argument = self.bracketed() if scanner.at("(") else None
            kind = s.Partial if keyword.text == "partial" else s.Repeat
            return kind(argument, self.braced(), span=scanner.since(start))
        if scanner.accept("do"):
            body = self.braced()
            scanner.expect("while")
            return s.DoWhile(body, self.bracketed(), span=scanner.since(start))
        return self.invocation()

    def invocation(self) -> s.Transform:
        scanner = self.scanner
        token = self.word("name", "a transform")
        name = token.text
        if name not in self.defined and name not in ARITY:
            hint = suggestion(name, [*self.defined, *ARITY]) or "; a transform must be defined before its use"
            raise SchemaError(f"there is no transform `{name}`{hint}", Code.TYPE_NAME, token.span)
        arguments = tuple(scanner.separated(self.expression, ")")) if scanner.accept("(") else ()
        span = scanner.since(token.span)
        index, wanted = self.defined.get(name) or (None, ARITY[name])
        if len(arguments) != wanted:
            message = f"`{name}` takes {counted(wanted, 'argument')}, not {len(arguments)}"
            raise SchemaError(message, Code.ARGUMENT, span)
        return s.Builtin(name, arguments, span=span) if index is None else s.Invocation(index, arguments, span=span)

    def braced(self) -> s.Transform:
        self.scanner.expect("{")
        body = self.transform()
        self.scanner.expect("}")
        return body

    def conditional(self, branch: Callable[[], s.Transform], *, needs_else: bool) -> s.Choice:
        scanner = self.scanner
        start = scanner.expect("if").span
        then = s.SwitchCase(self.bracketed(), branch(), span=scanner.since(start))
        otherwise: s.Transform = s.Struct((), span=then.span)
        if needs_else or scanner.at("else"):
            scanner.expect("else")
            otherwise = branch()
        return s.Choice(None, (then, s.SwitchCase(None, otherwise, span=otherwise.span)), span=scanner.since(start))

    def switch(self, branch: Callable[[], s.Transform]) -> s.Choice:
        scanner = self.scanner
        start = scanner.expect("switch").span
        subject = self.bracketed()
        scanner.expect("{")
        cases: list[s.SwitchCase] = []
        while not scanner.accept("}"):
            first = scanner.peek().span
            test = None if scanner.accept("else") else self.expression()
            scanner.expect(":")
            case = s.SwitchCase(test, branch(), span=scanner.since(first))
            scanner.expect(";")
            # Nothing after an `else` can be reached.
            if not cases or cases[-1].test is not None:
                cases.append(case)
        return s.Choice(subject, tuple(cases), span=scanner.since(start))

    def fields(self) -> s.Struct:
        scanner = self.scanner
        start = scanner.expect("{").span
        fields = []
        while not scanner.accept("}"):
            fields.append(self.field())
        return s.Struct(tuple(fields), span=scanner.since(start))

    def field(self) -> s.StructField:
        scanner = self.scanner
        start = scanner.peek().span
        if scanner.at("if", "switch"):
            with scanner:
                is_if = scanner.at("if")
                choice = self.conditional(self.fields, needs_else=False) if is_if else self.switch(self.fields)
            return s.StructField(None, choice, span=choice.span)
        if not scanner.at(".", "<-"):
            raise scanner.unexpected("`.name <-`, `<-`, `if`, `switch` or `}`")
        above = self.comment_above()
        name = self.member_name() if scanner.accept(".") else None
        scanner.expect("<-")
        transform = self.transform()
        span = scanner.since(start)
        scanner.expect(";")
        beside = self.gap().partition("\n")[0]
        return s.StructField(name, transform, _comment_text(beside) or above, span=span)

    # Expressions

    def expression(self) -> Expr:
        start = self.scanner.peek().span
        value = self.operators.parse()
        first: Node = value
        links = 0
        while operands := children(first):
            first, links = operands[0], links + 1
        self.bound_chain(links, start)
        return value

    def bound_chain(self, links: int, span: Span) -> None:
        """Refuse a very long chain of operators or compositions, which later passes would recurse into."""
        limits = self.scanner.limits
        if links > limits.schema_depth * _LINKS_PER_LEVEL:
            raise limits.refusal("schema_depth", "the nesting of this long chain", span)

    def bracketed(self) -> Expr:
        self.scanner.expect("(")
        value = self.expression()
        self.scanner.expect(")")
        return value

    def operand(self) -> Expr:
        scanner = self.scanner
        start = scanner.peek().span
        value = self.term()
        while token := scanner.accept(".", "["):
            if token.text == ".":
                value = Attr(value, self.member_name(), span=scanner.since(start))
                continue
            index = self.expression()
            separator = scanner.accept(":", ",")
            is_length = separator is not None and separator.text == ","
            limit = self.expression() if is_length or (separator and not scanner.at("]")) else None
            scanner.expect("]")
            span = scanner.since(start)
            if separator:
                value = s.Subblob(value, index, limit, is_length, span=span)
            else:
                value = Index(value, index, span=span)
        return value

    def term(self) -> Expr:
        scanner = self.scanner
        token = scanner.peek()
        if token.text == "(":
            return self.bracketed()
        if scanner.accept("true", "false"):
            return Const(token.text == "true", span=token.span)
        if scanner.accept("in"):
            return s.Input(span=token.span)
        if scanner.accept("."):
            return s.ScopeMember(self.member_name(), span=scanner.since(token.span))
        if token.kind == "number":
            if not self.word("number", "a number").text.isdigit():
                message = f"`{token.text[:40]}` is not a number: Bithenge has only decimal digits"
                raise SchemaError(message, Code.BAD_NUMBER, token.span)
            return Const(integer(token.text, 10, token.span, scanner.limits), span=token.span)
        if token.text == "-":
            raise SchemaError("Bithenge has no sign: subtract from 0, as in `0 - 1`", Code.SYNTAX, token.span)
        name = self.word("name", "an expression").text
        if name not in self.parameters:
            hint = suggestion(name, self.parameters) or f"; a member is written `.{name}`"
            raise SchemaError(f"there is no parameter `{name}`{hint}", Code.VARIABLE, token.span)
        return s.ParameterRef(name, span=token.span)

    # Words and comments

    def member_name(self) -> str:
        return self.word("name", "a member's name").text

    def word(self, kind: str, wanted: str) -> Token:
        token = self.scanner.expect_kind(kind, wanted)
        if len(token.text) > _LONGEST_TOKEN:
            raise SchemaError(f"a token may have at most {_LONGEST_TOKEN} characters", Code.SYNTAX, token.span)
        return token

    def gap(self) -> str:
        """The white space and comments before the next token."""
        return self.scanner.source.text[self.scanner.position : self.scanner.peek().span.start]

    def comment_above(self) -> str:
        """The comment lines that stand directly above the next token."""
        lines = self.gap().split("\n")[1 if self.scanner.position else 0 : -1]
        blank = max((number for number, line in enumerate(lines) if not line.strip()), default=-1)
        return _comment_text("\n".join(lines[blank + 1 :]))


def _comment_text(comments: str) -> str:
    return "\n".join(line.strip().lstrip("#").strip() for line in comments.split("\n")).strip()

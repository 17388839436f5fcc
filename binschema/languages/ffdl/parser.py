"""Parses statements and blocks. A block with an array of counts or types is expanded to the equivalent `{...}`."""

from __future__ import annotations

import re

from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.expression_parser import FfdlExpressionParser
from binschema.languages.ffdl.label_parser import LabelParser, scan_labels
from binschema.languages.ffdl.sentence_parser import SentenceDraft, SentenceParser
from binschema.languages.ffdl.tokens import FfdlScanner, unescape
from binschema.limits import Limits

_DIRECTIVES = ("import", "export", "require", "def", "deflabel")
# Published descriptions spell it in four ways, and to ignore one would swap bytes silently.
_ENDIANNESS = r"e[nd]+ian[nes]*"


def parse(source: Source, limits: Limits) -> tuple[s.Statement, ...]:
    return _Parser(FfdlScanner(source, limits)).statements("")


def leading_comment(text: str) -> str:
    """The comment that a description opens with."""
    found = re.match(r"(?s)\s*(?:((?:#[^\n]*\n?[ \t]*)+)|/\*(.*?)\*/|\[#([^][]*)\](?!\s*[<{]))", text)
    lines = found[found.lastindex or 0].splitlines() if found else []
    return "\n".join(line.strip().lstrip("#*").strip() for line in lines).strip()


class _Parser:
    def __init__(self, tokens: FfdlScanner) -> None:
        self.tokens = tokens
        self.expressions = FfdlExpressionParser(tokens)

    def statements(self, closing: str) -> tuple[s.Statement, ...]:
        tokens = self.tokens
        found: list[s.Statement] = []
        while not tokens.at(closing, ""):
            if not tokens.accept(";") and not self._skip_comment():
                found += self._statement(top=not closing)
        return tuple(found)

    def _body(self) -> tuple[s.Statement, ...]:
        with self.tokens:
            if not self.tokens.accept("{"):
                return tuple(self._statement(top=False))
            body = self.statements("}")
        self.tokens.expect("}")
        return body

    def _statement(self, *, top: bool) -> list[s.Statement]:
        tokens = self.tokens
        start = tokens.peek()
        if start.text in ("fun", "import", "export", "require") and not top:
            raise SchemaError(f"`{start.text}` cannot stand inside braces", Code.SYNTAX, start.span)
        if start.text in _DIRECTIVES:
            return self._directives()
        match start.text:
            case "[" | "{":
                return [self._sentence()]
            case "if":
                statement: s.Statement = self._choice()
            case "for":
                statement = self._for()
            case "while":
                statement = s.While((), self._condition(), (), self._body(), self._labels())
            case "goto":
                statement = s.Goto(self._condition(), self._body(), self._labels())
            case "fun":
                statement = self._fun()
            case _:
                statement = self._simple().replace(span=tokens.since(start.span))
                self._end()
                return [statement]
        return [statement.replace(span=tokens.since(start.span))]

    def _simple(self) -> s.Statement:
        tokens, expressions = self.tokens, self.expressions
        if word := tokens.accept("break", "continue"):
            return s.Jump(word.text)
        if word := tokens.accept("return"):
            return s.ReturnStatement(e.Const(None, span=word.span) if self._at_end() else expressions.statement())
        if tokens.accept("assert"):
            test = expressions.plain()
            if isinstance(test, e.Items) and test.form == "tuple" and len(test.items) == 2:
                return s.Assertion(*test.items)
            return s.Assertion(test, expressions.plain() if tokens.accept(",") else None)
        if tokens.accept("raise"):
            match message := None if self._at_end() else expressions.plain():
                case s.Apply(s.Name(name), (text,)) if name.endswith(("Exception", "Error")):
                    message = text
            return s.Assertion(None, message)
        return s.Evaluate(expressions.statement())

    def _at_end(self) -> bool:
        return self.tokens.at(";", "}", "") or self.tokens.on_new_line()

    def _end(self) -> None:
        if not self._at_end():
            raise self.tokens.unexpected("`;` or the end of the line")
        self.tokens.accept(";")

    def _condition(self) -> e.Expr:
        """A keyword, and the expression in brackets after it."""
        self.tokens.take()
        return self.expressions.bracketed("(", self.expressions.single, ")")

    def _labels(self) -> s.BlockLabels:
        return LabelParser(scan_labels(self.tokens), SentenceDraft(), self.tokens.limits).read()

    def _choice(self) -> s.Choice:
        tokens = self.tokens
        branches: list[s.Branch] = []
        while not branches or (branches[-1].test and tokens.at("elif", "else")):
            start = tokens.peek().span
            last = tokens.accept("else") and not tokens.at("if")
            test = None if last else self._condition()
            branches.append(s.Branch(test, self._body(), self._labels(), span=tokens.since(start)))
            while self._skip_comment():
                pass
        return s.Choice(tuple(branches))

    def _for(self) -> s.Statement:
        tokens, expressions = self.tokens, self.expressions
        word = tokens.take()
        if not tokens.at("("):
            raise tokens.unexpected("`(`")
        c_style = ";" in tokens.ahead_in_brackets(tokens.position)[0]
        tokens.take()
        if c_style:
            start = tuple(tokens.separated(expressions.single, ";"))
            test = e.Const(True, span=word.span) if tokens.at(";") else expressions.single()
            tokens.expect(";")
            step = tuple(tokens.separated(expressions.single, ")"))
            return s.While(start, test, step, self._body(), self._labels())
        target = expressions.targets()
        tokens.expect("in")
        source = expressions.plain()
        tokens.expect(")")
        return s.ForEach(target, source, self._body(), self._labels())

    def _fun(self) -> s.Fun:
        tokens, expressions = self.tokens, self.expressions
        seen: set[str] = set()

        def parameter() -> s.FunParameter:
            span = tokens.peek().span
            name = expressions.name("a parameter's name")
            if name in seen:
                raise SchemaError(f"there are two parameters called `{name}`", Code.REPEATED_NAME, span)
            seen.add(name)
            return s.FunParameter(name, expressions.plain() if tokens.accept("=") else None, span=span)

        tokens.take()
        name = expressions.name("a function's name")
        tokens.expect("(")
        return s.Fun(name, tuple(tokens.separated(parameter, ")", trailing=True)), self._body())

    def _directives(self) -> list[s.Statement]:
        tokens = self.tokens
        word = tokens.take()
        found: list[s.Statement] = []
        if word.text in ("def", "deflabel"):
            name = tokens.expect_kind("name", "a name").text
            name = "endianness" if re.fullmatch(_ENDIANNESS, name) else name
            tokens.accept("=")
            words = []
            while not self._at_end() or tokens.peek().kind == "string":
                words.append(self._word())
            found.append(s.Directive(word.text, name, " ".join(words), span=tokens.since(word.span)))
        while word.text not in ("def", "deflabel") and (not found or tokens.accept(",")):
            if self._at_end():
                raise tokens.unexpected(f"a name after `{word.text}`")
            found.append(s.Directive(word.text, self._word(), span=tokens.since(word.span)))
        self._end()
        return found

    def _word(self) -> str:
        """A string, or an unquoted name such as `notes-2.txt`."""
        tokens = self.tokens
        if tokens.peek().kind == "string":
            return unescape(tokens.take().text[1:-1])
        start = tokens.take().span
        tokens.match(re.compile(r"[^\s;,#}]*"))
        return tokens.since(start).text

    def _skip_comment(self) -> bool:
        """Pass over `[# ... ]`, and over the rest of the sentence if it has one."""
        tokens = self.tokens
        text, start = tokens.source.text, tokens.peek().span
        if not re.compile(r"\[[ \t]*#").match(text, start.start):
            return False
        depth = 0
        for bracket in re.compile(r"[][]").finditer(text, start.start):
            depth += 1 if bracket[0] == "[" else -1
            if not depth:
                tokens.position = bracket.end()
                break
        else:
            raise SchemaError("this comment is never closed", Code.END_OF_TEXT, start)
        if tokens.accept("<"):
            while not tokens.at(">", ""):
                tokens.skip_brackets() if tokens.at("(", "[", "{") else tokens.take()
            tokens.expect(">")
        elif tokens.at("{") and text.count("\n", tokens.position, tokens.peek().span.start) < 2:
            self._body()
        scan_labels(tokens)
        return True

    def _sentence(self) -> s.Block:
        tokens, draft = self.tokens, SentenceDraft()
        start = tokens.peek().span
        parts = SentenceParser(tokens, draft)
        if tokens.at("{"):
            draft.count = _one(start)
        else:
            parts.expressions.bracketed("[", parts.count_part, "]")
            draft.count = draft.count and draft.count.replace(span=tokens.since(start))
        if tokens.at("{"):
            draft.body = self._body()
        elif tokens.accept("<"):
            parts.element_part()
            tokens.expect(">")
        else:
            raise tokens.unexpected("`<` or `{` after the count")
        labels = LabelParser(scan_labels(tokens), draft, tokens.limits).read()
        return _block(draft, labels, tokens.since(start))


def _one(span: Span) -> s.Pattern:
    return s.Exactly(e.Const(1, span=span), span=span)


def _block(draft: SentenceDraft, labels: s.BlockLabels, span: Span) -> s.Block:
    count = draft.count
    if count is None:
        raise SchemaError("this block needs a count, in `[...]` or in a label", Code.LENGTH, span)
    if draft.body is None and not draft.types:
        raise SchemaError("this block needs an element type, in `<...>` or in a label", Code.TYPE_NAME, span)
    if isinstance(count, s.Each) or len(draft.types) > 1:
        return _array_form(draft, count, labels, span)
    if len(draft.counters) > 1 or any(part is not None for part, _ in (*draft.assertions, *draft.bindings)):
        raise SchemaError("an array of names or selectors needs an array of counts", Code.LENGTH, span)
    return s.Block(
        count,
        draft.types[0] if draft.types else None,
        draft.body or (),
        draft.unit,
        next(iter(draft.counters), None),
        tuple(assertion for _, assertion in draft.assertions),
        tuple(binding for _, binding in draft.bindings),
        labels,
        span=span,
    )


def _array_form(draft: SentenceDraft, count: s.Pattern, labels: s.BlockLabels, span: Span) -> s.Block:
    """`[[1, 2]]<[int, char]>` is `[1]{ [1]<int> [2]<char> }`; `[2]<[int, char]>` is two pairs."""
    counts = count.items if isinstance(count, s.Each) else (_one(span),) * len(draft.types)
    types = draft.types * len(counts) if len(draft.types) == 1 else draft.types
    if len(types) != len(counts) or not counts or any(isinstance(item, s.Each) for item in counts):
        raise SchemaError("an array of counts needs one plain count for each element type", Code.LENGTH, span)
    assertions = [placed for part, assertion in draft.assertions for placed in _spread(part, assertion, len(types))]
    counters = draft.counters if len(draft.counters) > 1 else []
    numbers = [part for part, _ in (*assertions, *draft.bindings) if part is not None]
    if len(counters) not in (0, len(types)) or not all(0 <= part < len(types) for part in numbers):
        raise SchemaError(f"the names and values do not match this block's {len(types)} parts", Code.LENGTH, span)
    body = tuple(
        s.Block(
            counts[index],
            type_,
            unit=draft.unit if isinstance(count, s.Each) else "elements",
            counter=counters[index] if counters else None,
            assertions=tuple(assertion for part, assertion in assertions if part == index),
            bindings=tuple(binding for part, binding in draft.bindings if part == index),
            labels=s.BlockLabels(encoding=labels.encoding if type_ in ("char", "byte", "string") else None),
            span=span,
        )
        for index, type_ in enumerate(types)
    )
    whole = s.Block(_one(span), None, body) if isinstance(count, s.Each) else s.Block(count, None, body, draft.unit)
    return whole.replace(
        counter=None if counters else next(iter(draft.counters), None),
        bindings=tuple(binding for part, binding in draft.bindings if part is None),
        labels=labels,
        span=span,
    )


def _spread(part: int | None, assertion: s.BlockAssertion, parts: int) -> list[tuple[int, s.BlockAssertion]]:
    """Distribute an assertion on an array-form block over its parts. Returns (part number, assertion) pairs."""
    if part is not None:
        return [(part, assertion)]
    whole = assertion.replace(selector=e.This(span=assertion.span))
    match assertion:
        case s.BlockAssertion(e.Index(_, index)) if (number := constant(index)) is not None:
            return [(number, whole)]
        case s.BlockAssertion(e.This(), s.Each(items)):
            return [(index, assertion.replace(pattern=item)) for index, item in enumerate(items)]
    return [(index, assertion) for index in range(parts)]

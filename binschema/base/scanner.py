"""The scanner that every parser is written on.

Tokens are read on demand from a position in the text, so a language whose tokens depend on context can
step outside its lexicon with `match`, and a parser can back up by assigning to `position`.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.limits import Limits

_new = tuple.__new__


class Token(NamedTuple):
    """`kind` is a name from the lexicon, "end" after the last token, or "stray" for any other character."""

    kind: str
    text: str
    span: Span


class Lexicon:
    """A language's tokens: the pattern of what lies between them, then a pattern for each kind, in order."""

    def __init__(self, skip: str, **kinds: str) -> None:
        choices = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in kinds.items())
        self.pattern = re.compile(rf"(?:{skip})*+(?:{choices}|(?P<end>\Z)|(?P<stray>(?s:.)))")


class Scanner:
    """A position in a source. `position` is the end of what has been taken."""

    def __init__(self, source: Source, lexicon: Lexicon, limits: Limits) -> None:
        self.source = source
        self.limits = limits
        self.position = 0
        self._match = lexicon.pattern.match
        self._depth = 0
        self._peeked_at = -1
        self._peeked: Token

    def peek(self) -> Token:
        """The next token, left in place."""
        if self._peeked_at != self.position:
            self._peeked = self.token_at(self.position)
            self._peeked_at = self.position
        return self._peeked

    def token_at(self, position: int) -> Token:
        """The first token at or after `position`."""
        found = self._match(self.source.text, position)
        assert found and found.lastgroup
        kind = found.lastgroup
        # A named tuple's own constructor is Python code, and this runs for every token.
        return _new(Token, (kind, found[kind], _new(Span, (self.source, found.start(kind), found.end()))))

    def second(self) -> Token:
        """The token after the next."""
        return self.token_at(self.peek().span.end)

    def take(self) -> Token:
        token = self.peek()
        self.position = token.span.end
        return token

    def at(self, *texts: str) -> bool:
        return self.peek().text in texts

    def accept(self, *texts: str) -> Token | None:
        """Take the next token if it is one of `texts`."""
        return self.take() if self.peek().text in texts else None

    def expect(self, text: str) -> Token:
        if self.peek().text != text:
            raise self.unexpected(f"`{text}`")
        return self.take()

    def expect_kind(self, kind: str, wanted: str) -> Token:
        """Take a token of `kind`; `wanted` describes it in the error, as in "a field name"."""
        if self.peek().kind != kind:
            raise self.unexpected(wanted)
        return self.take()

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Take what `pattern` matches exactly at the position, whatever the lexicon says."""
        found = pattern.match(self.source.text, self.position)
        if found:
            self.position = found.end()
        return found

    def separated[T](self, item: Callable[[], T], closing: str, *, trailing: bool = False) -> list[T]:
        """Items with commas between them, and the `closing` token. `trailing` allows a last comma."""
        items: list[T] = []
        if not self.at(closing):
            items.append(item())
            while self.accept(",") and not (trailing and self.at(closing)):
                items.append(item())
        self.expect(closing)
        return items

    def since(self, start: Span) -> Span:
        """From `start` to the end of what has been taken."""
        return Span(self.source, start.start, self.position)

    def unexpected(self, wanted: str) -> SchemaError:
        """The error for finding the next token where `wanted` should be."""
        token = self.peek()
        if token.kind == "end":
            return SchemaError(f"expected {wanted}, but the text ends", Code.END_OF_TEXT, token.span)
        found = "the end of the line" if token.text.startswith("\n") else f"`{token.text[:40]}`"
        return SchemaError(f"expected {wanted}, found {found}", Code.SYNTAX, token.span)

    def __enter__(self) -> None:
        """`with scanner:` goes around each step of a parser's recursion, to bound it."""
        self._depth += 1
        if self._depth > self.limits.schema_depth:
            self._depth -= 1
            raise self.limits.refusal("schema_depth", "this nesting", self.peek().span)

    def __exit__(self, *_: object) -> None:
        self._depth -= 1


def integer(digits: str, base: int, span: Span, limits: Limits) -> int:
    """The value of a literal's digits, which may hold `_` and the base's prefix."""
    digits = digits.replace("_", "")
    # Python refuses to convert longer decimals, as the time is quadratic.
    if base == 10 and len(digits) > 4300:
        raise SchemaError("a decimal number may have at most 4300 digits", Code.BAD_NUMBER, span)
    try:
        value = int(digits, base)
    except ValueError:
        raise SchemaError(f"`{span.text[:40]}` is not a number", Code.BAD_NUMBER, span) from None
    if value.bit_length() > limits.integer_bits:
        raise limits.refusal("integer_bits", "this number", span)
    return value

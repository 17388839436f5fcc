"""FFDL's tokens, and the values of its literals."""

from __future__ import annotations

import re
from functools import cache, partial

from binschema.base.scanner import Lexicon, Scanner, Token, integer
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.limits import Limits

_ESCAPES = dict(zip("abfnrtv\\'\"\n", [*"\a\b\f\n\r\t\v\\'\"", ""], strict=True))
_ESCAPE = r"(?s)\\(?:([0-7]{1,3})|x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4})|(.))"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@cache
def _lexicon() -> Lexicon:
    return Lexicon(
        r"\s+|#[^\n]*|/\*(?s:.*?)\*/",
        not_in=r"not\s+in\b",
        name=r"[^\W\d]\w*",
        real=r"(?:\d+\.\d*|\.\d+)(?:[eE][-+]?\d+)?|\d+[eE][-+]?\d+",
        number=r"\d\w*",
        string=r""""(?:[^"\\]|\\(?s:.))*+"|'(?:[^'\\\n]|\\.)*+'""",
        unclosed=r"""["']|/\*""",
        symbol=r"\+\+|--|&&|\|\||(?:\*\*|//|<<|>>|[-+*/%&|^<>=!])=?|[][(){},;:.?~]",
    )


class FfdlScanner(Scanner):
    """A scanner over a description, or over the `region` of it that is a label's value."""

    def __init__(self, source: Source, limits: Limits, region: Span | None = None) -> None:
        super().__init__(source, _lexicon(), limits)
        if region:
            self.position = region.start
            self._match = partial(self._match, endpos=region.end)

    def token_at(self, position: int) -> Token:
        token = super().token_at(position)
        if token.kind == "unclosed":
            what = "comment" if token.text == "/*" else "string"
            raise SchemaError(f"this {what} is never closed", Code.END_OF_TEXT, token.span)
        return token._replace(text="not in") if token.kind == "not_in" else token

    def on_new_line(self) -> bool:
        """Whether a line ends before the next token."""
        return self.source.text.find("\n", self.position, self.peek().span.start) >= 0

    def skip_brackets(self) -> list[Token]:
        """Pass over the bracket at the position and what it holds. Gives the tokens directly inside it."""
        opening = self.take()
        waiting, direct = [_CLOSERS[opening.text]], []
        while waiting:
            token = self.take()
            if token.kind == "end":
                raise SchemaError(f"this `{opening.text}` is never closed", Code.END_OF_TEXT, opening.span)
            if token.text in _CLOSERS:
                waiting.append(_CLOSERS[token.text])
                if len(waiting) > self.limits.schema_depth:
                    raise self.limits.refusal("schema_depth", "this nesting", token.span)
            elif token.text == waiting[-1]:
                waiting.pop()
            elif len(waiting) == 1:
                direct.append(token)
        return direct

    def ahead_in_brackets(self, position: int) -> tuple[list[str], Token]:
        """The tokens directly inside the bracket at `position`, and the one after it. Takes nothing."""
        saved, self.position = self.position, position
        found = [token.text for token in self.skip_brackets()], self.peek()
        self.position = saved
        return found


def number_value(token: Token, limits: Limits) -> int:
    text = token.text.lower()
    if text[:2] in ("0x", "0b", "0o"):
        return integer(text, 0, token.span, limits)
    if text.startswith("0") and len(text.lstrip("0")) > 1 and text.isdigit():
        message = f"`{text[:40]}` is octal in C and refused by Python; drop the zero, or write `0o`"
        raise SchemaError(message, Code.BAD_NUMBER, token.span)
    return integer(text, 10, token.span, limits)


def unescape(text: str) -> str:
    """`text` with C's escapes replaced. An unknown one keeps its backslash, as in Python."""

    def replace(found: re.Match[str]) -> str:
        if found[4] is not None:
            return _ESCAPES.get(found[4], found[0])
        return chr(int(found[1], 8) if found[1] else int(found[2] or found[3], 16))

    return re.sub(_ESCAPE, replace, text) if "\\" in text else text

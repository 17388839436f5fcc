"""Emboss's tokens, lines and indentation."""

from __future__ import annotations

import re

from binschema.base.scanner import Lexicon, Scanner, Token
from binschema.base.source import Source
from binschema.errors import Code, SchemaError
from binschema.limits import Limits

_ENDS = r"(?![\w$])"
_KEYWORD = rf"(?:struct|bits|enum|external|import|as|if|let|true|false){_ENDS}"
SNAKE = rf"(?!{_KEYWORD}|emboss_reserved)[a-z][a-z_0-9]*+{_ENDS}"
CAMEL = rf"(?!EmbossReserved)[A-Z][A-Z0-9]*+[a-z][a-zA-Z0-9]*+{_ENDS}"
SHOUTY = rf"(?!EMBOSS_RESERVED)[A-Z][0-9]*+[A-Z_][A-Z_0-9]*+{_ENDS}"
_LEXICON = Lexicon(
    r"[^\S\n]++|#.*",
    snake=SNAKE,
    keyword=_KEYWORD,
    doc=r"--.*",
    symbol=r"[=!<>]=|&&|\|\||[][():=+*.?<>,-]",
    number=r"[0-9][\w$]*",
    camel=CAMEL,
    shouty=SHOUTY,
    builtin=r"\$[\w$]*",
    word=r"[\w$]+",
    string=r'"(?:[^"\n\\]|\\[n\\"])*+"',
    newline=r"\n",
)
# The rest of a line, any lines that hold only a comment or nothing, and the indentation that follows.
_GAP = r"(?:[^\S\n]*+(?:#.*)?+\n)*+(?:[^\S\n]*+(?:#.*)?+(?P<end>\Z)|(?P<indent>[^\S\n]*+))"
_FIRST_LINE = re.compile(_GAP)
_NEXT_LINE = re.compile(rf"(?=[^\S\n]*+(?:[#\n]|\Z)){_GAP}")
_LINE_START = re.compile(r"\n([^\S\n]*+)[^#\n]")
_STYLES = {
    "snake": "in snake_case",
    "camel": "in CamelCase, with a lower-case letter and no underscore",
    "shouty": "in SHOUTY_CASE, with a second letter or an underscore",
}
_WORDS = frozenset({"snake", "camel", "shouty", "word"})


class Lines(Scanner):
    """A scanner that tracks indentation. `level` counts the blocks around the current line; -1 after the last."""

    def __init__(self, source: Source, limits: Limits) -> None:
        super().__init__(source, _LEXICON, limits)
        self.level = 0
        self._indents = [""]
        self.at_next_line(_FIRST_LINE)

    def end_line(self) -> None:
        if not self.at_next_line():
            raise self.unexpected("the end of the line")

    def at_next_line(self, gap: re.Pattern[str] = _NEXT_LINE) -> bool:
        """If this line has no more tokens, move to the next one that has."""
        found = self.match(gap)
        if found is None:
            return False
        indent, indents = found["indent"], self._indents
        if indent is None:
            self.level = -1
            return True
        if indent in indents:
            del indents[indents.index(indent) + 1 :]
        elif indent.startswith(indents[-1]):
            indents.append(indent)
        else:
            mixed = len(set(indent + indents[-1])) > 1
            cause = "; tabs and spaces are not interchangeable" if mixed else ""
            message = f"this line's indentation matches no enclosing block{cause}"
            raise SchemaError(message, Code.SYNTAX, self.peek().span)
        self.level = len(indents) - 1
        return True

    def skip_item(self, start: int, level: int) -> str:
        """Move from the line at `start` to the next one at `level` or further out, and return the text between."""
        text, indents = self.source.text, self._indents[: level + 1]
        later = (line for line in _LINE_START.finditer(text, start) if line[1] in indents)
        self.position = next((line.start() for line in later), len(text))
        self._indents = indents
        self.at_next_line()
        return text[start : self.position]

    def within(self, level: int) -> bool:
        """Whether the current line belongs to the block at `level`."""
        if self.level > level:
            raise SchemaError("this line is indented too far", Code.SYNTAX, self.peek().span)
        return self.level == level

    def starts_with(self, text: str) -> bool:
        """Whether the line starts with `text`. This is cheaper than scanning its first token."""
        return self.source.text.startswith(text, self.position)

    def name(self, style: str, wanted: str) -> Token:
        """Take a name written in `style`: "snake", "camel" or "shouty". `wanted` describes it in the error."""
        token = self.peek()
        if token.kind == style:
            self.position = token.span.end
            return token
        if token.text.lower().replace("_", "").startswith("embossreserved") or token.kind == "keyword":
            message = f"expected {wanted}, but `{token.text[:40]}` is reserved"
            raise SchemaError(message, Code.SYNTAX, token.span)
        raise self.unexpected(f"{wanted} {_STYLES[style]}" if token.kind in _WORDS else wanted)

    def string(self) -> str:
        token = self.peek()
        if token.text == '"':
            message = r"a string must end on its line, and its only escapes are \n, \\ and \""
            raise SchemaError(message, Code.BAD_STRING, token.span)
        text = self.expect_kind("string", "a string").text[1:-1]
        return re.sub(r"\\(.)", lambda escape: "\n" if escape[1] == "n" else escape[1], text)

    def doc(self) -> str:
        """The text of the documentation token that comes next."""
        token = self.take()
        if token.text[2:3] not in ("", " ", "\N{NO-BREAK SPACE}"):
            raise SchemaError("documentation needs a space after `--`", Code.SYNTAX, token.span)
        return token.text[3:].rstrip()

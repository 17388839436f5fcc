"""Reads Normand's tokens. A character's meaning depends on the item it is in, so the parser asks for each kind.

White space is skipped only on request, because that decides the column of an error.
"""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Callable
from functools import cache
from keyword import iskeyword

from binschema.base.scanner import Lexicon, Scanner, integer
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError, SchemaWarning
from binschema.limits import Limits

COMMENT = r"#[^#\n]*+#?"
HEX_DIGIT = r"[0-9a-fA-F]"
NAME = r"[A-Za-z_][A-Za-z0-9_]*"
BLANK = rf"(?:\s++|{COMMENT})*+"
FILLER = rf"(?:[\s&,\-./:;=?\\_|]++|{COMMENT})*+"
_INTEGER = (
    rf"(?:0[xX](?P<hex>{HEX_DIGIT}+)|(?P<hex_>{HEX_DIGIT}++)[hH]|0[oO](?P<oct>[0-7]+)|(?P<oct_>[0-7]++)[oOqQ]"
    r"|0[bB](?P<bin>[01]+)|(?P<bin_>[01]++)[bB]|(?P<dec>[0-9]+))\b"
)
_BASES = {"hex": 16, "oct": 8, "bin": 2, "dec": 10}
_PYTHON_TOKEN = r"""(?s)'''(?:\\.|.)*?'''|\"\"\"(?:\\.|.)*?\"\"\"|'(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+"|[^\s\w]"""

ESCAPES = {
    "0": "\0", "a": "\a", "b": "\b", "e": "\x1b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v",
    "\\": "\\", '"': '"',
}  # fmt: skip

compiled: Callable[[str], re.Pattern[str]] = cache(re.compile)
_HEX_RUN = rf"{HEX_DIGIT}++(?:{FILLER}{HEX_DIGIT}++)*+"
_new = tuple.__new__


class NormandScanner(Scanner):
    """A scanner with a method for each kind of token. A `start` argument is the position where the item began."""

    def __init__(self, source: Source, limits: Limits) -> None:
        super().__init__(source, Lexicon(rf"\s|{COMMENT}", word=r"!?\w+"), limits)
        self.text = source.text
        self.warnings: list[SchemaWarning] = []
        self.expressions: dict[str, ast.expr] = {}
        """Each expression so far, by its text."""
        self._blank = compiled(BLANK).match

    def read(self, pattern: str) -> re.Match[str] | None:
        found = compiled(pattern).match(self.text, self.position)
        if found:
            self.position = found.end()
        return found

    def symbol(self, character: str) -> bool:
        """Take `character` if it is next."""
        found = self.text.startswith(character, self.position)
        self.position += found
        return found

    def skip(self) -> int:
        """Pass white space and comments, and give the new position."""
        found = self._blank(self.text, self.position)
        assert found
        self.position = position = found.end()
        return position

    def skip_filler(self) -> None:
        """Like `skip`, but also pass the punctuation that Normand ignores between items and digits."""
        self.read(FILLER)

    def span(self, start: int) -> Span:
        # A named tuple's own constructor is Python code, and this runs for every item.
        return _new(Span, (self.source, start, self.position if self.position > start else start + 1))

    def expected(self, wanted: str) -> SchemaError:
        """The error for not finding `wanted` exactly here."""
        if self.text[self.position : self.position + 1].isspace():
            return SchemaError(f"expected {wanted}, found white space", Code.SYNTAX, self.span(self.position))
        error = self.unexpected(wanted)
        error.span = self.span(self.position)
        return error

    def require(self, pattern: str, wanted: str) -> re.Match[str]:
        """Skip, then take what `pattern` matches."""
        found = self.read(pattern)
        if found:
            return found
        self.skip()
        found = self.read(pattern)
        if not found:
            raise self.expected(wanted)
        return found

    def integer(self) -> int | None:
        """A constant integer without a sign, if one is next."""
        if plain := self.read(r"(?:[1-9][0-9]{0,8}|0x[0-9a-fA-F]{1,8}|0)\b"):
            value = int(plain[0], 0)
            if value.bit_length() <= self.limits.integer_bits:
                return value
            self.position = plain.start()
        start = self.position
        found = self.read(_INTEGER)
        if not found:
            return None
        assert found.lastgroup
        digits, base = found[found.lastgroup], _BASES[found.lastgroup[:3]]
        if base == 10 and digits[0] == "0" and digits.strip("0"):
            message = "a decimal number may not start with 0; an octal one starts with `0o`"
            raise SchemaError(message, Code.BAD_NUMBER, self.span(start))
        return integer(digits, base, self.span(start), self.limits)

    def decimal(self, pattern: str) -> int | None:
        """The decimal number that `pattern` matches, if it is next."""
        found = self.read(pattern)
        return integer(found[0], 10, self.span(found.start()), self.limits) if found else None

    def hex_run(self) -> bytes:
        """All the hex digits from here to the next item of another kind."""
        found = self.read(_HEX_RUN)
        assert found
        try:
            return bytes.fromhex(found[0])
        except ValueError:
            plain = compiled(COMMENT).sub("", found[0]).encode("ascii", "ignore")
            digits = plain.translate(None, bytes(range(48)) + b":;=?\\_|")
        if len(digits) % 2:
            self.skip_filler()
            raise self.expected("the second hex digit of a byte")
        return bytes.fromhex(digits.decode())

    def bits(self) -> int:
        """Read the eight binary digits of a byte."""
        if plain := self.read("[01]{8}"):
            return int(plain[0], 2)
        value = 0
        for _ in range(8):
            self.skip_filler()
            bit = self.read("[01]")
            if not bit:
                raise self.expected("a binary digit: each `%` takes eight")
            value = value * 2 + int(bit[0])
        return value

    def quoted(self) -> str:
        """Read the rest of a string and its closing quote. Returns the content, with escapes as they are written."""
        found = self.read(r'(?:[^"\\]++|\\(?s:.)?)*+')
        assert found
        if not self.symbol('"'):
            raise self.expected('the `"` that closes the string')
        return found[0]

    def expression(self, closer: str) -> ast.expr:
        """The Python expression that runs up to `closer`, `:` or `}`, which is taken too.

        Normand ends it at the first `closer`. Where that leaves no valid expression, a slice or an f-string
        may hold the character, and the first one outside brackets and quotes is tried.
        """
        start = self.skip()
        found = self.read(r"[^:\]]++(?=:)" if closer == ":" else r"[^}]++")
        error = None
        if found:
            if not self.symbol(closer):
                raise self.expected(f"the `}}` that closes the expression on line {self.span(start).line}")
            try:
                return self._python(start)
            except SchemaError as refusal:
                error = refusal
        self.position = self._balanced_end(start, closer)
        if self.position > start and self.symbol(closer):
            return self._python(start)
        raise error or self.expected("an expression" + (" and a `:`" if closer == ":" else ""))

    def _balanced_end(self, start: int, closer: str) -> int:
        depth = 0
        for token in compiled(_PYTHON_TOKEN).finditer(self.text, start):
            if token[0] == closer and not depth:
                return token.start()
            depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
            if depth < 0:
                break
        return start

    def _python(self, start: int) -> ast.expr:
        text = self.text[start : self.position - 1].strip()
        tree = self.parsed(text.replace("\n", " ").replace("\r", " "), start)
        if "#" in text and "\n" in text:
            self._warn_of_hidden_lines(text, tree, start)
        return tree

    def _warn_of_hidden_lines(self, text: str, tree: ast.expr, start: int) -> None:
        try:
            as_it_looks = self.parsed(f"({text}\n)", start)
        except SchemaError:
            return
        sizes = {sum(1 for _ in ast.walk(each)) for each in (tree, as_it_looks)}
        if len(sizes) > 1:
            message = "a comment in an expression runs to the expression's end, and hides its later lines"
            self.warnings.append(SchemaWarning(message, Code.VALUE_TRUNCATED, self.span(start)))

    def parsed(self, text: str, start: int) -> ast.expr:
        """Parse `text` as a Python expression, without evaluating it."""
        if text not in self.expressions:
            self.expressions[text] = self._tree(text, start)
        return self.expressions[text]

    def _tree(self, text: str, start: int) -> ast.expr:
        if text.isidentifier() and text.isascii() and not iskeyword(text):
            return ast.Name(text)
        try:
            if not compiled(r"\\|\d\.?[aefino]").search(text):
                return ast.parse(text, mode="eval").body
            # Python warns of `'\q'` and `1if x else 2`, in terms of a file that does not exist.
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError) as error:
            reason = error.msg if isinstance(error, SyntaxError) else str(error)
            if "too many nested" not in reason:
                message = f"`{text[:60]}` is not a Python expression: {reason}"
                raise SchemaError(message, Code.BAD_SYNTAX, self.span(start)) from None
        except RecursionError, MemoryError:
            pass
        raise self.limits.refusal("schema_depth", "this expression's nesting", self.span(start))


def unescape(text: str) -> str:
    """A string literal's characters. A backslash before any other character stays."""
    if "\\" not in text:
        return text
    return compiled(r"(?s)\\(.)").sub(lambda found: ESCAPES.get(found[1], found[0]), text)

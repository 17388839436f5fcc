"""The tokens of `.dbn`, the values of its literals, and the documentation between tokens.

No word is reserved, and `///` is skipped like any comment: both keep every Delbin file valid.
"""

from __future__ import annotations

import re

from binschema.base.scanner import Lexicon, Scanner, Token, integer
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.limits import Limits

_COMMENT = r"//.*|/\*(?s:.*?)\*/"
_LEXICON = Lexicon(
    rf"\s+|{_COMMENT}",
    name=r"[A-Za-z_][A-Za-z0-9_]*",
    float=r"[0-9][0-9_]*+(?:\.[0-9][0-9_]*+(?:[eE][-+]?[0-9]+)?|[eE][-+]?[0-9]+)(?!\w)",
    integer=r"[0-9][A-Za-z0-9_]*",
    string=r'"(?:[^"\\]++|\\(?s:.))*+"',
    unclosed=r'"|/\*',
    symbol=r"\$\{|\.\.|=>|<<|>>|[<>=!]=|&&|\|\||[-+*/%&|^~!<>=?:;,.@()\[\]{}]",
)
_BASES = {"0x": 16, "0b": 2, "0o": 8}
_ESCAPES = {"n": b"\n", "r": b"\r", "t": b"\t", "\\": b"\\", '"': b'"', "0": b"\0"}


class Tokens(Scanner):
    def __init__(self, source: Source, limits: Limits) -> None:
        super().__init__(source, _LEXICON, limits)

    def unexpected(self, wanted: str) -> SchemaError:
        token = self.peek()
        if token.kind != "unclosed":
            return super().unexpected(wanted)
        if token.text == '"':
            return lacks_quote(token.span)
        return SchemaError("this comment has no closing `*/`", Code.END_OF_TEXT, token.span)

    def docs(self) -> list[str]:
        """The paragraphs of `///` comments before the next token. The last is empty unless it is directly above it."""
        gap = self.source.text[self.position : self.peek().span.start]
        if "///" not in gap:
            return [""]
        runs: list[list[str]] = [[]]
        for found in re.finditer(rf"{_COMMENT}|\n[ \t]*(?=\n)", gap):
            if _is_doc(found[0]):
                runs[-1].append(_doc_text(found[0]))
            elif found[0].isspace() and runs[-1]:
                runs.append([])
        return ["\n".join(run).strip("\n") for run in runs]

    def trailing_doc(self) -> str:
        """Take the `///` comment that ends this line, which documents what stands before it."""
        gap = self.source.text[self.position : self.peek().span.start]
        line = gap.partition("\n")[0]
        if not _is_doc(line.lstrip()):
            return ""
        self.position += len(line)
        return _doc_text(line.lstrip())

    def number(self) -> int | float:
        token = self.take()
        if token.kind == "float":
            return float(token.text.replace("_", ""))
        return integer(token.text, _BASES.get(token.text[:2].lower(), 10), token.span, self.limits)

    def string(self, wanted: str = "a string") -> str | bytes:
        """A string's text; or its bytes, if an escape in it is a byte beyond ASCII."""
        token = self.expect_kind("string", wanted)
        data, is_text = bytearray(), True
        for piece in re.finditer(r"\\x([0-9a-fA-F]{2})|\\(?s:(.))|[^\\]+", token.text[1:-1]):
            if piece[1]:
                data.append(int(piece[1], 16))
                is_text &= data[-1] < 0x80
            else:
                data += _piece_bytes(piece, token)
        return data.decode() if is_text else bytes(data)


def lacks_quote(opening: Span) -> SchemaError:
    return SchemaError('this string has no closing `"`', Code.BAD_STRING, opening)


def _piece_bytes(piece: re.Match[str], token: Token) -> bytes:
    start = token.span.start + 1
    span = Span(token.span.source, start + piece.start(), start + piece.end())
    if piece[2] in _ESCAPES:
        return _ESCAPES[piece[2]]
    if piece[2]:
        message = rf"`{piece[0].strip()}` is not an escape; use \n, \r, \t, \\, \", \0 or \x with two hex digits"
        raise SchemaError(message, Code.BAD_STRING, span)
    try:
        return piece[0].encode()
    except UnicodeEncodeError:
        message = "this string is not UTF-8: its bytes cannot be told from a legacy code page; save it as UTF-8"
        raise SchemaError(message, Code.BAD_STRING, span) from None


def _is_doc(comment: str) -> bool:
    return comment.startswith("///") and not comment.startswith("////")


def _doc_text(comment: str) -> str:
    # A byte from a legacy code page does no harm in a comment, but could not be written out again.
    return comment[3:].removeprefix(" ").rstrip().encode(errors="replace").decode()

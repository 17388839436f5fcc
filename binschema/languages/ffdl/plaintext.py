"""The types for words, lines and separators in text files.

Each delimiter has one form that is written, and a pattern of other forms that are accepted: CRLF, more white space,
or the end of the file. The decoder keeps such a form in the tree, so that a round trip is exact.
"""

from __future__ import annotations

import re

from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.ffdl import conversions
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.scope import StorageStyle
from binschema.model import types as t
from binschema.model.members import Field


def marker(text: str | None, encoding: str, span: Span | None) -> bytes | None:
    """Encode an end mark or a separator."""
    if text is None:
        return None
    if " \n".encode(encoding) not in (b" \n", b"\xef\xbb\xbf \n"):
        raise SchemaError(f"words, ends and separators cannot be found in {encoding} text", Code.ATTRIBUTE, span)
    try:
        return text.encode(encoding.removesuffix("-sig"))
    except UnicodeError:
        return text.encode("latin-1" if max(text) <= "\xff" else "utf-8", "surrogatepass")


def is_line_end(mark: str | None) -> bool:
    return mark in ("\n", "\r\n")


def is_token(block: s.Block, style: StorageStyle) -> bool:
    """Whether the block's elements are stored as text: strings always, and numbers in a plaintext file."""
    return block.type == "string" or (style.plaintext and block.type not in (None, "bit", "byte", "char"))


def is_word(block: s.Statement | None, style: StorageStyle) -> bool:
    """Whether it is a block of tokens that only white space ends."""
    if not isinstance(block, s.Block) or not is_token(block, style):
        return False
    labels = block.labels
    return not (labels.end or labels.ends_with_nul or is_line_end(labels.separator) or (labels.separator or "").strip())


def ended(inner: t.Type, mark: bytes, step: int = 1) -> t.Delimited:
    """The type for `inner` followed by `mark`. A line may end with LF or CRLF, and the last one with neither."""
    if not mark.endswith(b"\n"):
        return t.Delimited(inner, mark, step=step, span=inner.span)
    lines = [re.escape(line) for line in mark.replace(b"\r\n", b"\n").split(b"\n")[:-1]]
    pattern = rb"\r?\n".join(lines) + rb"(?:\r?\n|\Z)"
    return t.Delimited(inner, mark, pattern, step, span=inner.span)


def end_field(mark: bytes, span: Span | None) -> Field:
    """The field for the end `mark` of a block that has a count of its own."""
    if mark.endswith(b"\n"):
        return Field(None, ended(t.Bytes(e.Const(0), span=span), mark), span=span)
    return Field(None, t.Bytes(e.Const(len(mark)), span=span), e.Const(mark, span=span), span=span)


def leading_space(span: Span | None) -> Field:
    return Field(None, t.Delimited(t.Bytes(e.Const(0), span=span), b"", rb"\s*", span=span), span=span)


def word(
    inner: t.Type, style: StorageStyle, following: s.Statement | None = None, *, last: bool = False
) -> t.Delimited:
    """The type for `inner` followed by the current word separator. The `last` word of a record ends its line."""
    mark, span = style.between_words, inner.span
    if style.split_on_separator:
        return t.Delimited(inner, mark, rb"[ \t]+" if mark == b" " else None, span=span)
    other = b"" if mark.isspace() else re.escape(mark) + b"|"
    if isinstance(following, s.Block) and following.type and not is_token(following, style):
        # Raw bytes may begin with white space of their own, or be the white space itself.
        if _is_white_space(following):
            return t.Delimited(inner, b"", rb"(?=\s)|\Z", span=span)
        return t.Delimited(inner, mark, other + rb"\r\n|\s|\Z", span=span)
    return t.Delimited(inner, b"\n" if last and not style.in_line else mark, other + rb"\s+|\Z", span=span)


def _is_white_space(block: s.Block) -> bool:
    written = [node for node in s.inside(block.assertions) if isinstance(node, (s.Character, e.Const))]
    texts = [chr(n.code) if isinstance(n, s.Character) else n.value for n in written]
    return bool(texts) and all(text in (9, 10, 13, 32) or str(text).isspace() for text in texts)


def row(inner: t.Type, separator: bytes, end: bytes | None) -> t.Over:
    """The type for a row of separated items, such as a CSV line.

    `inner` expects a `separator` after every item, and the data has `end` in place of the last. Without an `end`,
    the row ends at white space, or at the line's end if the separator has white space.
    """
    stored = t.Bytes(span=inner.span)
    if end is None and len((b"." + separator + b".").split()) == 1:
        source = t.Delimited(stored, b"\n", rb"\s+|\Z", span=inner.span)
    else:
        source = ended(stored, end or b"\n")
    return t.Over(conversions.mapped(source, conversions.CLOSED, separator), inner, span=inner.span)


def written(token: t.Type, type_: s.ElementType) -> t.Type:
    """The type that converts a token's text to the number that it spells. A string is left as it is."""
    if type_.form == "integer":
        low = -(1 << type_.bits - 1) if type_.signed else 0
        return conversions.mapped(token, conversions.WRITTEN_INTEGER, low, low + (1 << type_.bits) - 1)
    return conversions.mapped(token, conversions.WRITTEN_REAL) if type_.form == "float" else token

"""Parses the labels after a block or statement: `(id="size"; endian=big)`.

A label that is another way to write a count, type, assertion or binding goes into the `SentenceDraft`. One with a
meaning of its own goes into `BlockLabels`. Any other is kept as documentation.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Mapping
from typing import Any, Literal

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.ffdl.sentence_parser import SentenceDraft, SentenceParser
from binschema.languages.ffdl.syntax import Binding, BlockAssertion, BlockLabels, Exactly, Interval, OneOf, Pattern
from binschema.languages.ffdl.tokens import FfdlScanner, unescape
from binschema.limits import Limits

BYTE_ORDERS = {"little": False, "big": True}

_SYNONYMS = {"re_pattern": "regex_pattern", "end": "block_end_with", "apple": "apply", "endianness": "endian"}
_UNITS: dict[str, Literal["elements", "bytes", "offset"]] = {
    "element_number": "elements",
    "byte_length": "bytes",
    "offset": "offset",
    "offer": "offset",  # as the specification spells it
}
_ORDERS = {
    **dict.fromkeys(("", "increase", "increasing", "ascending"), False),
    **dict.fromkeys(("decrease", "decreasing", "descending"), True),
}
_COMPARISONS = {"lthan": "<", "lethan": "<=", "gthan": ">", "gethan": ">="}
_COUNTS = ("count", "element_number", "count_range", "count_choices")
_VALUES = ("element_value", "element_value_range", "element_value_choices")


class WrittenLabel(NamedTuple):
    """One `name=value` as it is written. `value` leaves out any quotes, and is empty for a bare flag."""

    name: str
    value: Span
    quoted: bool
    span: Span

    @property
    def text(self) -> str:
        return unescape(self.value.text) if self.quoted else self.value.text


def scan_labels(tokens: FfdlScanner) -> list[WrittenLabel]:
    """Read all the bracketed groups of labels at the current position."""
    labels = []
    while closing := _group_closer(tokens):
        tokens.take()
        while not tokens.accept(closing):
            labels.append(_scan_label(tokens, closing))
            tokens.accept(";", ",")
    return labels


def _group_closer(tokens: FfdlScanner) -> str | None:
    """The bracket that closes the group of labels at the position, or None if none starts there.

    Braces count as such a group if they follow with no space, and hold no block.
    """
    if tokens.at("(") and (tokens.second().kind == "name" or tokens.second().text == ")"):
        return ")"
    if tokens.at("{") and tokens.peek().span.start == tokens.position and tokens.second().kind == "name":
        within = tokens.source.text[tokens.position : tokens.ahead_in_brackets(tokens.position)[1].span.start]
        return None if "[" in within else "}"
    return None


def _scan_label(tokens: FfdlScanner, closing: str) -> WrittenLabel:
    name = tokens.expect_kind("name", f"a label or `{closing}`")
    given = tokens.accept("=")
    first = tokens.peek()
    quoted = first.kind == "string"
    if quoted:
        value = Span(tokens.source, first.span.start + 1, tokens.take().span.end - 1)
    elif given:
        while tokens.position <= first.span.start or not (tokens.at(";", ",", closing, "") or tokens.on_new_line()):
            if tokens.at(";", ",", closing, ""):
                raise tokens.unexpected(f"the value of `{name.text}`")
            tokens.skip_brackets() if tokens.at("(", "[", "{") else tokens.take()
        value = tokens.since(first.span)
    else:
        value = Span(tokens.source, name.span.end, name.span.end)
    return WrittenLabel(_SYNONYMS.get(name.text, name.text), value, quoted, tokens.since(name.span))


def codec_name(name: str, span: Span | None) -> str:
    """Python's name for a text encoding."""
    try:
        codec = codecs.lookup("utf-8" if name.lower() in ("", "unicode") else name).name
        "".encode(codec)
    except LookupError, ValueError:
        raise SchemaError(f"`{name[:40]}` is not a text encoding", Code.ATTRIBUTE, span) from None
    return codec


class LabelParser:
    """Interprets the labels of one block or statement."""

    def __init__(self, labels: list[WrittenLabel], draft: SentenceDraft, limits: Limits) -> None:
        self.labels = labels
        self.draft = draft
        self.limits = limits
        self.fields: dict[str, Any] = {}
        self.notes: list[str] = []

    def read(self) -> BlockLabels:
        if not self.labels:
            return BlockLabels()
        named = {label.name: label for label in self.labels}
        used = self._count(named)
        seen: dict[str, str] = {}
        for label in self.labels:
            before = dict(self.fields)
            if label is used or self._apply(label):
                if before != self.fields and seen.setdefault(label.name, label.text) != label.text:
                    raise SchemaError(f"`{label.name}` is given twice", Code.REPEATED_NAME, label.span)
            else:
                self.notes.append(label.text if label.name in ("name", "description") else label.span.text)
        key = next((named[name].text for name in ("id", "name") if name in named and named[name].text), None)
        doc = "\n".join(note for note in self.notes if note != key)
        return BlockLabels(key, doc, **self.fields, span=self.labels[0].span.to(self.labels[-1].span))

    def _count(self, named: dict[str, WrittenLabel]) -> WrittenLabel | None:
        """Take the block's count from a label if it needs one, and return the label that was used."""
        draft = self.draft
        if kind := named.get("count_type"):
            draft.unit = self._choose(kind, _UNITS)
        if draft.count is not None and draft.unit == "bytes":
            sources: tuple[str, ...] = ("byte_length",)
        elif draft.count is not None:
            sources = ("count_range", "count_choices") if isinstance(draft.count, Interval) else ()
        elif draft.unit == "elements":
            sources = _COUNTS if kind else (*_COUNTS, "byte_length")
        else:
            sources = ("byte_length" if draft.unit == "bytes" else "offset", *_COUNTS)
        label = next((named[name] for name in sources if name in named), None)
        if label:
            draft.count = self._parse(label, SentenceParser.count)
            draft.unit = "bytes" if label.name == "byte_length" else draft.unit
        return label

    def _apply(self, label: WrittenLabel) -> bool:
        """Apply a label. Returns False if it should be kept as documentation."""
        fields = self.fields
        match label.name:
            case "id" | "count_type":
                pass
            case "count_reference":
                self._parse(label, SentenceParser.counters)
            case "element_type" if not self.draft.types and self.draft.body is None:
                self._parse(label, SentenceParser.types)
            case "reference":
                self._parse(label, SentenceParser.clause)
            case name if name in _VALUES:
                self._value(label)
            case name if name in _COMPARISONS:
                self._parse(label, lambda parts: self._comparison(parts, label))
            case "offset":
                fields["offset"] = self._expression(label)
            case "endian":
                fields["big_endian"] = self._choose(label, BYTE_ORDERS)
            case "encode":
                fields["encoding"] = codec_name(label.text, label.span)
            case "string_end_marker":
                fields["ends_with_nul"] = self._choose(label, {"0": True, "": True, "\0": True})
            case "block_end_with" | "elements_separator":
                if not label.text:
                    raise SchemaError(f"`{label.name}` cannot be empty", Code.ATTRIBUTE, label.span)
                fields["end" if label.name == "block_end_with" else "separator"] = label.text.replace("\\s", " ")
            case "regex_pattern":
                # Only these two escapes are the string's; `\b` and `\1` belong to the pattern.
                fields["regex"] = e.Const(re.sub(r'\\([\\"])', r"\1", label.value.text), span=label.span)
            case "NA":
                fields["missing"] = self._missing(label)
                return False
            case "sorted":
                fields["descending"] = self._choose(label, _ORDERS)
            case "sorted_fun":
                fields["sort_key"] = self._expression(label)
            case "order_reference":
                fields["order"] = Binding(e.This(span=label.span), label.text.lstrip(":"), span=label.span)
            case "align_with" if re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*)?", label.text):
                fields["aligned_with"] = self._expression(label)
                return False
            case "apply":
                fields["applied"] = self._parse(label, self._statement)
            case _:
                return False
        return True

    def _value(self, label: WrittenLabel) -> None:
        """Parse an `element_value` label: either a whole assertion, such as `[:]=(1, 10)`, or only its pattern."""

        def read(parts: SentenceParser) -> None:
            tokens = parts.tokens
            selects = False
            if tokens.at("["):
                within, following = tokens.ahead_in_brackets(tokens.position)
                selects = ":" in within or following.text in ("=", "==")
            if selects or tokens.at("=", "=="):
                parts.clause()
            else:
                assertion = BlockAssertion(
                    e.This(span=label.span), parts.pattern(parts.expressions.plain), span=label.span
                )
                self.draft.assertions.append((None, assertion))

        self._parse(label, read)

    def _comparison(self, parts: SentenceParser, label: WrittenLabel) -> None:
        sign = _COMPARISONS[label.name]
        selectors = parts.selectors()
        parts.tokens.accept(sign)
        bound, strict = parts.expressions.plain(), len(sign) == 1
        low, high = (None, bound) if sign[0] == "<" else (bound, None)
        for index, selector in enumerate(selectors):
            assertion = BlockAssertion(selector, Interval(low, high, strict, strict, span=label.span), span=label.span)
            self.draft.assertions.append((index if len(selectors) > 1 else None, assertion))

    def _missing(self, label: WrittenLabel) -> Pattern:
        spellings: list[Pattern] = [Exactly(e.Const(label.text, span=label.span), span=label.span)]
        if re.fullmatch(r"(?s)\{.*\}|-?(?:0x[0-9a-fA-F]+|(?:0|[1-9]\d*)(?:\.\d+)?)", label.text):
            spellings.append(self._parse(label, lambda parts: parts.pattern(parts.expressions.plain)))
        return OneOf(tuple(spellings), span=label.span)

    @staticmethod
    def _statement(parts: SentenceParser) -> e.Expr:
        statement = parts.expressions.statement()
        parts.tokens.accept(";")
        return statement

    def _expression(self, label: WrittenLabel) -> e.Expr:
        return self._parse(label, lambda parts: parts.expressions.single())

    def _parse[T](self, label: WrittenLabel, read: Callable[[SentenceParser], T]) -> T:
        region = label.value
        if label.quoted and '\\"' in region.text:
            text = region.text.replace('\\"', '"')
            region = Span(Source(text, f"{label.span} ({label.name})"), 0, len(text))
        tokens = FfdlScanner(region.source, self.limits, region)
        found = read(SentenceParser(tokens, self.draft))
        tokens.expect_kind("end", f"the end of `{label.name}`")
        return found

    @staticmethod
    def _choose[T](label: WrittenLabel, meanings: Mapping[str, T]) -> T:
        if label.text.lower() not in meanings:
            choices = ", ".join(name for name in meanings if name.isalnum() or "_" in name)
            message = f"`{label.name}` cannot be `{label.value.text[:40]}`; it takes {choices}"
            raise SchemaError(message, Code.ATTRIBUTE, label.span)
        return meanings[label.text.lower()]

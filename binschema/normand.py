"""The API of the `normand` package, on this engine: `from binschema import normand`.

>>> parse('"hi" [end : 16be] <end>').data
bytearray(b'hi\\x00\\x04')
"""

from __future__ import annotations

import enum
from collections.abc import Mapping
from typing import Any

from binschema.base.collector import collector_paused
from binschema.base.named_tuple import NamedTuple
from binschema.base.recursion import deep_recursion
from binschema.base.source import Source, Span
from binschema.errors import Error
from binschema.languages.normand import parser
from binschema.languages.normand.specialisation import lower_for
from binschema.languages.normand.syntax import Expansion
from binschema.limits import Limits
from binschema.loader import finish

__all__ = [
    "ByteOrder",
    "LabelsT",
    "ParseError",
    "ParseErrorMessage",
    "ParseResult",
    "TextLocation",
    "VariablesT",
    "parse",
]

VariablesT = dict[str, int | float | str]
LabelsT = dict[str, int]


class ByteOrder(enum.Enum):
    BE = "be"
    LE = "le"


class TextLocation(NamedTuple):
    """Both count from 1."""

    line_no: int
    col_no: int


class ParseErrorMessage(NamedTuple):
    text: str
    text_location: TextLocation


class ParseError(RuntimeError):
    """The text is wrong. Its `__cause__` is the `binschema.Error`, which has a `.code`."""

    def __init__(self, messages: list[ParseErrorMessage]) -> None:
        super().__init__(messages)
        self._messages = messages

    @property
    def messages(self) -> list[ParseErrorMessage]:
        """The fault, then each macro expansion that led to it, innermost first."""
        return self._messages

    def __str__(self) -> str:
        return "\n".join(f"{line}:{column} - {text}" for text, (line, column) in reversed(self.messages))


class ParseResult(NamedTuple):
    """The bytes, and the state after them. `labels` are the given ones and those outside any group."""

    data: bytearray
    variables: VariablesT
    labels: LabelsT
    offset: int
    byte_order: ByteOrder | None


def parse(
    normand: str,
    init_variables: Mapping[str, int | float | str] | None = None,
    init_labels: Mapping[str, int] | None = None,
    init_offset: int = 0,
    init_byte_order: ByteOrder | None = None,
    *,
    limits: Limits | None = None,
) -> ParseResult:
    """Generate the bytes of the text `normand` from an initial state, or raise `ParseError`."""
    source, limits = Source(normand.removeprefix("\ufeff")), limits or Limits()
    variables, labels = dict(init_variables or {}), dict(init_labels or {})
    order = getattr(init_byte_order, "value", init_byte_order)
    args: dict[str, Any] = {"offset": init_offset, "byte_order": order, "labels": labels}
    expansions: tuple[Expansion, ...] = ()
    try:
        with collector_paused(), deep_recursion(limits, Span(source, 0, 0)):
            program = parser.parse(source, limits)
            expansions = program.expansions
            module = lower_for(program, limits, variables, args)
        generated = finish(module, "normand", source.name, limits).generate(env=variables, args=args)
        data = bytearray().join(generated)
    except Error as error:
        raise ParseError(_messages(error, expansions)) from error
    final = generated.value
    return ParseResult(
        data,
        variables | {name: value for name, value in final["final_variables"].items() if value is not None},
        labels | final["final_labels"],
        final["final_offset"],
        {True: ByteOrder.BE, False: ByteOrder.LE, None: None}[final["final_big"]],
    )


def _messages(error: Error, expansions: tuple[Expansion, ...]) -> list[ParseErrorMessage]:
    by_span = {expansion.span: expansion for expansion in expansions}
    chain = [by_span[span] for span in error.trail if span in by_span]
    chain += [each for each in expansions if any(error.span == argument.span for argument in each.arguments)]
    texts = [(f"in this expansion of the macro `{each.name}`:", each.span) for each in reversed(chain)]
    return [
        ParseErrorMessage(text, TextLocation(span.line, span.column) if span else TextLocation(1, 1))
        for text, span in [(error.message, error.span), *texts]
    ]

"""The errors and warnings that users see. `docs/errors.md` explains each code."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from binschema.base.source import Span

if TYPE_CHECKING:
    from binschema.report import Report


class Code:
    """Every code, by name. The first three characters are its class."""

    SYNTAX = "E01001"
    END_OF_TEXT = "E01002"
    BAD_SYNTAX = "E01003"
    BAD_NUMBER = "E01004"
    BAD_STRING = "E01005"

    VARIABLE = "E02001"
    FIELD = "E02002"
    SECTION = "E02003"
    FUNCTION = "E02004"
    TYPE_NAME = "E02005"
    REPEATED_NAME = "E02006"
    ROOT = "E02007"
    ARGUMENT = "E02008"
    KEY = "E02009"

    TYPE = "E03001"
    SIZE = "E03002"
    OUT_OF_RANGE = "E03003"
    LENGTH = "E03004"
    ATTRIBUTE = "E03005"
    TRUNCATED = "E03006"
    TRAILING = "E03007"
    OVERLAP = "E03008"

    EVALUATION = "E04001"
    RANGE = "E04002"
    BAD_ARGUMENT = "E04003"
    CYCLE = "E04004"
    CHECK = "E04005"
    BAD_DATA = "E04006"
    COMPUTED = "E04007"
    IRREVERSIBLE = "E04008"
    LIMIT = "E04009"
    UNSUPPORTED = "E04010"

    NO_FILE = "E05001"
    READ = "E05002"
    WRITE = "E05003"
    FILE_FORMAT = "E05004"

    STRING_TRUNCATED = "W03001"
    VALUE_TRUNCATED = "W03002"
    FILLED = "W03003"
    SHIFT = "W04001"
    READS_ZEROS = "W04002"
    DECODE_ONLY = "W04003"
    AMBIGUOUS = "W04004"
    NOT_RECOMPUTED = "W04005"
    NOT_KEPT = "W04006"
    LEFT_OUT = "W04007"
    UNUSED_SECTION = "W04008"
    UNOWNED = "W04009"
    DROPPED = "W04010"
    OTHER_FACTOR = "W04011"
    CUT_SHORT = "W05001"
    OTHER_FORMAT = "W05002"
    MOSTLY_GAPS = "W05003"


class _Located(Exception):
    """A message with a code, and the place in the schema and in the data where they apply.

    `trail` holds the places of the fields or expansions that led to `span`, outermost first.
    """

    def __init__(
        self,
        message: str,
        code: str | None = None,
        span: Span | None = None,
        *,
        path: str | None = None,
        offset: int | None = None,
        trail: tuple[Span, ...] = (),
    ) -> None:
        super().__init__(message)
        self.message = message
        self.code = code
        self.span = span
        self.path = path
        self.offset = offset
        self.trail = trail

    @property
    def line(self) -> int | None:
        return self.span.line if self.span else None

    @property
    def column(self) -> int | None:
        return self.span.column if self.span else None

    @property
    def short_path(self) -> str:
        """The path for a message, without the middle of a very long one."""
        path = self.path or ""
        return path if len(path) <= 160 else f"{path[:75]}…{path[-75:]}"

    def __str__(self) -> str:
        place = [self.short_path] if self.path else []
        if self.offset is not None:
            place.append(f"at offset {self.offset} ({self.offset:#x})")
        text = ": ".join(filter(None, [str(self.span or ""), " ".join(place), self.message]))
        return f"{text} [{self.code}]" if self.code else text


class Error(_Located):
    """The base of all errors. `.code`, `.line`, `.column`, `.path` and `.offset` may each be None."""

    errors: tuple[Error, ...] = ()
    """The other mistakes that were found in the same schema, in order of place. This one is not among them."""


class SchemaError(Error):
    """The schema, or the way it was called for, is wrong."""


class EncodeError(Error):
    """The values, variables or sections cannot be written."""


class DecodeError(Error):
    """The data is not what the schema describes."""


class VerifyError(DecodeError):
    """The data decoded, to `.value`, but a check in `.report` failed."""

    value: Any
    report: Report


class SchemaWarning(_Located, UserWarning):
    """Bytes were produced, but perhaps not the ones that were meant."""


class Fault(Exception):
    """Raised by code that knows the cause but not the place. Its caller turns it into an `Error`."""

    def __init__(self, message: str, code: str = Code.EVALUATION) -> None:
        super().__init__(message)
        self.message = message
        self.code = code


class FinalFault(Fault):
    """A fault that is not the data's, so nothing that tries alternatives may swallow it."""


def suggestion(name: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: '; did you mean `size`?', or nothing."""
    from difflib import get_close_matches

    close = get_close_matches(str(name)[:100], list(known), n=3)
    return f"; did you mean {' or '.join(f'`{match}`' for match in close)}?" if close else ""


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 byte", "2 bytes"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def cannot_read(name: object, failure: OSError | ValueError) -> tuple[str, str]:
    """The message and code for a file that could not be read: `raise SchemaError(*cannot_read(path, failure))`."""
    if isinstance(failure, OSError):
        code = Code.NO_FILE if isinstance(failure, FileNotFoundError) else Code.READ
        return f"cannot read {name}: {failure.strerror}", code
    # The name itself is at fault, as one with a NUL is.
    return f"cannot read {str(name)!r}: {failure}", Code.READ

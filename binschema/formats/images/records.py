"""What Intel HEX, S-record and TI-TXT share: a text file with one record on each line.

A file that was read can be written again with other data. If the data has the same addresses, only the lines whose
bytes changed are replaced. Otherwise the records are laid out afresh, in the style that the file had.
"""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from binschema.base.source import Source, Span
from binschema.base.text_encoding import decode_text, normalise
from binschema.errors import Code, DecodeError, EncodeError, SchemaWarning
from binschema.formats.images.segments import Conflict, Contents, Segment, joined

HEX_BYTES = [f"{byte:02x}" for byte in range(256)]
_DOS_END = "\x1a"


class BadRecord(Exception):
    """A line is not a valid record. The argument says why."""


class _Run(NamedTuple):
    """Data records of which each starts where the one before it ends."""

    address: int
    line_indices: list[int]
    payloads: list[bytes]


class RecordFile:
    """One file, and the style that it is written in. Until `read` is called, that is the style of a new file."""

    format: str
    title: str

    def __init__(self, word: int = 1) -> None:
        self.word = word
        self.record_size = 16
        self.newline = "\n"
        self.lower_case = False
        self.start: int | None = None
        self.ended = False
        self.comments = ""
        """The text after the last record."""
        self.can_edit_lines = True
        self._lines: list[str] = []
        self._dos_end = ""
        self._runs: list[_Run] = []
        self._run = _Run(0, [], [])
        self._run_end = -1
        self._line_index = 0
        self._extents: list[tuple[int, int]] = []

    def take(self, record: str) -> None:
        """Read one record. Raises `BadRecord`, or `ValueError` for what is not hex digits."""
        raise NotImplementedError

    def check_end(self, name: str) -> None:
        """Raise `BadRecord`, or warn, if a file that stops before an end record may have been cut short."""
        raise NotImplementedError

    def with_payload(self, record: str, payload: bytes) -> str:
        """The data record `record` with other bytes of the same length."""
        raise NotImplementedError

    def records(self, contents: Contents) -> Iterable[str]:
        """Every record of a file that holds `contents`."""
        raise NotImplementedError

    def add(self, address: int, payload: bytes) -> None:
        """Note the bytes of the data record that is being read. `address` counts bytes."""
        if address != self._run_end:
            self._run = _Run(address, [], [])
            self._runs.append(self._run)
        self._run.line_indices.append(self._line_index)
        self._run.payloads.append(payload)
        self._run_end = address + len(payload)

    def set_start(self, start: int) -> None:
        if self.start not in (None, start):
            raise BadRecord(f"an earlier record gave the start address {self.start:#x}")
        self.start = start

    @property
    def has_data(self) -> bool:
        return any(any(run.payloads) for run in self._runs)

    def cased(self, digits: str) -> str:
        """Lower-case hex digits in the file's case."""
        return digits if self.lower_case else digits.upper()

    def read(self, data: bytes, name: str) -> Contents:
        """The contents of the file `name`, in any Unicode encoding and with any line ends."""
        self._take_lines(data, name)
        pieces = [Segment(run.address, b"".join(run.payloads)) for run in self._runs]
        for piece in pieces:
            if len(piece.data) % self.word:
                cause = f"the data at {piece.address // self.word:#x} is not whole words of {self.word * 8} bits"
                raise DecodeError(f"{name}: {cause}", Code.FILE_FORMAT)
        try:
            segments = joined(pieces, self.word)
        except Conflict as conflict:
            raise DecodeError(f"{name}: {conflict.message}{self._word_size_hint(pieces)}", conflict.code) from None
        if self.word > 1 and _follow_on(pieces, 1 / self.word):
            message = f"the addresses in {name} seem to count bytes, so --word-size puts a gap after each record"
            warnings.warn(SchemaWarning(message, Code.OTHER_FORMAT), stacklevel=2)
        self._extents = _extents(segments)
        self._learn_style()
        return Contents(segments, self.start, self.word, source=self)

    def _take_lines(self, data: bytes, name: str) -> None:
        text = _text(data, name)
        self._dos_end = _DOS_END if text.endswith(_DOS_END) else ""
        self._lines = lines = io.StringIO(text.removesuffix(_DOS_END), newline="").readlines()
        take = self.take
        try:
            for self._line_index, line in enumerate(lines):
                if not (record := line.strip()):
                    continue
                if not self.ended:
                    take(record)
                elif not record.startswith(";"):
                    raise BadRecord("there is more after the last record; `binschema merge` joins files")
                elif not self.comments:
                    self.comments = "".join(lines[self._line_index :])
            if not self.ended:
                self._line_index = max((index for index, line in enumerate(lines) if line.strip()), default=-1)
                if self._line_index < 0:
                    raise BadRecord("it is empty")
                self.check_end(name)
        except BadRecord as failure:
            raise self._refusal(str(failure), name) from None
        except ValueError:
            raise self._refusal("expected pairs of hex digits", name) from None

    def _refusal(self, cause: str, name: str) -> DecodeError:
        """An error that points at the line being read."""
        lines = [line.rstrip("\r\n") for line in self._lines[: self._line_index + 1]] or [""]
        text = normalise("\n".join(lines).encode(errors="surrogateescape").decode(errors="replace"))
        span = Span(Source(text, name), text.rfind("\n") + 1, len(text))
        return DecodeError(f"not valid {self.title}: {cause}", Code.FILE_FORMAT, span)

    def _word_size_hint(self, pieces: list[Segment]) -> str:
        """Advice for a file whose records overlap only because its addresses count words."""
        for word in (2, 4) if self.word == 1 else ():
            with suppress(Conflict):
                joined(Segment(address * word, data) for address, data in pieces)
                if any(_follow_on(pair, word) for pair in pairwise(pieces)):
                    return f"; if its addresses count words, as a C2000's do, give --word-size {word * 8}"
        return ""

    def _learn_style(self) -> None:
        longest = max((max(map(len, run.payloads)) for run in self._runs), default=0)
        # Records that each hold a whole run do not show how long a record may be.
        is_limit = longest and any(len(run.payloads) > 1 for run in self._runs)
        self.record_size = longest if is_limit else max(longest, self.record_size)
        first = self._lines[0]
        self.newline = first[len(first.rstrip("\r\n")) :] or self.newline
        data_lines = (self._lines[index] for run in self._runs for index in run.line_indices)
        letter = next(filter(None, map(re.compile("[a-fA-F]").search, data_lines)), None)
        self.lower_case = bool(letter and letter[0].islower())

    def write(self, contents: Contents) -> bytes:
        """A file that holds `contents`."""
        word = self.word
        for address, data in (*contents.segments, Segment((contents.start or 0) * word, b"")):
            place = f"{len(data)} bytes at {address // word:#x}"
            if not 0 <= address < word << 32 or address + len(data) > word << 32:
                raise EncodeError(f"{place} do not fit in addresses of 32 bits", Code.OUT_OF_RANGE)
            if len(data) % word:
                raise EncodeError(f"{place} are not whole words of {word * 8} bits", Code.SIZE)
        same_places = (_extents(contents.segments), contents.start) == (self._extents, self.start)
        if self._lines and self.can_edit_lines and same_places:
            text = "".join(self._edited_lines(contents))
        else:
            text = self.newline.join([*self.records(contents), self.comments])
        return (text + self._dos_end).encode(errors="surrogateescape")

    def _edited_lines(self, contents: Contents) -> list[str]:
        lines = self._lines.copy()
        for run in self._runs:
            old = b"".join(run.payloads)
            new = b"".join(part.data for part in contents.within(run.address, run.address + len(old)))
            if new == old:
                continue
            at = 0
            for index, payload in zip(run.line_indices, run.payloads, strict=True):
                if not new.startswith(payload, at):
                    record = lines[index].strip()
                    lines[index] = lines[index].replace(record, self.with_payload(record, new[at : at + len(payload)]))
                at += len(payload)
        return lines

    def pages(self, contents: Contents) -> Iterator[tuple[int, bytes]]:
        """The data, cut at every 65536th address, as pairs of the file's address and bytes.

        No record is to cross such a boundary, since loaders differ on what that means.
        """
        page = self.word << 16
        for segment in contents.segments:
            cuts = range(segment.address - segment.address % page + page, segment.end, page)
            for start, end in pairwise([segment.address, *cuts, segment.end]):
                yield start // self.word, segment.data[start - segment.address : end - segment.address]

    def payloads(self, data: bytes, address: int, longest: int) -> Iterator[tuple[int, bytes]]:
        """`data`, which is at the file's `address`, as the address and the bytes of each record."""
        words = max(min(self.record_size, longest) // self.word, 1)
        size = words * self.word
        parts = [data[at : at + size] for at in range(0, len(data), size)]
        return zip(range(address, address + len(parts) * words, words), parts, strict=True)


def check_length_and_sum(fields: bytes, length: int, total: int) -> None:
    """Raise `BadRecord` unless a record's bytes number `length` and add up to `total`, modulo 256."""
    if len(fields) != length:
        cause = "too short" if len(fields) < length else "too long"
        raise BadRecord(f"the record is {cause}: it should have {length} bytes in all, but has {len(fields)}")
    if sum(fields) & 0xFF != total:
        raise BadRecord(f"expected checksum '{(total - sum(fields[:-1])) & 0xFF:02X}', but got '{fields[-1]:02X}'")


def _text(data: bytes, name: str) -> str:
    """The file's text with its own line ends. A comment in a legacy code page survives, as surrogates."""
    if 0 not in data[:4]:
        return data.decode("utf-8", "surrogateescape").lstrip("\ufeff")
    return decode_text(data, name, DecodeError).text.replace("\n", "\r\n" if b"\r" in data else "\n")


def _extents(segments: Iterable[Segment]) -> list[tuple[int, int]]:
    return [(segment.address, segment.end) for segment in segments]


def _follow_on(pieces: Iterable[Segment], scale: float) -> bool:
    """Whether most of `pieces` would start where the one before ends, were their addresses multiplied by `scale`."""
    fits = [(after.address - before.address) * scale == len(before.data) for before, after in pairwise(pieces)]
    return sum(fits) * 2 > len(fits)

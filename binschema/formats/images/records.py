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
from itertools import groupby, pairwise

from binschema.base.audience import spelled
from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Source, Span
from binschema.base.text_encoding import decode_text, normalise
from binschema.errors import Code, DecodeError, EncodeError, SchemaWarning
from binschema.formats.images.checksummed import BadRecord, RecordLayout
from binschema.formats.images.segments import Conflict, Contents, Segment, joined, word_size_advice

_DOS_END = "\x1a"
_LONGEST_BLOCK = 1024


class _Block(NamedTuple):
    """Data records of one size on consecutive lines, each of which starts where the one before it ends."""

    line_index: int
    records: int
    address: int
    data: bytes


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
        self.data_records = 0
        self._lines: list[str] = []
        self._dos_end = ""
        self._blocks: list[_Block] = []
        self._line_index = 0
        self._extents: list[tuple[int, int]] = []

    def take(self, record: str) -> None:
        """Read one record. Raises `BadRecord`, or `ValueError` for what is not hex digits."""
        raise NotImplementedError

    def check_end(self, name: str) -> None:
        """Raise `BadRecord`, or warn, if a file that stops before an end record may have been cut short."""
        raise NotImplementedError

    def shape(self, record: str, size: int) -> RecordLayout | None:
        """The shape of the data record `record`, which holds `size` bytes. None if the format has no checksums."""
        raise NotImplementedError

    def records(self, contents: Contents) -> Iterable[str]:
        """Every record of a file that holds `contents`. One string may hold several, with LF between them."""
        raise NotImplementedError

    def add(self, address: int, payload: bytes) -> None:
        """Note the bytes of the data record that is being read. `address` counts bytes."""
        self._blocks.append(_Block(self._line_index, 1, address, payload))
        self.data_records += 1

    def set_start(self, start: int) -> None:
        if self.start not in (None, start):
            raise BadRecord(f"an earlier record gave the start address {self.start:#x}")
        self.start = start

    @property
    def has_data(self) -> bool:
        return any(block.data for block in self._blocks)

    def cased(self, text: str) -> str:
        """Records with upper-case digits, in the file's case."""
        return text.lower().replace("s", "S") if self.lower_case else text

    def read(self, data: bytes, name: str) -> Contents:
        """The contents of the file `name`, in any Unicode encoding and with any line ends."""
        self._take_lines(data, name)
        pieces = [Segment(block.address, block.data) for block in self._blocks]
        for piece in pieces:
            if len(piece.data) % self.word:
                cause = f"the data at {piece.address // self.word:#x} is not whole words of {self.word * 8} bits"
                raise DecodeError(f"{name}: {cause}", Code.FILE_FORMAT)
        try:
            segments = joined(pieces, self.word)
        except Conflict as conflict:
            raise DecodeError(f"{name}: {conflict.message}{self._word_size_hint(pieces)}", conflict.code) from None
        if self.word > 1 and _follow_on(pieces, 1 / self.word):
            size = spelled(python="a word size", command="--word-size")
            message = f"the addresses in {name} seem to count bytes, so {size} puts a gap after each record"
            warnings.warn(SchemaWarning(message, Code.OTHER_FORMAT), stacklevel=2)
        self._extents = _extents(segments)
        self._learn_style()
        return Contents(segments, self.start, self.word, source=self)

    def _take_lines(self, data: bytes, name: str) -> None:
        text = _text(data, name)
        body = text.rstrip(_DOS_END)
        self._dos_end = text[len(body) :]
        self._lines = lines = io.StringIO(body, newline="").readlines()
        try:
            index = 0
            for _, group in groupby(map(str.strip, lines), len):
                alike = list(group)
                for at in range(0, len(alike), _LONGEST_BLOCK):
                    self._take_alike(index + at, alike[at : at + _LONGEST_BLOCK])
                index += len(alike)
            if not self.ended:
                self._line_index = max((index for index, line in enumerate(lines) if line.strip()), default=-1)
                if self._line_index < 0:
                    raise BadRecord("it is empty")
                self.check_end(name)
        except BadRecord as failure:
            raise self._refusal(str(failure), name) from None
        except ValueError:
            raise self._refusal("expected pairs of hex digits", name) from None

    def _take_alike(self, first: int, records: list[str]) -> None:
        """Read records of one length from the line `first` on: as one block if they form one, else one by one."""
        for self._line_index, record in enumerate(records if records[0] else (), first):
            if not self.ended:
                count = self.data_records
                self.take(record)
                if self._line_index == first and self.data_records == count + 1 and self._extend_block(records):
                    return
            elif not record.startswith(";"):
                raise BadRecord("there is more after the last record; `binschema merge` joins files")
            elif not self.comments:
                self.comments = "".join(self._lines[self._line_index :])

    def _extend_block(self, records: list[str]) -> bool:
        """Add the rest of `records` to the block of the first, which was just read, if they all follow on from it."""
        block = self._blocks[-1]
        size = len(block.data)
        shape = self.shape(records[0], size) if len(records) > 1 and size and not size % self.word else None
        if data := shape and shape.data_in(records, self.word):
            self._blocks[-1] = block._replace(records=len(records), data=data)
            self.data_records += len(records) - 1
        return bool(data)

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
                    return f"; if its addresses count words, as a C2000's do, {word_size_advice(word)}"
        return ""

    def _learn_style(self) -> None:
        blocks = self._blocks
        longest = max((len(block.data) // block.records for block in blocks), default=0)
        # Records that each hold a whole segment do not show how long a record may be.
        is_limit = longest and self.data_records > len(self._extents)
        self.record_size = longest if is_limit else max(longest, self.record_size)
        first = self._lines[0]
        self.newline = first[len(first.rstrip("\r\n")) :] or self.newline
        data_lines = (line for index, count, _, _ in blocks for line in self._lines[index : index + count])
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
            text = "\n".join([*self.records(contents), ""]).replace("\n", self.newline) + self.comments
        return (text + self._dos_end).encode(errors="surrogateescape")

    def _edited_lines(self, contents: Contents) -> list[str]:
        lines = self._lines.copy()
        for first, count, address, old in self._blocks:
            new = b"".join(part.data for part in contents.within(address, address + len(old)))
            if new == old:
                continue
            record = lines[first].strip()
            shape = self.shape(record, len(old) // count)
            text = shape.text(shape.address_in(record), new, self.word) if shape else new.hex(" ").upper()
            before, ending = "".join(lines[first : first + count]), lines[first].removeprefix(record)
            is_regular = len(before) == count * len(lines[first]) and before.count(ending) == count
            if is_regular and ending.isspace() and before == self.cased(before.upper()):
                # No line has a style of its own to keep.
                lines[first : first + count] = [self.cased(text).replace("\n", ending) + ending, *[""] * (count - 1)]
                continue
            for index, replacement in enumerate(self.cased(text).split("\n"), first):
                record = lines[index].strip()
                if replacement.upper() != record.upper():
                    lines[index] = lines[index].replace(record, replacement)
        return lines

    def rows(self, contents: Contents, longest: int) -> Iterator[tuple[int, int, bytes]]:
        """The data in rows of equal records, each as its address in the file, the size of one payload, and its bytes.

        No row crosses a multiple of 65536 addresses, since loaders differ on what a record that does so means.
        """
        size, page = max(min(self.record_size, longest) // self.word, 1) * self.word, self.word << 16
        for address, data in contents.segments:
            cuts = range(page - address % page, len(data), page)
            for start, end in pairwise([0, *cuts, len(data)]):
                last = end - (end - start) % size
                if start < last:
                    yield (address + start) // self.word, size, data[start:last]
                if last < end:
                    yield (address + last) // self.word, end - last, data[last:end]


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

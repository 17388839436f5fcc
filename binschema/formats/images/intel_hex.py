"""Intel HEX. A record is `:`, then in hex its length, 16-bit offset, type, payload and checksum."""

from __future__ import annotations

from collections.abc import Iterator

from binschema.formats.images.checksummed import BadRecord, RecordLayout, check_length_and_sum
from binschema.formats.images.records import RecordFile
from binschema.formats.images.segments import Contents

_DATA, _END, _SEGMENT_ADDRESS, _SEGMENT_START, _LINEAR_ADDRESS, _LINEAR_START = range(6)
_UNIVERSAL_HEX = range(0x0A, 0x0F)
_SEGMENTED_PAGES = 16


class IntelHexFile(RecordFile):
    format = "ihex"
    title = "Intel HEX"

    def __init__(self, word: int = 1) -> None:
        super().__init__(word)
        self.segmented = False
        """Whether the file reaches past 64 KiB with records of type 02, not 04."""
        self.names_first_page = False
        """Whether an address record comes before any data, even where the address is 0."""
        self.start_record = ""
        self.end_record = ":00000001FF"
        self._origin = 0
        self._wraps = False

    def take(self, record: str) -> None:
        if record[0] != ":":
            raise BadRecord("found a line not starting with a ':'")
        fields = bytes.fromhex(record[1:])
        size = fields[0] if fields else 0
        if size and len(fields) == size * 2 + 5 and not sum(fields) & 0xFF:
            raise BadRecord("its length counts words, as in INHX16; `srec_cat FILE -intel-16` converts that")
        check_length_and_sum(fields, size + 5, 0)
        if fields[3] != _DATA:
            self._take_other(fields[3], fields[4:-1], record)
            return
        offset = fields[1] << 8 | fields[2]
        # Under a segment address the offset has 16 bits; under a linear one it carries.
        if self._wraps and size > (fits := (0x10000 - offset) * self.word):
            self.add((self._origin + offset) * self.word, fields[4 : 4 + fits])
            self.add(self._origin * self.word, fields[4 + fits : -1])
            self.can_edit_lines = False
        else:
            self.add((self._origin + offset) * self.word, fields[4:-1])

    def _take_other(self, kind: int, payload: bytes, record: str) -> None:
        number = int.from_bytes(payload, "big")
        if kind == _END and not payload:
            self.ended, self.end_record = True, record
        elif kind in (_SEGMENT_ADDRESS, _LINEAR_ADDRESS) and len(payload) == 2:
            self._wraps = kind == _SEGMENT_ADDRESS
            self._origin = number << (4 if self._wraps else 16)
            self.segmented |= self._wraps
            self.names_first_page |= not self.has_data
        elif kind in (_SEGMENT_START, _LINEAR_START) and len(payload) == 4:
            self.set_start(number if kind == _LINEAR_START else (number >> 16 << 4) + (number & 0xFFFF))
            self.start_record = record
        elif kind in _UNIVERSAL_HEX:
            raise BadRecord(
                f"a record of type {kind:02X} makes it a micro:bit Universal Hex, which holds an image for each "
                "version of the board; give the plain Intel HEX file of one board"
            )
        else:
            raise BadRecord(f"there is no record of type {kind:02X} with {len(payload)} bytes")

    def check_end(self, name: str) -> None:
        raise BadRecord(f"it does not end with `{self.end_record}`, so it may be cut short")

    def shape(self, record: str, size: int) -> RecordLayout:
        return _shape(_DATA, size)

    def records(self, contents: Contents) -> Iterator[str]:
        page, in_segment = None if self.names_first_page else 0, False
        for address, size, data in self.rows(contents, 255):
            if address >> 16 != page:
                page = address >> 16
                if self.segmented and page < _SEGMENTED_PAGES:
                    in_segment = True
                    yield self._other_record(_SEGMENT_ADDRESS, page << 12, 2)
                else:
                    if in_segment:  # Some loaders add the two kinds of address.
                        in_segment = False
                        yield self._other_record(_SEGMENT_ADDRESS, 0, 2)
                    yield self._other_record(_LINEAR_ADDRESS, page, 2)
            yield self.cased(_shape(_DATA, size).text(address & 0xFFFF, data, self.word))
        if contents.start is not None:
            is_kept = contents.start == self.start
            yield self.start_record if is_kept else self._other_record(_LINEAR_START, contents.start, 4)
        yield self.end_record

    def _other_record(self, kind: int, number: int, size: int) -> str:
        return self.cased(_shape(kind, size).text(0, number.to_bytes(size)))


def _shape(kind: int, size: int) -> RecordLayout:
    return RecordLayout(":", size, 2, bytes([kind]), size, 0)

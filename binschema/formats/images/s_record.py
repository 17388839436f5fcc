"""Motorola S-records. A record is `S` and its type, then in hex its length, address, payload and checksum."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

from binschema.errors import Code, SchemaWarning
from binschema.formats.images.checksummed import BadRecord, RecordLayout, check_length_and_sum
from binschema.formats.images.records import RecordFile
from binschema.formats.images.segments import Contents

_ADDRESS_SIZES = {"0": 2, "1": 2, "2": 3, "3": 4, "5": 2, "6": 3, "7": 4, "8": 3, "9": 2}


class SRecordFile(RecordFile):
    format = "srec"
    title = "S-record"

    def __init__(self, word: int = 1) -> None:
        super().__init__(word)
        self.address_size = 2
        """The least number of bytes in a data record's address."""
        # Some loaders insist on a header and an end record, so only a file that came without them gets none.
        self.header_record = "S0030000FC"
        self.has_count = self.has_end = True
        self._end_record = ""
        self._counted: int | None = None

    def read(self, data: bytes, name: str) -> Contents:
        self.header_record = ""
        contents = super().read(data, name)
        self.has_count, self.has_end = self._counted is not None, self.ended
        return contents._replace(header=self.header_record)

    def take(self, record: str) -> None:
        kind = record[1:2]
        if record[0] not in "Ss" or kind not in _ADDRESS_SIZES:
            raise BadRecord("expected a line that starts with S0 to S3 or S5 to S9")
        fields, size = bytes.fromhex(record[2:]), _ADDRESS_SIZES[kind]
        if len(fields) < size + 2:
            raise BadRecord("the record is too short")
        check_length_and_sum(fields, fields[0] + 1, 0xFF)
        address = int.from_bytes(fields[1 : size + 1])
        if kind in "123":
            self.add(address * self.word, fields[size + 1 : -1])
            self.address_size = max(self.address_size, size)
        elif kind == "0":
            self.header_record = self.header_record or record
        elif kind in "56":
            if address != self.data_records % (1 << 8 * size):
                raise BadRecord(f"it counts {address} data records, but there are {self.data_records}")
            self._counted = self.data_records
        else:
            self.set_start(address)
            self.ended, self._end_record = True, record

    def check_end(self, name: str) -> None:
        """No end record is required, but a tool that writes a header also writes a count or an end record."""
        if not (self.has_data or self.header_record):
            raise BadRecord("it holds no data")
        if self.header_record and self._counted != self.data_records:
            message = f"{name} has a header but does not end with a count or an end record, so it may be cut short"
            warnings.warn(SchemaWarning(message, Code.CUT_SHORT), stacklevel=2)

    def shape(self, record: str, size: int) -> RecordLayout:
        return _shape(record[1], size)

    def records(self, contents: Contents) -> Iterator[str]:
        is_start_kept = bool(self._end_record) and contents.start == self.start
        start = 0 if is_start_kept else contents.start or 0
        highest = max([start, *((segment.end - 1) // self.word for segment in contents.segments)])
        size = max(self.address_size, (highest.bit_length() + 7) // 8)
        if header := contents.header or self.header_record:
            yield header
        count = 0
        for address, payload_size, data in self.rows(contents, 254 - size):
            yield self.cased(_shape(str(size - 1), payload_size).text(address, data, self.word))
            count += len(data) // payload_size
        if self.has_count and count < 1 << 24:
            yield self.cased(_shape("5" if count < 1 << 16 else "6", 0).text(count, b""))
        if is_start_kept and _ADDRESS_SIZES[self._end_record[1]] >= size:
            yield self._end_record
        elif self.has_end:
            yield self.cased(_shape(str(11 - size), 0).text(contents.start or 0, b""))


def _shape(kind: str, size: int) -> RecordLayout:
    return RecordLayout(f"S{kind}", _ADDRESS_SIZES[kind] + size + 1, _ADDRESS_SIZES[kind], b"", size, 0xFF)

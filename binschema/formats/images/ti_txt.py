"""TI-TXT: lines of hex bytes, each block after an `@` line with its address, and `q` at the end."""

from __future__ import annotations

from collections.abc import Iterator
from string import hexdigits

from binschema.formats.images.checksummed import BadRecord
from binschema.formats.images.records import RecordFile
from binschema.formats.images.segments import Contents


class TiTxtFile(RecordFile):
    format = "ti-txt"
    title = "TI-TXT"

    def __init__(self, word: int = 1) -> None:
        super().__init__(word)
        self.address_digits = 4
        self.end_record = "q"
        self._address: int | None = None

    def take(self, record: str) -> None:
        if record in ("q", "Q"):
            self.ended, self.end_record = True, record
        elif record[0] == "@":
            if record == "@" or record[1:].removeprefix("0x").strip(hexdigits):
                raise BadRecord("expected hex digits after `@`")
            if self._address is None:
                self.address_digits = len(record) - 1
            self._address = int(record[1:], 16) * self.word
        elif self._address is None:
            raise BadRecord("expected an `@` address before the data")
        else:
            payload = bytes.fromhex(record)
            self.add(self._address, payload)
            self._address += len(payload)

    def check_end(self, name: str) -> None:
        raise BadRecord("it does not end with `q`, so it may be cut short")

    def shape(self, record: str, size: int) -> None:
        return None

    def records(self, contents: Contents) -> Iterator[str]:
        size = self.record_size
        for address, data in contents.segments:
            lines = [data[at : at + size].hex(" ") for at in range(0, len(data), size)]
            yield self.cased("\n".join([f"@{address // self.word:0{self.address_digits}x}", *lines]).upper())
        yield self.end_record

"""The record that Intel HEX and S-record files share: a mark, then in hex a length, an address, data and a checksum."""

from __future__ import annotations

import struct

from binschema.base.named_tuple import NamedTuple


class BadRecord(Exception):
    """A line is not a valid record. The argument says why."""


class RecordLayout(NamedTuple):
    """The layout that a run of records shares: they differ only in their addresses, payloads and checksums."""

    mark: str
    length: int
    """The value of the length byte."""
    address_size: int
    kind: bytes
    """What stands between the address and the payload."""
    payload_size: int
    total: int
    """What the checksum makes the record's bytes add up to, modulo 256."""

    def text(self, address: int, data: bytes, word: int = 1) -> str:
        """The records for `data` at `address`, one on a line, with upper-case digits. `data` is whole payloads.

        They are built as one table of bytes, a column at a time, which is several times as fast as one by one.
        """
        size, head = self.payload_size, bytes([self.length]) + bytes(self.address_size) + self.kind
        payloads = [data[at : at + size] for at in range(0, len(data), size)] if size else [b""]
        table, width = bytearray(head + (b"\0" + head).join(payloads) + b"\0"), len(head) + size + 1
        step = max(size // word, 1)
        addresses = struct.pack(f">{len(payloads)}I", *range(address, address + len(payloads) * step, step))
        for index in range(self.address_size):
            table[1 + index :: width] = addresses[4 - self.address_size + index :: 4]
        total, sums = self.total, map(sum, struct.iter_unpack(f"{width}B", table))
        table[width - 1 :: width] = bytes([(total - each) & 0xFF for each in sums])
        return self.mark + table.hex("\n", width).upper().replace("\n", "\n" + self.mark)

    def address_in(self, record: str) -> int:
        return int.from_bytes(bytes.fromhex(record[len(self.mark) :])[1 : 1 + self.address_size])

    def data_in(self, records: list[str], word: int) -> bytes | None:
        """The payloads of `records`, if all are valid, have this shape and follow on from each other. Else None."""
        start, address = -2 - 2 * self.payload_size, self.address_in(records[0])
        try:
            data = bytes.fromhex("".join([record[start:-2] for record in records]))
        except ValueError:
            return None
        if len(data) != len(records) * self.payload_size or address + len(data) // word > 1 << 8 * self.address_size:
            return None
        text = "\n".join(records)
        return data if text.isascii() and self.text(address, data, word) == text.upper() else None


def check_length_and_sum(fields: bytes, length: int, total: int) -> None:
    """Raise `BadRecord` unless a record's bytes number `length` and add up to `total`, modulo 256."""
    if len(fields) != length:
        cause = "too short" if len(fields) < length else "too long"
        raise BadRecord(f"the record is {cause}: it should have {length} bytes in all, but has {len(fields)}")
    if sum(fields) & 0xFF != total:
        raise BadRecord(f"expected checksum '{(total - sum(fields[:-1])) & 0xFF:02X}', but got '{fields[-1]:02X}'")

"""Intel HEX, S-record and TI-TXT as lines of text.

bincopy packs and unpacks each record. Files are put together here, because its `BinFile` names no line in
an error, accepts a file that was cut short, and changes the kind of a start record.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import bincopy  # type: ignore[import-untyped]

from binschema.base.source import Span
from binschema.base.text_encoding import decode_text
from binschema.errors import Code, DecodeError, EncodeError, Fault
from binschema.formats.images.segments import Contents, Segment, joined

_S_ADDRESS_SIZES = {"0": 2, "1": 2, "2": 3, "3": 4, "5": 2, "6": 3, "7": 4, "8": 3, "9": 2}


class _Reader:
    """Takes one line at a time, and raises `ValueError` or `bincopy.Error` for a bad one."""

    title: str
    last_record: str | None = None
    """What a whole file must end with."""

    def __init__(self) -> None:
        self.pieces: list[Segment] = []
        self.details: dict[str, Any] = {}
        self.ended = False

    def take(self, line: str) -> None:
        raise NotImplementedError

    def set_start(self, start: int, line: str) -> None:
        if self.details.get("start", start) != start:
            raise ValueError(f"an earlier record gave the start address {self.details['start']:#x}")
        self.details |= {"start": start, "start_record": line}


class _IntelHexReader(_Reader):
    title = "Intel HEX"
    last_record = ":00000001FF"

    def __init__(self) -> None:
        super().__init__()
        self.origin = 0
        self.wraps = False

    def take(self, line: str) -> None:
        kind, offset, size, data = bincopy.unpack_ihex(line)
        if kind == 0:
            # Under a segment address the offset has 16 bits; under a linear one it carries.
            fits = 0x10000 - offset if self.wraps else size
            self.pieces.append(Segment(self.origin + offset, bytes(data[:fits])))
            if size > fits:
                self.pieces.append(Segment(self.origin, bytes(data[fits:])))
            return
        number = int.from_bytes(data, "big")
        match kind, size:
            case 1, 0:
                self.ended = True
            case 2, 2:
                self.origin, self.wraps = number << 4, True
            case 3, 4:
                self.set_start((number >> 16 << 4) + (number & 0xFFFF), line)
            case 4, 2:
                self.origin, self.wraps = number << 16, False
            case 5, 4:
                self.set_start(number, line)
            case _:
                raise ValueError(f"there is no record of type {kind:02X} with {size} bytes")


class _SRecordReader(_Reader):
    title = "S-record"

    def take(self, line: str) -> None:
        kind, address, _, data = bincopy.unpack_srec(line.upper())
        # bincopy reads an address from whatever bytes there are.
        if int(line[2:4], 16) <= _S_ADDRESS_SIZES[kind]:
            raise ValueError("record too short")
        if kind == "0":
            self.details.setdefault("header_record", line)
        elif kind in "123":
            self.pieces.append(Segment(address, bytes(data)))
            self.details["address_size"] = max(_S_ADDRESS_SIZES[kind], self.details.get("address_size", 0))
        elif kind in "56":
            if address != len(self.pieces) % (1 << (16 if kind == "5" else 24)):
                raise ValueError(f"it counts {address} data records, but there are {len(self.pieces)}")
        else:
            self.set_start(address, line)
            self.ended = True


class _TiTxtReader(_Reader):
    title = "TI-TXT"
    last_record = "q"

    def __init__(self) -> None:
        super().__init__()
        self.address: int | None = None

    def take(self, line: str) -> None:
        if line in ("q", "Q"):
            self.ended = True
        elif line.startswith("@"):
            if not line[1:].isalnum():
                raise ValueError("expected hex digits after `@`")
            self.address = int(line[1:], 16)
        elif self.address is None:
            raise ValueError("expected an `@` address before the data")
        else:
            self.pieces.append(Segment(self.address, bytes.fromhex(line)))
            self.address = self.pieces[-1].end


def read_records(data: bytes, format: str, name: str) -> Contents:
    """The contents of the file `name`, in any Unicode encoding and with any line ends."""
    reader = {"ihex": _IntelHexReader, "srec": _SRecordReader, "ti-txt": _TiTxtReader}[format]()
    source = decode_text(data, name, DecodeError)

    def refusal(cause: str, start: int, end: int) -> DecodeError:
        return DecodeError(f"not valid {reader.title}: {cause}", Code.FILE_FORMAT, Span(source, start, end))

    start = 0
    for line in source.text.split("\n"):
        if record := line.strip():
            if reader.ended:
                raise refusal("there is more after the last record", start, start + len(line))
            try:
                reader.take(record)
            except (ValueError, bincopy.Error) as error:
                raise refusal(_cause(error, record), start, start + len(line)) from None
        start += len(line) + 1
    # S-records need no last record, but then something must show that this is not the stump of a file.
    has_content = any(piece.data for piece in reader.pieces) or "header_record" in reader.details
    if not reader.ended and (reader.last_record or not has_content):
        end = len(source.text.rstrip())
        cause = "it holds no data" if end else "it is empty"
        if end and reader.last_record:
            cause = f"it does not end with `{reader.last_record}`, so it may be cut short"
        raise refusal(cause, end, end)

    try:
        segments = joined(reader.pieces)
    except Fault as fault:
        raise DecodeError(f"{name}: {fault.message}", fault.code) from None
    size = max((len(piece.data) for piece in reader.pieces), default=0) or 16
    newline = "\r\n" if b"\r\n" in data else "\n"
    return Contents(segments, format, record_size=size, newline=newline, **reader.details)


def _cause(error: Exception, record: str) -> str:
    """The library's reason without the record, which may be long and is shown from the span anyway."""
    text = str(error)
    if "fromhex" in text or "invalid literal" in text:
        return "expected pairs of hex digits"
    for written in (record, record.upper()):
        text = text.replace(f"record '{written}'", "record").replace(f" in record {written}", "")
    return text.replace("crc", "checksum")


def _records(segment: Segment, size: int) -> Iterator[Segment]:
    """`segment` in pieces. None crosses a 64 KiB boundary, since loaders differ on what that means."""
    at = 0
    while at < len(segment.data):
        address = segment.address + at
        data = segment.data[at : at + min(size, 0x10000 - address % 0x10000)]
        yield Segment(address, data)
        at += len(data)


def _intel_hex_lines(contents: Contents) -> Iterator[str]:
    page = 0
    for segment in contents.segments:
        for address, data in _records(segment, min(contents.record_size, 255)):
            if address >> 16 != page:
                page = address >> 16
                yield bincopy.pack_ihex(4, 0, 2, page.to_bytes(2, "big"))
            yield bincopy.pack_ihex(0, address & 0xFFFF, len(data), data)
    if contents.start is not None:
        yield contents.start_record or bincopy.pack_ihex(5, 0, 4, contents.start.to_bytes(4, "big"))
    yield bincopy.pack_ihex(1, 0, 0, None)


def _s_record_lines(contents: Contents) -> Iterator[str]:
    highest = max([contents.start or 0, *(segment.end - 1 for segment in contents.segments)])
    address_size = max(contents.address_size, (highest.bit_length() + 7) // 8)
    # Some loaders insist on a first and a last record, so only a file that came without them gets none.
    is_new = contents.format != "srec"
    if is_new or contents.header_record:
        yield contents.header_record or bincopy.pack_srec("0", 0, 0, None)
    count = 0
    for segment in contents.segments:
        for address, data in _records(segment, min(contents.record_size, 250)):
            yield bincopy.pack_srec(str(address_size - 1), address, len(data), data)
            count += 1
    if count < 1 << 24:
        yield bincopy.pack_srec("5" if count < 1 << 16 else "6", count, 0, None)
    if is_new or contents.start_record:
        yield contents.start_record or bincopy.pack_srec(str(11 - address_size), contents.start or 0, 0, None)


def _ti_txt_lines(contents: Contents) -> Iterator[str]:
    for address, data in contents.segments:
        yield f"@{address:04X}"
        yield from (data[at : at + 16].hex(" ").upper() for at in range(0, len(data), 16))
    yield "q"


def write_records(contents: Contents, format: str) -> bytes:
    """`contents` as an ASCII file."""
    lines = {"ihex": _intel_hex_lines, "srec": _s_record_lines, "ti-txt": _ti_txt_lines}[format]
    for address, data in (*contents.segments, Segment(contents.start or 0, b"")):
        if not 0 <= address < 1 << 32 or address + len(data) > 1 << 32:
            message = f"{len(data)} bytes at {address:#x} do not fit in addresses of 32 bits"
            raise EncodeError(message, Code.OUT_OF_RANGE)
    if contents.format != format:
        contents = Contents(contents.segments, start=contents.start, newline=contents.newline)
    return "".join(line + contents.newline for line in lines(contents)).encode()

"""Bytes as a hex dump, in the layout of `hexdump -C`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

_ROW = 16
_VISIBLE = bytes(byte if 0x20 <= byte < 0x7F else ord(".") for byte in range(256))


def characters(data: bytes) -> str:
    """`data` as ASCII, with a dot for each byte that is not printable."""
    return data.translate(_VISIBLE).decode("ascii")


def dump(chunks: Iterable[bytes | bytearray | memoryview]) -> Iterator[str]:
    """The dump's lines. A `*` stands for rows that repeat the one above, and the last line is the size."""
    offset, previous, folded = 0, b"", False
    for row in _rows(chunks):
        if row != previous:
            digits = f"{row[:8].hex(' ')}  {row[8:].hex(' ')}"
            yield f"{offset:08x}  {digits:<48}  |{characters(row)}|\n"
        elif not folded:
            yield "*\n"
        offset, previous, folded = offset + len(row), row, row == previous
    yield f"{offset:08x}\n"


def _rows(chunks: Iterable[bytes | bytearray | memoryview]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        data = rest + chunk
        whole = len(data) - len(data) % _ROW
        yield from (data[start : start + _ROW] for start in range(0, whole, _ROW))
        rest = data[whole:]
    if rest:
        yield rest

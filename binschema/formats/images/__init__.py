"""Firmware files as flat bytes, and back: Intel HEX, S-record, TI-TXT and, for reading, ELF.

Offset 0 is the lowest address that holds data, and gaps read as a fill byte. A file that cannot be read is
a `DecodeError`, and bytes that cannot be written are an `EncodeError`. This module is cheap to import.

>>> image = read_image(b":020010000102EB\\n:00000001FF\\n", "ihex", name="app.hex")
>>> image.base, image.data
(16, b'\\x01\\x02')
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from binschema.errors import Code, DecodeError, EncodeError
from binschema.limits import LimitFault, Limits

if TYPE_CHECKING:
    from binschema.formats.images.segments import Contents, Segment

_EXTENSIONS = {
    **dict.fromkeys((".hex", ".ihex", ".ihx", ".mcs"), "ihex"),
    **dict.fromkeys((".srec", ".s19", ".s28", ".s37", ".mot"), "srec"),
    **dict.fromkeys((".txt", ".titxt", ".ti-txt"), "ti-txt"),
    **dict.fromkeys((".elf", ".axf"), "elf"),
}
# More than the holes in a microcontroller's flash, less than the distance to its fuses or option bytes.
_LARGEST_GAP = 4 << 20
_LISTED_SEGMENTS = 20


class Image(NamedTuple):
    """`data` is the memory from the address `base` on."""

    data: bytes
    base: int
    contents: Contents
    """The whole file, with what lies outside the chosen range."""


def format_of(path: str | os.PathLike[str]) -> str | None:
    """The format that the extension of `path` stands for, or None for raw bytes."""
    return _EXTENSIONS.get(os.path.splitext(path)[1].lower())


def input_format_of(path: str | os.PathLike[str]) -> str | None:
    """`format_of` for a file to be read: a `.txt` file is TI-TXT only if it starts with an `@` address."""
    if not os.fspath(path).lower().endswith(".txt"):
        return format_of(path)
    if not os.path.isfile(path):
        return None
    try:
        with open(path, "rb") as file:
            head = file.read(256)
    except OSError:
        return None  # Whoever reads it next reports why.
    # Dropping these bytes turns each Unicode encoding of ASCII, marked or not, into ASCII.
    words = head.translate(None, b"\x00\xef\xbb\xbf\xfe\xff").split()
    is_address = words and words[0] != b"@" and words[0].rstrip(b"0123456789abcdefABCDEF") == b"@"
    return "ti-txt" if is_address else None


def read_image(
    data: bytes | bytearray | memoryview,
    format: str,
    *,
    name: str,
    gap_fill: int = 0xFF,
    window: tuple[int, int] | None = None,
    limits: Limits | None = None,
) -> Image:
    """The memory in the file `name`. `window` keeps only the addresses in `range(*window)`."""
    if format == "elf":
        from binschema.formats.images.elf import read_elf

        contents = read_elf(bytes(data), name)
    else:
        from binschema.formats.images.records import read_records

        contents = read_records(bytes(data), format, name)

    segments = contents.within(*window) if window else contents.segments
    if not segments:
        if window:
            cause = f"has no data from {window[0]:#x} to {window[1]:#x}\n{_listing(contents.segments)}"
            raise DecodeError(f"{name} {cause}", Code.RANGE)
        return Image(b"", 0, contents)

    base, end = segments[0].address, segments[-1].end
    gaps = end - base - sum(len(segment.data) for segment in segments)
    if not window and gaps > _LARGEST_GAP:
        raise DecodeError(_huge_gap(name, segments, gaps), Code.FILE_FORMAT)
    try:
        (limits or Limits()).require("fill_size", gaps, f"filling {gaps} bytes of gaps in {name}")
    except LimitFault as fault:
        raise DecodeError(fault.message, fault.code) from None

    flat = bytearray([gap_fill]) * (end - base)
    for segment in segments:
        flat[segment.address - base : segment.end - base] = segment.data
    return Image(bytes(flat), base, contents)


def _listing(segments: tuple[Segment, ...]) -> str:
    lines = [f"  {s.address:#010x}:{s.end:#010x}  {len(s.data)} bytes" for s in segments[:_LISTED_SEGMENTS]]
    if len(segments) > _LISTED_SEGMENTS:
        lines.append(f"  and {len(segments) - _LISTED_SEGMENTS} more, up to {segments[-1].end:#010x}")
    return "\n".join(["its segments are:", *lines]) if lines else "it has no segments"


def _huge_gap(name: str, segments: tuple[Segment, ...], gaps: int) -> str:
    after = max(range(1, len(segments)), key=lambda at: segments[at].address - segments[at - 1].end)
    sides = segments[:after], segments[after:]
    fuller = max(sides, key=lambda side: sum(len(segment.data) for segment in side))
    return (
        f"{name} has {gaps} bytes of gaps; choose what to read with --range START:END, such as "
        f"--range {fuller[0].address:#010x}:{fuller[-1].end:#010x}\n{_listing(segments)}"
    )


def moved(image: Image, base: int) -> Image:
    """`image`, gaps included, at another address. Its start address and the data outside it are left behind."""
    parts = image.contents.within(image.base, image.base + len(image.data))
    segments = tuple(part._replace(address=part.address - image.base + base) for part in parts)
    return Image(image.data, base, image.contents._replace(segments=segments, start=None, start_record=None))


def write_image(
    data: bytes | bytearray | memoryview, format: str, *, base: int = 0, like: Image | None = None
) -> bytes:
    """A file that holds `data` at the address `base`, or in place of `like.data` in the file that was read.

    With `like`, the addresses, the start record, the data outside the range and the gaps are kept.
    """
    from binschema.formats.images.records import write_records
    from binschema.formats.images.segments import Contents, Segment, joined

    if format == "elf":
        raise EncodeError("ELF files are only read; write a .bin, .hex, .srec or .txt file", Code.FILE_FORMAT)
    if like is None:
        return write_records(Contents(joined([Segment(base, bytes(data))])), format)
    return write_records(like.contents._replace(segments=joined(_replaced(like, bytes(data)))), format)


def _replaced(old: Image, data: bytes) -> Iterator[Segment]:
    """The segments of `old`'s file with `data` in place of `old.data`."""
    from binschema.formats.images.segments import Segment

    base, end, old_end = old.base, old.base + len(data), old.base + len(old.data)
    above = old.contents.within(old_end, None)
    if above and end > above[0].address:
        raise EncodeError(
            f"the image grew to {len(data)} bytes, but only {above[0].address - base} fit below the data "
            f"at {above[0].address:#x}",
            Code.SIZE,
        )

    def part(start: int, stop: int) -> Segment:
        return Segment(start, data[start - base : stop - base])

    def changed(start: int, stop: int) -> Iterator[Segment]:
        """Whole words, since a field that was stamped into a gap may have some bytes that equal the fill."""
        new = part(start, stop)
        if start >= stop or old.data.startswith(new.data, start - base):
            return
        if start // 4 == (stop - 1) // 4:
            yield new
        else:
            middle = (start // 4 + (stop + 3) // 4) // 2 * 4
            yield from (*changed(start, middle), *changed(middle, stop))

    yield from (*old.contents.within(0, base), *above, part(old_end, end))
    # The last byte is always written, or an image that shrank into a gap would read back shorter still.
    if data:
        yield part(end - 1, end)
    gap_start = base
    for segment in old.contents.within(base, old_end):
        yield part(segment.address, segment.end)
        yield from changed(gap_start, min(segment.address, end))
        gap_start = segment.end

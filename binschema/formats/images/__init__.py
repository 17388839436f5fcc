"""Firmware files as flat bytes, and back: Intel HEX, S-record, TI-TXT and ELF.

Offset 0 is the lowest address that holds data, and gaps read as a fill byte. A file that cannot be read is
a `DecodeError`, and bytes that cannot be written are an `EncodeError`. Each format is imported when it is needed.

>>> image = read_image(b":020010000102EB\\n:00000001FF\\n", "ihex", name="app.hex")
>>> image.base, image.data
(16, b'\\x01\\x02')
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal

from binschema.base.audience import spelled
from binschema.errors import Code, DecodeError, EncodeError, SchemaWarning
from binschema.formats.images.detection import format_of as format_of
from binschema.formats.images.detection import input_format_of as input_format_of
from binschema.formats.images.segments import Contents, Segment, joined
from binschema.formats.images.segments import Image as Image
from binschema.limits import LimitFault, Limits

if TYPE_CHECKING:
    from binschema.formats.images.records import RecordFile

type GapFill = int | Literal["segment"]
"""What gaps read as: a byte, or "segment" for an ELF segment's own padding inside it and 0xFF elsewhere."""

_ERASED = 0xFF
# More than the holes in a microcontroller's flash, less than the distance to its fuses or option bytes.
_LARGEST_GAP = 4 << 20
# Gaps draw a warning when they exceed both this size and this multiple of the data.
_NOTABLE_GAP, _NOTABLE_RATIO = 64 << 10, 10
_LISTED_SEGMENTS = 20


def read_contents(data: bytes, format: str, *, name: str, gap_fill: GapFill = _ERASED, word: int = 1) -> Contents:
    """The segments in the file `name`, each of whose addresses holds `word` bytes."""
    if format != "elf":
        return _record_file(format, word).read(data, name)
    from binschema.formats.images.elf import ElfFile

    return ElfFile(word, padding=gap_fill == "segment").read(data, name)


def read_image(
    data: bytes | bytearray | memoryview,
    format: str,
    *,
    name: str,
    gap_fill: GapFill = _ERASED,
    window: tuple[int, int] | None = None,
    word: int = 1,
    limits: Limits | None = None,
) -> Image:
    """The memory in the file `name`. `window` keeps only the file's addresses in `range(*window)`."""
    contents = read_contents(bytes(data), format, name=name, gap_fill=gap_fill, word=word)
    return flatten(contents, name=name, gap_fill=gap_fill, window=window, limits=limits)


def select(contents: Contents, window: tuple[int, int] | None, name: str) -> tuple[Segment, ...]:
    """The data at the file's addresses in `range(*window)`, of which there must be some; all of it for None."""
    if not window:
        return contents.segments
    if segments := contents.within(window[0] * contents.word, window[1] * contents.word):
        return segments
    raise DecodeError(f"{name} has no data from {window[0]:#x} to {window[1]:#x}\n{_listing(contents)}", Code.RANGE)


def flatten(
    contents: Contents, *, name: str, gap_fill: GapFill, window: tuple[int, int] | None, limits: Limits | None
) -> Image:
    """`contents` as one byte string. Unless a `window` asks for them, large gaps draw a warning or an error."""
    segments = select(contents, window, name)
    if not segments:
        return Image(b"", 0, contents)
    base, end = segments[0].address, segments[-1].end
    size = sum(len(segment.data) for segment in segments)
    gaps = end - base - size
    if not window and gaps > _LARGEST_GAP:
        raise DecodeError(f"{name} has {gaps} bytes of gaps; {_range_advice(contents)}", Code.FILE_FORMAT)
    if not window and gaps > max(_NOTABLE_GAP, size * _NOTABLE_RATIO):
        message = f"{name} has {gaps} bytes of gaps to fill and only {size} of data; {_range_advice(contents)}"
        warnings.warn(SchemaWarning(message, Code.MOSTLY_GAPS), stacklevel=2)
    try:
        (limits or Limits()).require("fill_size", gaps, f"filling {gaps} bytes of gaps in {name}")
    except LimitFault as fault:
        raise DecodeError(fault.message, fault.code) from None

    flat = bytearray([_ERASED if gap_fill == "segment" else gap_fill]) * (end - base)
    for segment in segments:
        flat[segment.address - base : segment.end - base] = segment.data
    return Image(bytes(flat), base, contents)


def _listing(contents: Contents) -> str:
    segments, word = contents.segments, contents.word
    lines = [f"  {_range(s, s, word)}  {len(s.data)} bytes" for s in segments[:_LISTED_SEGMENTS]]
    if len(segments) > _LISTED_SEGMENTS:
        lines.append(f"  and {len(segments) - _LISTED_SEGMENTS} more, up to {segments[-1].end // word:#010x}")
    return "\n".join(["its segments are:", *lines]) if lines else "it has no segments"


def _range(first: Segment, last: Segment, word: int) -> str:
    return f"{first.address // word:#010x}:{last.end // word:#010x}"


def _range_advice(contents: Contents) -> str:
    """Suggests the side of the widest gap that has more data."""
    segments = contents.segments
    after = max(range(1, len(segments)), key=lambda at: segments[at].address - segments[at - 1].end)
    fuller = max(segments[:after], segments[after:], key=lambda side: sum(len(segment.data) for segment in side))
    example = _range(fuller[0], fuller[-1], contents.word)
    how = spelled(
        python="crop it first with the command `binschema merge --range START:END`",
        command="choose what to read with --range START:END",
    )
    return f"{how}, such as --range {example}\n{_listing(contents)}"


def moved(image: Image, base: int) -> Image:
    """`image`, gaps included, at the byte address `base`. Its start address and the data outside it are dropped."""
    parts = image.contents.within(image.base, image.base + len(image.data))
    return Image(image.data, base, image.contents._replace(segments=parts).moved(base))


def write_contents(contents: Contents, format: str) -> bytes:
    """A text file that holds `contents`. If they were read from one of the same format, it keeps its style."""
    from binschema.formats.images.records import RecordFile

    source = contents.source
    if not (isinstance(source, RecordFile) and source.format == format):
        source = _record_file(format, contents.word)
    return source.write(contents)


def write_image(
    data: bytes | bytearray | memoryview, format: str, *, base: int = 0, word: int = 1, like: Image | None = None
) -> bytes:
    """A file that holds `data` at its address `base`, or in place of `like.data` in the file that was read.

    With `like`, the addresses, the start record, the data outside the range and the gaps are kept.
    """
    if format == "elf":
        from binschema.formats.images.elf import ElfFile

        if not (like and isinstance(like.contents.source, ElfFile)):
            raise EncodeError("an ELF file can only be patched, not made", Code.FILE_FORMAT)
        return like.contents.source.patched(like, bytes(data))
    if like is None:
        return write_contents(Contents(joined([Segment(base * word, bytes(data))]), word=word), format)
    return write_contents(like.contents._replace(segments=joined(_replaced(like, bytes(data)))), format)


def _record_file(format: str, word: int) -> RecordFile:
    from binschema.formats.images import intel_hex, s_record, ti_txt

    return {"ihex": intel_hex.IntelHexFile, "srec": s_record.SRecordFile, "ti-txt": ti_txt.TiTxtFile}[format](word)


def _replaced(old: Image, data: bytes) -> Iterator[Segment]:
    """The segments of `old`'s file with `data` in place of `old.data`."""
    base, end, old_end = old.base, old.base + len(data), old.base + len(old.data)
    above = old.contents.within(old_end, None)
    if above and end > above[0].address:
        raise EncodeError(
            f"the image grew to {len(data)} bytes, but only {above[0].address - base} fit below the data "
            f"at {above[0].address // old.contents.word:#x}",
            Code.SIZE,
        )

    def part(start: int, stop: int) -> Segment:
        return Segment(start, data[start - base : stop - base])

    def changed(start: int, stop: int) -> Iterator[Segment]:
        """The 32-bit words of a gap that changed. Whole words, as some bytes of a new field may equal the fill."""
        new = part(start, stop)
        if start >= stop or old.data.startswith(new.data, start - base):
            return
        if start // 4 == (stop - 1) // 4:
            yield new
        else:
            middle = (start // 4 + (stop + 3) // 4) // 2 * 4
            yield from (*changed(start, middle), *changed(middle, stop))

    yield from (*old.contents.within(0, base), *above, part(old_end, end))
    # The last word is always written, or an image that shrank into a gap would read back shorter still.
    if data:
        yield part(max(end - old.contents.word, base), end)
    gap_start = base
    for segment in old.contents.within(base, old_end):
        yield part(segment.address, segment.end)
        yield from changed(gap_start, min(segment.address, end))
        gap_start = segment.end

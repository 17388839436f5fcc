"""The bytes that `encode` and `patch` made, in the format asked for, or one that suits the destination."""

from __future__ import annotations

import os
from collections.abc import Iterable
from itertools import chain

from binschema.cli import messages
from binschema.cli.call import IMAGE_FORMATS, UsageError
from binschema.cli.inputs import Data
from binschema.cli.job import Job
from binschema.cli.output import Output
from binschema.errors import Code, EncodeError
from binschema.formats import images
from binschema.runtime.blob import Chunk


def choose_format(job: Job, output: Output, original: Data | None = None) -> str:
    """`--format`, else by the extension, else the `original`'s where no new file is named, else raw."""
    call = job.call
    format = call.byte_format
    if format is None and original and (call.in_place or output.is_standard):
        format = original.format if original.image or call.in_place else None
    format = format or _by_extension(output.name) or ("dump" if output.is_terminal else "bin")
    if call.base is not None and format not in IMAGE_FORMATS:
        messages.note(f"--base has no effect, as the format {format} has no addresses")
    if format == "elf":
        raise UsageError("the segments of an ELF file cannot be written back; give -o a .bin, .hex or .srec file")
    return format


def _by_extension(name: str) -> str | None:
    if name.endswith((".c", ".h")):
        return "c"
    format = images.format_of(name)
    return format if format in IMAGE_FORMATS else None


def write(job: Job, chunks: Iterable[Chunk], output: Output, format: str, like: images.Image | None = None) -> None:
    """A firmware file keeps the addresses of the image that it is `like`, unless `--base` moves it."""
    match format:
        case "bin":
            output.write_bytes(chunks)
        case "hex":
            output.write_text(chain((chunk.hex().upper() for chunk in chunks), "\n"))
        case "dump":
            from binschema.formats.display.hex_dump import dump

            output.write_text(dump(chunks))
        case "c":
            from binschema.formats.images.c_array import c_array

            stem = os.path.splitext(os.path.basename(job.schema.name if output.is_standard else output.name))[0]
            output.write_text([c_array(_whole(job, chunks, format), stem)])
        case _:
            base = job.call.base
            if base is None and not like and any(image.base for image in job.inputs.images):
                messages.note("the output starts at address 0, unlike its input; --base sets the address")
            if like and base is not None and base != like.base:
                like = _moved(like, base)
            output.write_bytes([images.write_image(_whole(job, chunks, format), format, base=base or 0, like=like)])


def _whole(job: Job, chunks: Iterable[Chunk], format: str) -> bytes:
    """The bytes for a format whose text is built in memory, at about four characters for each."""
    limits, parts, size = job.schema.limits, [], 0
    for chunk in chunks:
        parts.append(bytes(chunk))
        size += len(chunk)
        if size * 4 > limits.fill_size:
            raise EncodeError(limits.exceeded("fill_size", f"the output as {format} text").message, Code.LIMIT)
    return b"".join(parts)


def _moved(image: images.Image, base: int) -> images.Image:
    moved = images.moved(image, base)
    if image.contents.start or len(moved.contents.segments) < len(image.contents.segments):
        messages.note("--base moves the image, so the start address and any data outside --range are not written")
    return moved

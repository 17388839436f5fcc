"""Writes a command's bytes in the format that was asked for, or in one that suits the destination."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

from binschema.cli import messages
from binschema.cli.call import IMAGE_FORMATS, UsageError
from binschema.cli.inputs import InputFile
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import Code, EncodeError
from binschema.formats import images
from binschema.runtime.blob import Chunk

NO_NEW_ELF = "an ELF file is only written by patching one with --input-format elf; give -o a .hex, .srec or .bin file"


def choose_format(job: Job, output: Destination, original: InputFile | None = None, default: str | None = None) -> str:
    """The format to write: `--format`, else that of the file being patched or of the output's extension, else raw."""
    call = job.call
    format = call.byte_format
    if format is None and original and _keeps_format(job, original, output):
        format = original.format
    format = format or _by_extension(output.name, original) or default or ("dump" if output.is_terminal else "bin")
    if format == "elf":
        if not (original and original.format == "elf"):
            raise UsageError(NO_NEW_ELF)
        if call.base is not None:
            raise UsageError("--base cannot move an ELF file; give -o a .hex, .srec or .txt file")
    is_named = call.byte_format or output.is_standard or output.name.lower().endswith(".bin")
    if format == "bin" and original and original.image and not is_named:
        messages.note(f"{output.name} gets raw bytes; --format {original.format} keeps the input's format")
    if call.base is not None and format not in IMAGE_FORMATS:
        messages.note(f"--base has no effect, as the format {format} has no addresses")
    return format


def _keeps_format(job: Job, original: InputFile, output: Destination) -> bool:
    """Whether `output` stands for a file of the same kind as `original`: itself, a pipe, or one named like it."""
    if job.call.in_place or not original.image:
        return job.call.in_place
    if output.is_standard:
        return not (output.is_terminal and original.format == "elf")
    with suppress(OSError):
        if os.path.samefile(original.name, output.name):
            return True
    old, new = (os.path.splitext(name)[1].lower() for name in (original.name, output.name))
    if original.format == "elf" and new == ".out":
        return True
    return old == new != ".bin" and os.path.isfile(original.name) and not _by_extension(output.name, original)


def _by_extension(name: str, original: InputFile | None) -> str | None:
    if name.endswith((".c", ".h")):
        return "c"
    format = images.format_of(name)
    # Unless they are the image in a firmware file, the bytes are presumably an ELF file already.
    return None if format == "elf" and not (original and original.image) else format


def write(
    job: Job, chunks: Iterable[Chunk], output: Destination, format: str, like: images.Image | None = None
) -> None:
    """Write `chunks` in `format`. A firmware file gets the addresses of the image `like`, unless `--base` moves it."""
    match format:
        case "bin":
            if job.inputs.image_bases and not job.call.byte_format and images.format_of(output.name) == "elf":
                messages.note(f"{output.name} gets raw bytes; only `patch --input-format elf` writes an ELF file")
            output.write_bytes(chunks)
        case "hex":
            output.write_text(chain((chunk.hex().upper() for chunk in chunks), "\n"))
        case "dump":
            from binschema.formats.display.hex_dump import dump

            output.write_text(dump(chunks))
        case "c":
            from binschema.formats.images.c_array import c_array

            name = output.name
            if output.is_standard:
                name = "image" if job.call.parts else job.schema.name
            stem = os.path.splitext(os.path.basename(name))[0]
            output.write_text([c_array(_whole(job, chunks, format), stem)])
        case _:
            base, word = job.call.base, job.call.word
            if base is None and not like and any(job.inputs.image_bases):
                messages.note("the output starts at address 0, unlike its input; --base sets the address")
            if like and base is not None and base * word != like.base:
                like = _moved(like, base * word)
            data = _whole(job, chunks, format)
            output.write_bytes([images.write_image(data, format, base=base or 0, word=word, like=like)])


def _whole(job: Job, chunks: Iterable[Chunk], format: str) -> bytes:
    """The bytes for a format whose text is built in memory, at about four characters for each."""
    limits, parts, size = job.limits, [], 0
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

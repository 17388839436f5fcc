"""`binschema merge`: join firmware files by address."""

from __future__ import annotations

import os
from contextlib import suppress

from binschema.cli import byte_output, messages
from binschema.cli.call import FIRMWARE, IMAGE_FORMATS, Args, UsageError
from binschema.cli.call import address as parsed_address
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import Code, suggestion
from binschema.formats import images
from binschema.formats.images import detection
from binschema.formats.images.merging import merge
from binschema.formats.images.segments import Contents, Segment, joined

HELP = """Join firmware files by address.

The inputs are Intel HEX, S-record, TI-TXT, ELF or raw bytes. FILE@ADDRESS puts a file's first byte at that address,
which raw bytes need. Gaps stay gaps, and two different bytes at one address are an error. With one input it
converts."""
EXAMPLES = (
    "binschema merge boot.hex app.elf config.bin@0x0800F000 -o all.hex",
    "binschema merge app.srec --range 0x08000000:0x08020000 -o flash.bin",
)
OPTIONS = (Args.parts, Args.output, Args.byte_format, *FIRMWARE, Args.limits, Args.strict, Args.verbose)

_MERGED = "the merged image"


def run(call: Args) -> int:
    if call.output is None:
        raise UsageError("say where to write, with -o FILE; `-o -` is standard output")
    parts = [_name_and_address(text) for text in call.parts]
    formats, names = dict(call.input_formats), [name for name, _ in parts]
    for name in formats.keys() - {"", *names}:
        raise UsageError(f"--input-format names `{name}`, which is not among the files{suggestion(name, names)}")
    with Job(call) as job:
        output = Destination(call.output)
        format = byte_output.choose_format(job, output, default="ihex" if output.is_standard else None)
        if call.byte_format is None and detection.format_of(output.name) == "elf":
            raise UsageError(byte_output.NO_NEW_ELF)
        files = [(name, _read(job, name, address, formats.get(name, formats.get("")))) for name, address in parts]
        merged = merge(files, call.word)
        if format in IMAGE_FORMATS:
            if call.gave(Args.gap_fill) and call.gap_fill != "segment":
                messages.note(f"--gap-fill has no effect, as the format {format} keeps gaps")
            text = images.write_contents(merged._replace(segments=images.select(merged, call.window, _MERGED)), format)
            job.refuse_warnings()
            output.write_bytes([text])
        else:
            image = images.flatten(merged, name=_MERGED, gap_fill=call.gap_fill, window=call.window, limits=job.limits)
            job.refuse_warnings()
            byte_output.write(job, [image.data], output, format)
            if image.base or not (call.byte_format or output.name.lower().endswith(".bin")):
                first = f"its first byte belongs at {image.base // call.word:#x}"
                messages.note(f"{output.label} is written as {format}, which has no addresses; {first}")
        for name, contents in files if call.verbose else ():
            for part in contents.segments:
                messages.note(f"{len(part.data)} bytes at {part.address // call.word:#010x}", name)
    return 0


def _name_and_address(text: str) -> tuple[str, int | None]:
    """Splits FILE@ADDRESS, unless a file has that whole name."""
    name, _, address = text.rpartition("@")
    if name and not os.path.lexists(text):
        with suppress(ValueError):
            return name, parsed_address(address)
        if os.path.lexists(name):
            raise UsageError(f"{name}@ takes an address such as 0x08000000, not `{address}`", Code.BAD_ARGUMENT)
    return text, None


def _read(job: Job, name: str, address: int | None, format: str | None) -> Contents:
    call, raw = job.call, job.inputs.raw(name)
    content = bytes(raw.buffer())
    if address is None:
        # Without an address it cannot be meant as raw bytes, so its content may decide.
        format = format or detection.named_format(name, content) or detection.apparent_format(content)
    else:
        format = format or job.inputs.format_of(raw, f"{name}=")
    if format and format != "bin":
        contents = images.read_contents(content, format, name=raw.name, gap_fill=call.gap_fill, word=call.word)
        return contents if address is None else contents.moved(address * call.word)
    if address is None:
        raise UsageError(f"{raw.name} is raw bytes, which have no address; give one, as in {name}@0x08000000")
    if len(content) % call.word:
        raise UsageError(f"{raw.name} has {len(content)} bytes, which are not whole words of {call.word * 8} bits")
    return Contents(joined([Segment(address * call.word, content)]), word=call.word)

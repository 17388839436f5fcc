"""`binschema encode`: values, variables and sections to bytes."""

from __future__ import annotations

from binschema.cli import byte_output, messages, progress
from binschema.cli.call import FIRMWARE, LOADING, NORMAND, RUNNING, Args, UsageError
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import counted

HELP = """Generate bytes from a schema.

Sizes, offsets and checksums are computed, and omitted fields are zero. A file or a pipe gets raw bytes, a
terminal a hex dump, and a .hex, .srec, .txt or .c file that format."""
EXAMPLES = (
    "binschema encode packet.emb --values packet.yaml --set id=7 -o packet.bin",
    "binschema encode hdr.dbn --section app=app.bin --payload app -o app.img",
)
OPTIONS = (
    Args.source, Args.values, Args.notation, Args.settings, Args.keep, Args.output,
    Args.byte_format, Args.base, *RUNNING, *FIRMWARE, *LOADING, *NORMAND,
)  # fmt: skip


def run(call: Args) -> int:
    if call.source is None and call.language is None:
        raise UsageError("say which SCHEMA to encode, or - for standard input; see `binschema encode --help`")
    with Job(call) as job:
        if call.source is None:
            job.schema = job.load("-")
        output = Destination(call.output)
        format = byte_output.choose_format(job, output)
        running, values = job.running, None
        if call.gave(Args.values, Args.settings):
            from binschema.cli import settings

            values = settings.values(job)
        job.refuse_idle_range()
        with progress.showing(f"encoding {job.schema.name}"):
            generated = job.schema.generate(values, keep=call.keep, **running)
            if call.settings:
                settings.confirm_virtual(job, generated)
            job.refuse_warnings()
            byte_output.write(job, generated, output, format)
        if call.verbose:
            messages.note(f"wrote {counted(len(generated), 'byte')} to {output.label} as {format}")
    return 0

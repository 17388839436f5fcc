"""`binschema inspect`: which bytes belong to which field, as far as the data can be decoded."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.cli import identification, messages, progress
from binschema.cli.call import READING, Args, UsageError
from binschema.cli.inputs import InputFile
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import Code

if TYPE_CHECKING:
    from binschema.report import Trace

HELP = """Show a file's bytes beside the fields that own them.

Checks are marked, gaps and trailing bytes are shown, and long runs are folded. Damaged data is shown up to
the fault. NO_COLOR turns the colours off. --format html, or an output named .html, writes one page to click
through, which holds the whole file. Without --schema, the one that surely fits the file is used."""
EXAMPLES = ("binschema inspect app.img --schema mcuboot", "binschema inspect app.img -o app.html")
OPTIONS = (Args.file, Args.schema, Args.picture_format, Args.unfold, Args.output, *READING)


def run(call: Args) -> int:
    output = Destination(call.output)
    format = call.picture_format or ("html" if output.name.lower().endswith((".html", ".htm")) else "text")
    if format == "html" and output.is_terminal:
        raise UsageError("a page is of no use on a terminal; write it to a file with -o FILE.html")
    with Job(call) as job:
        data = identification.open_file(job, call.file)
        with progress.showing(f"inspecting {data.name}"):
            trace = _write_page(job, data, output) if format == "html" else _write_text(job, data, output)
        if job.accepts(trace.report):
            return 0
        job.explain(trace.report, data)
    return messages.BAD_DATA


def _write_text(job: Job, data: InputFile, output: Destination) -> Trace:
    from binschema.formats.display import byte_map

    call, trace = job.call, job.trace(data)
    output.write_lines(
        byte_map.lines(data.buffer(), trace, width=output.width, at=call.at, payload=call.payload, fold=not call.unfold)
    )
    return trace


def _write_page(job: Job, data: InputFile, output: Destination) -> Trace:
    from binschema.export.descriptions import type_name
    from binschema.formats.display import page
    from binschema.formats.display.page import outline
    from binschema.model.declarations import Declaration

    if data.size > page.LARGEST:
        message = f"a page holds up to {page.LARGEST >> 20} MiB, and {data.name} is larger; use --format text"
        raise UsageError(message, Code.LIMIT)
    schema, trace = job.schema, job.trace(data)
    subject = outline.Inspected(
        file=data.name,
        size=data.size,
        schema=schema.name,
        root=Declaration.of_root(schema.module, schema.root),
        type_name=lambda type_: type_name(type_, schema.module),
        at=job.call.at,
        payload=job.call.payload,
        base=data.image.base if data.image else None,
    )
    output.write_text(page.write(data.buffer(), outline.describe(subject, trace)))
    return trace

"""`binschema inspect`: which bytes belong to which field, as far as the data can be decoded."""

from __future__ import annotations

from binschema.cli import identification, messages, progress
from binschema.cli.call import READING, Call
from binschema.cli.job import Job
from binschema.cli.output import Output

HELP = """Show a file's bytes beside the fields that own them.

Checks are marked, gaps and trailing bytes are shown, and long runs are folded. Damaged data is shown up to
the fault. NO_COLOR turns the colours off."""
EXAMPLES = ("binschema inspect app.img --schema mcuboot",)
OPTIONS = (Call.file, Call.schema, Call.unfold, Call.output, *READING)


def run(call: Call) -> int:
    from binschema.formats.display import byte_map

    output = Output(call.output)
    with Job(call) as job:
        data = identification.open_file(job, call.file)
        with progress.showing(f"inspecting {data.name}"):
            trace = job.trace(data)
            lines = byte_map.lines(
                data.buffer(), trace, width=output.width, at=call.at, payload=call.payload, fold=not call.unfold
            )
            output.write_lines(lines)
        if job.accepts(trace.report):
            return 0
        job.explain(trace.report, data)
    return messages.BAD_DATA

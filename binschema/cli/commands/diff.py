"""`binschema diff`: the fields in which two files differ."""

from __future__ import annotations

from binschema.cli import identification, messages, progress
from binschema.cli.call import FIRMWARE, RUNNING, Args, UsageError
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import Error

HELP = """List the fields in which two files differ.

Checksums, sizes and offsets are marked as derived, and arrays are lined up around inserted elements. The status
is 0 if the bytes are the same, 1 if they differ, and 2 if either file cannot be decoded."""
EXAMPLES = ("binschema diff v1.img v2.img --schema mcuboot", "binschema diff old.png new.png --format json")
OPTIONS = (
    Args.pair, Args.schema, Args.report_format, Args.unfold, Args.output, Args.at, *RUNNING, *FIRMWARE,
    Args.type, Args.language, Args.import_dirs, Args.limits, Args.verbose,
)  # fmt: skip


def run(call: Args) -> int:
    if len(call.pair) != 2:
        raise UsageError(f"diff takes two files, OLD and NEW, not {len(call.pair)}")
    try:
        return _compare(call)
    except Error as failure:
        messages.error(failure)
        return messages.BAD_CALL  # as with diff(1), the status 1 means only that the files differ


def _compare(call: Args) -> int:
    from binschema.formats.display import changes

    output = Destination(call.output)
    with Job(call) as job:
        old = identification.open_file(job, call.pair[0])
        new = job.file(call.pair[1])
        with progress.showing(f"comparing {old.name} with {new.name}"):
            for data in (old, new):
                report = job.schema.verify(data.content, **job.reading)
                if report.error:
                    messages.error(report.error, data.name)
                    return messages.BAD_CALL
                if failed := report.failed:
                    more = f" (and {len(failed) - 1} more failed)" * (len(failed) > 1)
                    text = f"{failed[0].path or 'the struct'} fails its check: {failed[0].message}{more}"
                    messages.tell("warning", text, data.name)
            found = job.schema.diff(old.content, new.content, **job.reading)
            if call.report_format == "json" or (not call.report_format and output.name.lower().endswith(".json")):
                output.write_text([changes.as_json(found), "\n"])
            else:
                output.write_lines(changes.lines(found, fold=not call.unfold))
        addresses = [data.image.base for data in (old, new) if data.image]
        if moved := len(set(addresses)) > 1:
            messages.note(f"it starts at address {addresses[1]:#x}, and {old.name} at {addresses[0]:#x}", new.name)
    return messages.BAD_DATA if found or moved else 0

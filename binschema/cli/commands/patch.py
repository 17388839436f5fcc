"""`binschema patch`: change some fields, recompute what derives from them, and keep every other byte."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from binschema.cli import byte_output, messages, progress, settings
from binschema.cli.call import FIRMWARE, LOADING, RUNNING, Args, UsageError
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import DecodeError, EncodeError

if TYPE_CHECKING:
    from binschema.report import Change

HELP = """Set fields in a file, and recompute what derives from them.

Every other byte is kept. With no --set it only refreshes derived fields, which stamps the length and
checksum into a linked image. Each changed field is reported on standard error."""
EXAMPLES = (
    "binschema patch app.img --schema header.dbn --set version.minor=4 -o new.img",
    "binschema patch app.hex --schema stm32-app --in-place",
    "binschema patch app.elf --input-format elf --schema stm32-app -o stamped.elf",
)
OPTIONS = (
    Args.file, Args.schema, Args.settings, Args.keep, Args.output, Args.in_place, Args.byte_format, Args.base,
    Args.at, *RUNNING, *FIRMWARE, *LOADING,
)  # fmt: skip

_MOST_NAMED = 10


def run(call: Args) -> int:
    if call.in_place == (call.output is not None):
        raise UsageError("say where to write, with either -o FILE or --in-place")
    with Job(call) as job:
        reading, changes = job.reading, settings.changes(job)
        data = job.file(call.file)
        if call.in_place and not os.path.isfile(data.name):
            raise UsageError(f"--in-place needs a regular file, which {data.name} is not; use -o FILE")
        output = Destination(data.name if call.in_place else call.output, durable=True)
        format = byte_output.choose_format(job, output, data)
        with progress.showing(f"patching {data.name}"):
            try:
                patched, changed = job.schema.patched(data.content, changes, keep=call.keep, **reading)
            except (DecodeError, EncodeError) as failure:
                status = messages.error(failure, data.name if isinstance(failure, DecodeError) else "")
                job.suggest_elf(data)
                return status
            job.refuse_warnings()
            # These may read the input, which cannot be done once the output has replaced it.
            lines, trailing = [_describe(change) for change in changed], 0
            # Without new values, all that is listed was wrong.
            repaired = _repaired(job, data.content, changed) if changes or reading.get("sections") else []
            if not (changes or call.payload):
                # A placeholder's zero length can leave the whole image outside what was stamped.
                trailing = len(patched) - call.at - job.schema.read(patched, verify=False, **reading)[1]
            byte_output.write(job, [patched], output, format, data.image)
        for line in lines:
            messages.say(line)
        if not lines:
            messages.note("no field changed", data.name)
        if repaired:
            named = ", ".join(repaired[:_MOST_NAMED]) + ", ..." * (len(repaired) > _MOST_NAMED)
            messages.note(f"already wrong before the patch, and now refreshed: {named}", data.name)
        messages.trailing(trailing, data.name)
    return 0


def _repaired(job: Job, data: Any, changed: Iterable[Change]) -> list[str]:
    """The changed fields that failed their checks before. Variables, sections and keys are for the new data."""
    options = {name: value for name, value in job.reading.items() if name not in ("env", "sections", "keys")}
    report = job.schema.verify(data, **options)
    failed = {check.path for check in report.failed}
    return [change.path for change in changed if change.derived and change.path in failed]


def _describe(change: Change) -> str:
    from binschema.base.safe_text import printable
    from binschema.formats.display.readable import show

    return f"{printable(change.path)} at offset {change.offset:#x}: {show(change.old)} -> {show(change.new)}"

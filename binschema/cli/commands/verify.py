"""`binschema verify`: one line for each file on standard output, and the reasons on standard error."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.cli.call import NORMAND, READING, Args
from binschema.cli.inputs import InputFile
from binschema.cli.job import Job
from binschema.cli.output import Destination

if TYPE_CHECKING:
    from binschema.report import Report

HELP = """Check every computed field and constraint in files.

A check that needs a variable or section that was not given is skipped, and --strict makes that a failure.
With Normand text as the schema, says whether each file is what the text generates."""
EXAMPLES = (
    "binschema verify app.img --schema header.dbn --payload image",
    "binschema verify build/*.bin --schema mcuboot",
)
OPTIONS = (Args.files, Args.schema, *READING, *NORMAND)

_MOST_NAMED = 5


def run(call: Args) -> int:
    output = Destination()

    def verify(data: InputFile) -> bool:
        report = job.schema.verify(data.content, exact=call.exact, **job.reading)
        job.explain(report, data)
        for check in report.checks if call.verbose else ():
            output.write_status(f"  {check.status:<7}  {check.offset:#010x}  {check.path}")
        accepted = job.accepts(report)
        output.write_status(f"{data.name}: {'ok' if accepted else 'FAILED'}{_summary(report)}")
        return accepted

    with Job(call) as job:
        return job.each_file(call.files, "verifying", verify)


def _summary(report: Report) -> str:
    paths = list(dict.fromkeys(check.path for check in report.failed if check.path))
    where = f" at {', '.join(paths[:_MOST_NAMED])}{', …' * (len(paths) > _MOST_NAMED)}" if paths else ""
    counts = {"passed": report.passed, "failed": len(report.failed), "skipped": len(report.skipped)}
    tally = ", ".join(f"{counts[status]} {status}" for status in ("passed", "failed", "skipped") if counts[status])
    return f"{where} (checks: {tally or 'none'})"

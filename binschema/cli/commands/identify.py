"""`binschema identify`: which known schemas fit each file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from binschema.cli import identification, messages
from binschema.cli.call import FIRMWARE, Args
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import Error, counted

if TYPE_CHECKING:
    from binschema.report import Match

HELP = """Say which schemas fit each file, best first.

The shipped schemas are tried, and those in each --import-dir. A match rests on the constants, checksums and
constraints that hold. The status is 1 if a file has none."""
EXAMPLES = ("binschema identify firmware.bin", "binschema identify dumps/* --import-dir formats")
OPTIONS = (Args.files, Args.report_format, Args.import_dirs, Args.at, *FIRMWARE, Args.limits, Args.verbose)


def run(call: Args) -> int:
    output, status = Destination(), 0
    results = []
    with Job(call) as job:
        tried = identification.candidates(job)
        for name in call.files:
            try:
                data = job.inputs.file(name)
                job.refuse_idle_range()
                found = identification.matches(job, tried, data)
            except Error as failure:
                status = max(status, messages.error(failure))
                continue
            status = max(status, 0 if found else messages.BAD_DATA)
            results.append({"file": data.name, "matches": [_as_dict(each, match) for each, match in found]})
            if call.report_format != "json":
                for line in [f"{each.label} {_summary(match)}" for each, match in found] or ["no match"]:
                    output.write_status(f"{data.name}: {line}")
    if call.report_format == "json":
        from binschema.formats.values.json_values import to_json

        output.write_text([to_json(results), "\n"])
    return status


def _summary(match: Match) -> str:
    counts = {"constant": match.constants, "checksum": match.checksums, "other check": match.others}
    held = ", ".join(counted(count, noun) for noun, count in counts.items() if count)
    parts = [f"{'sure' if match.sure else 'possible'}: {held or f'{match.bits} bits of evidence'}"]
    if match.problem:
        parts.append(f"damaged at {match.problem.path or f'offset {match.problem.offset:#x}'}")
    elif match.partial:
        parts.append("checked in part")
    if match.trailing:
        parts.append(counted(match.trailing, "trailing byte"))
    return f"({'; '.join(parts)})"


def _as_dict(candidate: identification.Candidate, match: Match) -> dict[str, Any]:
    problem = match.problem and {key: getattr(match.problem, key) for key in ("path", "offset", "message")}
    form = {"type": candidate.type} if candidate.type else {}
    return {"schema": candidate.name, **form, **match._asdict(), "problem": problem}

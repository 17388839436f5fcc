"""`binschema decode`: bytes to values, which are written even when a check fails."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING, Any

from binschema.base.paths import Keys, format_path, select
from binschema.cli import identification, messages, progress
from binschema.cli.call import READING, Args, UsageError
from binschema.cli.inputs import InputFile
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import Code, DecodeError, Fault, SchemaError, VerifyError

if TYPE_CHECKING:
    from binschema.operations.views.selecting import Selection
    from binschema.report import Report

HELP = """Read the values in a file, and verify them.

A terminal gets a readable tree and anything else JSON, which encode takes back. After a failed check the
values are still written, and the status is 1. Without --schema, the one that surely fits the file is used."""
EXAMPLES = (
    "binschema decode blob.bin --schema fmt.emb",
    "binschema decode log.bin --schema log.dbn --select records --format jsonl",
    "binschema decode log.bin --schema log.dbn --select records --format csv",
    "binschema decode /dev/ttyUSB0 --schema packet.dbn --stream --resync",
)
OPTIONS = (
    Args.file,
    Args.schema,
    Args.value_format,
    Args.select,
    Args.no_verify,
    Args.stream,
    Args.resync,
    Args.output,
    *READING,
)

_EXTENSIONS = {
    ".csv": "csv",
    ".jsonl": "jsonl",
    ".yaml": "yaml",
    ".yml": "yaml",
    ".nt": "normand",
    ".normand": "normand",
}
_BY_ELEMENT = ("jsonl", "csv")
_WORTH_A_SECOND_PASS = 1 << 18


def run(call: Args) -> int:
    output = Destination(call.output)
    by_extension = _EXTENSIONS.get(os.path.splitext(output.name)[1].lower())
    format = call.value_format or by_extension or ("tree" if output.is_terminal else "json")
    keys: Keys = ()
    if call.select:
        from binschema.cli.settings import keys_of

        keys = keys_of(call.select)
        if format == "normand":
            raise UsageError("--format normand describes the whole file, so it cannot go with --select")
    if call.resync and not call.stream:
        raise UsageError("--resync needs --stream")
    with Job(call) as job:
        if call.stream:
            from binschema.cli import frames

            return frames.run(job, output, keys, call.value_format or by_extension or "jsonl")
        data = identification.open_file(job, call.file)
        try:
            with progress.showing(f"decoding {data.name}"):
                report = _write(job, data, keys, output, format)
        except DecodeError as failure:
            return messages.error(failure, data.name)
        if report is None:
            return messages.BAD_DATA if call.strict and messages.warned else 0
        job.explain(report, data)
        return 0 if job.accepts(report) else messages.BAD_DATA


def _write(job: Job, data: InputFile, keys: Keys, output: Destination, format: str) -> Report | None:
    """Write the values in the way that reads least. There is a report if there is something to tell."""
    elements = _stream(job, data, keys) if format in _BY_ELEMENT else None
    # While checks are made, a stream makes them as it goes.
    if keys and (elements is None or job.call.no_verify):
        from binschema.cli import selection

        if found := selection.select(job, data, keys):
            return _write_selected(job, data, *found, keys, output, format)
    if elements:
        output.write_text(_lines(job, _drained(job, data, elements), keys, format))
        return _skipped_checks(job, data)
    return (_write_traced if format in ("tree", "normand") else _write_plain)(job, data, keys, output, format)


def _write_selected(
    job: Job, data: InputFile, part: Selection, report: Report, keys: Keys, output: Destination, format: str
) -> Report | None:
    if format == "tree":
        from binschema.formats.display import tree

        if (trace := part.trace(not job.call.no_verify)) is None:
            return _write_traced(job, data, keys, output, format)
        output.write_lines(tree.lines(trace, format_path(keys), part.keys))
    elif format in _BY_ELEMENT and part.is_array:
        output.write_text(_lines(job, part.elements(), keys, format))
    else:
        output.write_text(_text(job, part.decode(), keys, format))
    if not report.ok:
        return report
    messages.trailing(report.trailing, data.name)
    return _skipped_checks(job, data)


def _write_plain(job: Job, data: InputFile, keys: Keys, output: Destination, format: str) -> Report | None:
    """Decode with the fast decoder and write the values. A report is made only if there is something to tell."""
    call = job.call
    try:
        tree, size = job.schema.read(data.content, verify=not call.no_verify, exact=call.exact, **job.reading)
    except VerifyError as failure:
        output.write_text(_text(job, _selected(failure.value, keys), keys, format))
        return failure.report
    output.write_text(_text(job, _selected(tree, keys), keys, format))
    _tell_of_trailing(job, data, size)
    return _skipped_checks(job, data)


def _write_traced(job: Job, data: InputFile, keys: Keys, output: Destination, format: str) -> Report:
    trace = job.trace(data)
    if job.call.no_verify:
        fatal = trace.report.checks[-1:] if trace.report.error else ()
        trace = trace._replace(report=trace.report._replace(checks=fatal))
    if trace.report.error:
        return trace.report
    if format == "normand":
        from binschema.formats.values import normand_text

        output.write_text([normand_text.write(bytes(data.buffer()), trace)])
    else:
        from binschema.formats.display import tree

        _selected(trace.value, keys)
        output.write_lines(tree.lines(trace, format_path(keys) or job.schema.root.name, keys))
    return trace.report


def _stream(job: Job, data: InputFile, keys: Keys) -> Generator[Any, None, int] | None:
    """The elements at `keys` in bounded memory, or None if that is no array that can be read so."""
    call = job.call
    try:
        return job.schema.iter_decode(
            data.content, format_path(keys), verify=not call.no_verify, exact=call.exact, **job.reading
        )
    except SchemaError as failure:
        if failure.code != Code.TYPE:
            raise
        return None


def _drained(job: Job, data: InputFile, elements: Generator[Any, None, int]) -> Iterator[Any]:
    _tell_of_trailing(job, data, (yield from elements))


def _lines(job: Job, elements: Iterable[Any], keys: Keys, format: str) -> Iterator[str]:
    if format == "csv":
        from binschema.cli.selection import csv_lines

        return csv_lines(job, keys, elements)
    from binschema.formats.values.json_values import to_json

    return (to_json(element, indent=None) + "\n" for element in elements)


def _tell_of_trailing(job: Job, data: InputFile, size: int) -> None:
    """Report any bytes after the struct. With a payload there are none, as that is all that follows."""
    if not job.call.payload:
        messages.trailing(data.size - job.call.at - size, data.name)


def _skipped_checks(job: Job, data: InputFile) -> Report | None:
    """A report, if a check may have been skipped. Trailing bytes have been told of already."""
    lacking = () if job.call.no_verify else job.schema.lacks(**job.running)
    if not lacking:
        return None
    if data.size > _WORTH_A_SECOND_PASS and not job.call.strict:
        messages.note(f"skipped any check that needs {' or '.join(lacking)}; `verify` lists them", data.name)
        return None
    return job.schema.verify(data.content, **job.reading)._replace(trailing=0)


def _selected(tree: Any, keys: Keys) -> Any:
    try:
        return select(tree, keys)
    except Fault as fault:
        raise UsageError(f"--select: {fault.message}", fault.code) from None


def _text(job: Job, value: Any, keys: Keys, format: str) -> Iterator[str]:
    """`value` is the part at `keys`."""
    match format:
        case "jsonl" | "csv" if isinstance(value, list):
            yield from _lines(job, value, keys, format)
        case "csv":
            what = "--select does not name one" if keys else "the root is not one; choose one with --select"
            raise UsageError(f"--format csv writes an array, but {what}", Code.TYPE)
        case "yaml":
            from binschema.formats.values import yaml_values

            yield yaml_values.write(value)
        case "emboss":
            from binschema.formats.values import emboss_text

            yield emboss_text.write(value, job.schema, keys)
        case "bithenge":
            from binschema.formats.values import bithenge_text

            yield bithenge_text.write(value)
        case _:
            from binschema.formats.values.json_values import to_json

            yield to_json(value, indent=None if format == "jsonl" else 2) + "\n"

"""`binschema decode --select` through a view, which reads no more than the part and the checks need."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from binschema.base.paths import Keys
from binschema.cli.call import UsageError
from binschema.cli.inputs import InputFile
from binschema.cli.job import Job
from binschema.codegen.view.forms import forms_of
from binschema.errors import Fault
from binschema.operations.views.screening import Screen
from binschema.operations.views.selecting import Selection, table_at
from binschema.report import Report


def select(job: Job, data: InputFile, keys: Keys) -> tuple[Selection, Report] | None:
    """The part at `keys`, and the report on the whole. None where only decoding all the data will do.

    The report has the checks that failed, and is otherwise empty. Without checks it has no trailing bytes either.
    """
    call, engine = job.call, job.schema._decoding
    if any(str(key).startswith("$") for key in keys) or (call.no_verify and call.exact):
        return None
    if not forms_of(engine.program).of_definition(engine.root).is_lazy:
        return None
    document, report = job.schema._open(data.content, **job.reading), Report(())
    if not call.no_verify:
        if (size := Screen(document).size(call.exact)) is not None:
            report = Report((), size, 0 if call.payload else data.size - call.at - size)
        else:
            report = job.schema.verify(data.content, exact=call.exact, **job.reading)
            if report.error:
                return None  # Decoding says it better: a wrong magic number comes first.
            report = report if report.failed else Report((), report.size, report.trailing)
    try:
        return Selection(document, keys), report
    except Fault as fault:
        raise UsageError(f"--select: {fault.message}", fault.code) from None


def csv_lines(job: Job, keys: Keys, elements: Iterable[Any]) -> Iterator[str]:
    """A heading, and a line for each element."""
    from binschema.formats.values.csv_rows import line

    table = table_at(job.schema._decoding.program, keys)
    yield line(map(table.name, table.columns.values()))
    picks = [column.pick for column in table.columns.values()]
    for element in elements:
        yield line([pick(element) for pick in picks])

"""Finds the schemas that fit a file, among the shipped ones and those in the import folders."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from binschema.base.named_tuple import NamedTuple
from binschema.cli import messages
from binschema.cli.call import Args, UsageError
from binschema.cli.inputs import InputFile
from binschema.cli.job import Job
from binschema.errors import Code, Error, SchemaError, SchemaWarning

if TYPE_CHECKING:
    from binschema.report import Match
    from binschema.schema import Schema

# The types of shipped schemas that are whole formats, beside their roots.
_OTHER_FORMS = {"uboot-env": ("redundant",)}


class Candidate(NamedTuple):
    """A schema to try. `name` is what `--schema` would take, and `type` what `--type` would."""

    name: str
    file: Path
    schema: Schema
    type: str | None = None

    @property
    def label(self) -> str:
        return f"{self.name} --type {self.type}" if self.type else self.name


def candidates(job: Job) -> list[Candidate]:
    """Every schema that loads. One that does not is passed over with a warning."""
    from binschema.languages import EXTENSIONS
    from binschema.loader import load, shipped

    files = shipped()
    for folder in job.call.import_dirs:
        try:
            inside = sorted(Path(folder).iterdir())
        except OSError as failure:
            raise Error(f"cannot read the folder {folder}: {failure.strerror}", Code.READ) from None
        known = {file.resolve() for file in files.values()}
        files |= {str(f): f for f in inside if f.suffix.lower() in EXTENSIONS and f.resolve() not in known}
    found = []
    for name, file in files.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                schema = load(file, import_dirs=job.call.import_dirs, limits=job.limits)
            found.append(Candidate(name, file, schema))
            found += [Candidate(name, file, schema[form], form) for form in _OTHER_FORMS.get(name, ())]
        except SchemaError as failure:
            messages.warning(SchemaWarning(f"{name} was not tried: {failure.message}", failure.code, failure.span))
    return found


def matches(job: Job, tried: list[Candidate], data: InputFile) -> list[tuple[Candidate, Match]]:
    """Those that fit, best first: sure before possible, intact before damaged, then by their evidence."""
    found = []
    content = data.content if isinstance(data.content, bytes) else data.buffer()
    for candidate in tried:
        try:
            with warnings.catch_warnings(action="ignore"):
                match = candidate.schema.match(content, at=job.call.at)
        except SchemaError as failure:  # a file of types for others to import, or a root that needs arguments
            if job.call.verbose:
                messages.note(f"{candidate.name} was not tried: {failure.message}")
            continue
        if match:
            found.append((candidate, match))
    # A stricter form of a format that fits intact, as a FIT is of a device tree, needs evidence of its own.
    intact = max((match.bits for _, match in found if match.sure and not match.problem), default=-1)
    found = [(candidate, match) for candidate, match in found if not match.problem or match.bits > intact]
    return sorted(found, key=lambda pair: (not pair[1].sure, pair[1].problem is not None, -pair[1].bits))


def open_file(job: Job, name: str) -> InputFile:
    """`job.file(name)`. Without `--schema`, the one schema that surely fits the file becomes the job's."""
    call = job.call
    if call.schema is not None or call.gave(Args.type, Args.language):
        return job.file(name)
    data = job.inputs.file(name)
    job.refuse_idle_range()
    found = matches(job, candidates(job), data)
    sure = [(candidate, match) for candidate, match in found if match.sure]
    best = [candidate for candidate, match in sure if not match.problem] or [candidate for candidate, _ in sure]
    if len(best) == 1:
        call.assume(Args.schema, str(best[0].file))
        if best[0].type:
            call.assume(Args.type, best[0].type)
        messages.note(f"using the schema {best[0].label}, which fits it", data.name)
        return data
    if best:
        reason = f"{data.name} fits {' and '.join(candidate.label for candidate in best)}"
    elif found:
        reason = f"{data.name} may be {' or '.join(candidate.label for candidate, _ in found)}, but that is not sure"
    else:
        reason = f"no known schema fits {data.name}"
    raise UsageError(f"{reason}; say which to use with --schema SCHEMA. `binschema schemas` lists the shipped ones")

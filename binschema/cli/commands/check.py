"""`binschema check`: all that can be known of a schema without data."""

from __future__ import annotations

from binschema.cli import messages
from binschema.cli.call import LOADING, Args
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import Code, Error, SchemaError, SchemaWarning

HELP = """Look for mistakes in schemas, without any data.

A schema that decodes but cannot encode gets a warning that names the line."""
EXAMPLES = ("binschema check header.dbn fmt.emb --import-dir common",)
OPTIONS = (Args.sources, *LOADING)


def run(call: Args) -> int:
    with Job(call) as job:
        passed = [_check(job, name) for name in call.sources]
    return 0 if all(passed) else messages.BAD_CALL


def _check(job: Job, name: str) -> bool:
    messages.warned.clear()
    try:
        schema = job.load(name)
        try:
            obstacle = schema.irreversible()
        except SchemaError as failure:
            # A library of types has no one root, and that is no mistake.
            if failure.code != Code.ROOT:
                raise
            obstacle = None
    except Error as failure:
        messages.error(failure)
        return False
    if obstacle:
        messages.warning(SchemaWarning(obstacle.message, Code.DECODE_ONLY, obstacle.span))
    passed = not (job.call.strict and messages.warned)
    types = f" ({', '.join(schema.types)})" if job.call.verbose else ""
    Destination().write_status(f"{name}: {'ok' if passed else 'FAILED, as --strict allows no warnings'}{types}")
    return passed

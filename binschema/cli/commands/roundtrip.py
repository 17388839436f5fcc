"""`binschema roundtrip`: check that files, a manifest's files or random values survive both directions."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial

from binschema.cli import messages, progress
from binschema.cli.call import READING, Args, UsageError
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.errors import Error
from binschema.testing.outcome import Outcome, describe

HELP = """Decode, verify, encode again and compare.

With no arguments it runs what binschema.toml lists. With --random it needs no files: it makes valid values
from the schema. A failure names the first byte that differs and the field that owns it."""
EXAMPLES = (
    "binschema roundtrip golden/*.bin --schema header.dbn",
    "binschema roundtrip --junit report.xml",
    "binschema roundtrip --schema packet.emb --random 1000 --seed 1",
)
OPTIONS = (Args.samples, Args.schema, Args.manifest, Args.junit, Args.random, Args.seed, *READING)

type _Case = tuple[str, Callable[[], Outcome]]
_WITH_MANIFEST = (Args.strict, Args.verbose, Args.limits)


def run(call: Args) -> int:
    output = Destination()
    results: list[tuple[str, Outcome, float]] = []
    status = 0
    with Job(call) as job:
        total, cases = _cases(job)
        with progress.showing("round trips"):
            for done, (name, attempt) in enumerate(cases):
                progress.step(name, done, total)
                started = time.perf_counter()
                outcome = attempt()
                if outcome.ok and call.strict and (outcome.skipped or messages.warned):
                    reasons = [outcome.message, "--strict allows no warnings or skipped checks"]
                    outcome = Outcome(False, "; ".join(filter(None, reasons)))
                results.append((name, outcome, time.perf_counter() - started))
                if outcome.error:
                    status = max(status, messages.error(outcome.error, name))
                elif outcome.message:
                    messages.tell("note" if outcome.ok else "error", outcome.message, name)
                if call.verbose or call.random is None or not outcome.ok:
                    output.write_status(f"{name}: {'ok' if outcome.ok else 'FAILED'}")
    if call.junit:
        from binschema.testing.junit import junit_xml

        Destination(call.junit).write_text([junit_xml(results)])
    failed = sum(not outcome.ok for _, outcome, _ in results)
    output.write_status(f"{len(results) - failed} passed, {failed} failed")
    return max(status, messages.BAD_DATA if failed else 0)


def _cases(job: Job) -> tuple[int, Iterator[_Case]]:
    """How many round trips there are, and each one's name and function."""
    call = job.call
    if call.random is None and call.gave(Args.seed):
        raise UsageError("--seed goes with --random N")
    if not call.samples and call.random is None:
        if flag := call.gave(Args.schema, *(option for option in READING if option not in _WITH_MANIFEST)):
            raise UsageError(f"{flag} needs FILE arguments or --random N; a manifest has its own settings")
        from binschema.testing.manifest import load_manifest

        listed = load_manifest(call.manifest or "binschema.toml", limits=job.limits)
        return len(listed), ((case.name, case.run) for case in listed)
    if call.manifest or (call.samples and call.random is not None):
        raise UsageError("give one of FILE arguments, --random and --manifest")
    _ = job.reading
    if call.random is None:
        return len(call.samples), ((name, partial(_file, job, name)) for name in call.samples)
    return call.random, _random(job, call.random)


def _file(job: Job, name: str) -> Outcome:
    try:
        data = job.file(name)
        result = job.schema.roundtrip(data.content, exact=job.call.exact, **job.reading)
    except Error as failure:
        return Outcome(False, str(failure), failure)
    if not result.ok or result.report is None:
        return Outcome(result.ok, describe(result))
    job.explain(result.report, data)
    return Outcome(True, skipped=len(result.report.skipped))


def _random(job: Job, count: int) -> Iterator[_Case]:
    from binschema.testing.sampling import random_roundtrips

    samples = random_roundtrips(job.schema, count, job.call.seed, **job.running)
    for number, sample in enumerate(samples, 1):
        yield f"sample {number} of seed {job.call.seed}", partial(Outcome, sample.ok, sample.message)

"""Turns a `binschema.toml` into test cases: one for each sample file, and one for each run of random values.

Listing them reads only the manifest and the folders. Running one never raises for a bad schema or bad data.
"""

from __future__ import annotations

import glob
import os
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Error
from binschema.limits import Limits
from binschema.testing.manifest_file import ManifestEntry, read_entries
from binschema.testing.outcome import Outcome, describe

if TYPE_CHECKING:
    from binschema.schema import Schema


class Case(NamedTuple):
    """One test case. Its `name` is unique in its manifest."""

    name: str
    check: Callable[[], Outcome]

    def run(self) -> Outcome:
        try:
            return self.check()
        except Error as error:
            return Outcome(False, str(error), error)


def load_manifest(path: str | os.PathLike[str], *, limits: Limits | None = None) -> list[Case]:
    """The cases in a manifest: `all(case.run().ok for case in load_manifest("binschema.toml"))`."""
    file = Path(path)
    numbered = [
        (number, case)
        for number, entry in enumerate(read_entries(file), 1)
        for case in _EntryRunner(entry, file.parent, limits).cases()
    ]
    uses = Counter(case.name for _, case in numbered)
    return [
        case._replace(name=f"{case.name} (entry {number})") if uses[case.name] > 1 else case
        for number, case in numbered
    ]


class _EntryRunner:
    """Lists and runs the cases of one manifest entry, loading its schema and inputs only once."""

    def __init__(self, entry: ManifestEntry, folder: Path, limits: Limits | None) -> None:
        self.entry = entry
        self.folder = folder
        self.limits = limits

    def cases(self) -> Iterator[Case]:
        entry = self.entry
        found: dict[str, Callable[[], Outcome]] = {}
        for pattern in entry.files:
            names = self._matches(pattern)
            found |= {name: partial(self._check_file, self.folder / name) for name in names}
            if not names:
                message = f"the pattern `{pattern}` matches no file in {self.folder.absolute()}"
                found[pattern] = partial(Outcome, False, message)
        yield from (Case(name, check) for name, check in found.items())
        if entry.random:
            subject = " ".join(filter(None, [entry.schema_name, entry.type]))
            yield Case(f"{subject} (random {entry.random}, seed {entry.seed})", self._check_random)

    def _matches(self, pattern: str) -> list[str]:
        if os.path.isfile(self.folder / pattern):
            return [pattern]
        names = glob.glob(pattern, root_dir=self.folder, recursive=True)
        return sorted(Path(name).as_posix() for name in names if not os.path.isdir(self.folder / name))

    @cached_property
    def _schema(self) -> Schema:
        from binschema.loader import load, shipped

        entry = self.entry
        file = self.folder / entry.schema_name
        if not os.path.isfile(file):
            file = shipped().get(entry.schema_name, file.absolute())
        import_dirs = [self.folder / name for name in entry.import_dirs]
        schema = load(file, language=entry.language, import_dirs=import_dirs, limits=self.limits)
        return schema if entry.type is None else schema[entry.type]

    @cached_property
    def _inputs(self) -> dict[str, Any]:
        entry = self.entry
        sections = {name: self.folder / file for name, file in entry.sections.items()}
        keys = {name: self.folder / file for name, file in entry.keys.items()}
        return {"env": entry.env, "sections": sections, "keys": keys, "args": entry.args, "payload": entry.payload}

    def _check_file(self, file: Path) -> Outcome:
        entry = self.entry
        result = self._schema.roundtrip(file, at=entry.at, exact=entry.exact, **self._inputs)
        if not result.ok or result.report is None:
            return Outcome(result.ok, describe(result))
        skipped, trailing = result.report.skipped, result.report.trailing
        notes = [f"skipped the check of `{check.path}`: {check.message}" for check in skipped]
        notes += [f"bytes after the end, not compared: {trailing}"] if trailing else []
        return Outcome(not (entry.strict and skipped), "; ".join(notes), skipped=len(skipped))

    def _check_random(self) -> Outcome:
        from binschema.testing.sampling import random_roundtrips

        samples = random_roundtrips(self._schema, self.entry.random, self.entry.seed, **self._inputs)
        for number, sample in enumerate(samples, 1):
            if not sample.ok:
                return Outcome(False, f"sample {number}: {sample.message}")
        return Outcome(True)

"""Collects each `binschema.toml` under pytest, as one test for each file that it lists.

pytest imports this module in every run, other projects' too, so it imports nothing of ours until it meets a
manifest.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from collections.abc import Iterator
    from pathlib import Path

    from binschema.testing.manifest import Case


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    if file_path.name.lower() != "binschema.toml":
        return None
    return ManifestFile.from_parent(parent, path=file_path)


class ManifestFile(pytest.File):
    def collect(self) -> Iterator[pytest.Item]:
        from binschema.base.safe_text import printable
        from binschema.errors import Error
        from binschema.testing.manifest import load_manifest

        try:
            cases = load_manifest(self.path)
        except Error as error:
            raise self.CollectError(printable(str(error))) from None
        for case in cases:
            yield RoundTripItem.from_parent(self, name=printable(case.name), case=case)


class RoundTripItem(pytest.Item):
    def __init__(self, *, case: Case, **node: Any) -> None:
        super().__init__(**node)
        self.case = case

    def runtest(self) -> None:
        from binschema.base.safe_text import printable

        outcome = self.case.run()
        message = printable(outcome.message, keep="\n")
        if not outcome.ok:
            pytest.fail(message, pytrace=False)
        self.add_report_section("call", "notes", message)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"roundtrip {self.name}"

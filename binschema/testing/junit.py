"""Writes round-trip results as a JUnit report. It is well-formed XML whatever the names and messages hold."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from binschema.base.safe_text import printable
from binschema.testing.outcome import Outcome

_SUITE = "binschema.roundtrip"


def junit_xml(results: Sequence[tuple[str, Outcome, float]]) -> str:
    """The report for some (name, outcome, seconds), to be saved as UTF-8."""
    totals = {
        "tests": str(len(results)),
        "failures": str(sum(not outcome.ok for _, outcome, _ in results)),
        "errors": "0",
        "time": f"{sum(seconds for _, _, seconds in results):.3f}",
    }
    report = Element("testsuites", totals)
    suite = SubElement(report, "testsuite", {"name": _SUITE, **totals, "skipped": "0"})
    for name, outcome, seconds in results:
        case = SubElement(suite, "testcase", classname=_SUITE, name=printable(name), time=f"{seconds:.3f}")
        # XML has no spelling for most control characters, not even as references.
        message = printable(outcome.message, keep="\n")
        if not outcome.ok:
            SubElement(case, "failure", message=message.partition("\n")[0]).text = message
        elif message:
            SubElement(case, "system-out").text = message
    indent(report)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(report, "unicode")}\n'

"""Each file in cases/ is text, `---`, and then its bytes or its error's lines (`LINE:COLUMN - words`).

The original Normand must agree, except on the files named `beyond-`.
"""

import re
from pathlib import Path

import pytest

from binschema import normand

CASES = sorted(Path(__file__).with_name("cases").glob("*.nt"))


def check(implementation, case):
    """Compare bytes or places, and give each message of an error beside the words expected in it."""
    text, expected = case.read_text("utf-8").split("---\n")
    lines = re.findall(r"(\d+):(\d+) - (.*)", expected)
    if not lines:
        assert implementation.parse(text).data.hex(" ") == expected.strip()
        return []
    with pytest.raises(implementation.ParseError) as caught:
        implementation.parse(text)
    messages = caught.value.messages[::-1]
    places = [(message.text_location.line_no, message.text_location.col_no) for message in messages]
    assert places == [(int(line), int(column)) for line, column, _ in lines]
    return [(words, message.text) for (_, _, words), message in zip(lines, messages, strict=True)]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_case(case):
    for words, text in check(normand, case):
        assert words in text


@pytest.mark.parametrize("case", [c for c in CASES if not c.stem.startswith("beyond-")], ids=lambda c: c.stem)
def test_the_original_agrees(case):
    check(pytest.importorskip("normand"), case)

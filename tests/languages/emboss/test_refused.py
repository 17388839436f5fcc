"""Each file in refused/ is a module, `---`, and the place, message and code of its error."""

from pathlib import Path

import pytest

import binschema

CASES = sorted((Path(__file__).parent / "refused").glob("*.txt"))


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.stem)
def test_refusal(case):
    source, expected = case.read_text("utf-8").split("---\n")
    with pytest.raises(binschema.SchemaError) as caught:
        binschema.loads(source, "emboss")
    error = caught.value
    assert f"{error.line}:{error.column}: {error.message} [{error.code}]\n" == expected

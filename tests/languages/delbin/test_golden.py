"""The golden cases in `golden/`, in the form that `tests.support.golden` describes."""

from pathlib import Path

import pytest

from tests.support import golden


@pytest.mark.filterwarnings("ignore::binschema.SchemaWarning")
@pytest.mark.parametrize(("source", "case"), list(golden.cases(Path(__file__).with_name("golden"))))
def test_golden(source, case):
    golden.check(source, case, "delbin")

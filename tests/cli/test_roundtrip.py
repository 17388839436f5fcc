from pathlib import Path
from xml.etree import ElementTree

import pytest


@pytest.fixture(autouse=True)
def golden(cli):
    Path("golden").mkdir()
    cli("encode record.dbn --set name=a -o golden/a.bin")
    Path("golden/b.bin").write_bytes(Path("golden/a.bin").read_bytes()[:-1] + b"\0")


def test_files(cli):
    assert cli("roundtrip golden/a.bin --schema record.dbn") == (0, b"golden/a.bin: ok\n1 passed, 0 failed\n", "")
    result = cli("roundtrip golden/b.bin golden/a.bin --schema record.dbn", status=1)
    assert result.out == "golden/b.bin: FAILED\ngolden/a.bin: ok\n1 passed, 1 failed\n"
    assert "crc at offset 14" in result.err


def test_no_arguments_run_the_manifest(cli):
    assert "binschema.toml" in cli("roundtrip", status=2).err
    Path("binschema.toml").write_text('[[roundtrip]]\nschema = "record.dbn"\nfiles = ["golden/*.bin", "lost/*"]\n')
    assert cli("roundtrip --junit report.xml", status=1).out.endswith("1 passed, 2 failed\n")
    cases = ElementTree.parse("report.xml").iter("testcase")
    failed = {case.get("name"): case.find("failure") is not None for case in cases}
    assert failed == {"golden/a.bin": False, "golden/b.bin": True, "lost/*": True}


def test_random_values(cli):
    assert cli("roundtrip --schema packet.emb --random 25 --seed 3").out == "25 passed, 0 failed\n"


def test_strict_fails_a_skipped_check(cli):
    line = "roundtrip hex:0100000000000000 --schema header.dbn"
    assert "skipped" in cli(line).err
    assert cli(f"{line} --strict", status=1).out.endswith("0 passed, 1 failed\n")


@pytest.mark.parametrize(
    "words",
    [
        "--schema record.dbn",
        "--env A=1",
        "--seed 1",
        "golden/a.bin",
        "--random 1",
        "golden/a.bin --schema record.dbn --random 1",
        "--schema record.dbn --random 0",
    ],
)
def test_a_call_that_would_check_less_than_it_says_is_refused(cli, words):
    Path("binschema.toml").write_text('[[roundtrip]]\nschema = "record.dbn"\nfiles = ["golden/a.bin"]\n')
    assert cli(f"roundtrip {words}", status=2).out == ""

"""`binschema.toml`: its cases, its faults, its report, and its collection by pytest."""

import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

import binschema
from binschema.loader import shipped
from binschema.report import RoundTrip
from binschema.testing.junit import junit_xml
from binschema.testing.manifest import load_manifest
from binschema.testing.outcome import Outcome, describe

ENTRY = '[[roundtrip]]\nschema = "s.dbn"\n'


@pytest.fixture
def project(tmp_path):
    """Writes a manifest and other files beside a small schema, in a folder whose name looks like a pattern."""
    folder = tmp_path / "é [1]"

    def write(manifest, files=()):
        schema = "struct s { a: u8; sum: u8 = @sum8(@self[..sum]); }"
        for name, content in {"binschema.toml": manifest, "s.dbn": schema, **dict(files)}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / "binschema.toml"

    return write


def outcomes(manifest):
    return {case.name: case.run() for case in load_manifest(manifest)}


def test_one_case_a_file(project):
    files = {
        "g/b.bin": b"\1\2",
        "g/a.bin": b"\1\1",
        "g/deep/c.bin": b"\2\2!",
        "g/d.hex": ":020000000303F8\n:00000001FF\n",
    }
    found = outcomes(project(ENTRY + 'files = ["g/**/*.bin", "g/*.hex", "g/a.bin"]', files))
    assert {name: outcome.ok for name, outcome in found.items()} == {
        "g/a.bin": True,
        "g/b.bin": False,
        "g/deep/c.bin": True,
        "g/d.hex": True,
    }
    assert "sum at offset 1" in found["g/b.bin"].message
    assert "after the end" in found["g/deep/c.bin"].message


def test_a_pattern_that_matches_nothing_fails(project):
    found = outcomes(project(ENTRY + 'files = ["a.bin", "*.img"]', {"a.bin": b"\0\0"}))
    assert found["a.bin"].ok and not found["*.img"].ok and "matches no file" in found["*.img"].message


def test_every_input_is_relative_to_the_manifest(project):
    manifest = ENTRY + (
        'files = "a.bin"\ntype = "h"\nimport_dirs = ["lib"]\nenv = { V = 7 }\nargs = { n = 2 }\n'
        'sections = { key = "key.bin" }\npayload = "app"\nstrict = true\nrandom = 3\nseed = 5'
    )
    files = {
        "s.dbn": 'import "w.dbn" as w; struct other { a: u8; } struct h(n) '
        "{ v: u8 = ${V}; k: u8 = @sum8(key); s: u8 = @sizeof(app); x: [w.word; n]; }",
        "lib/w.dbn": "struct word { x: u8; }",
        "key.bin": b"\1\2",
        "a.bin": b"\x07\x03\x03xyapp",
    }
    assert outcomes(project(manifest, files)) == {
        "a.bin": Outcome(True),
        "s.dbn h (random 3, seed 5)": Outcome(True),
    }


def test_skipped_checks_are_told_and_fail_when_strict(project):
    manifest = f'{ENTRY}files = "a.bin"\n{ENTRY}files = "a.bin"\nstrict = true'
    found = outcomes(project(manifest, {"s.dbn": "struct s { v: u8 = ${V}; }", "a.bin": b"\1"}))
    assert [(name, o.ok, o.skipped) for name, o in found.items()] == [
        ("a.bin (entry 1)", True, 1),
        ("a.bin (entry 2)", False, 1),
    ]


def test_a_broken_entry_does_not_stop_the_others(project):
    manifest = '[[roundtrip]]\nschema = "gone.dbn"\nrandom = 1\n[[roundtrip]]\nschema = "uimage"\nrandom = 1'
    broken, sound = outcomes(project(manifest)).values()
    assert isinstance(broken.error, binschema.SchemaError) and "gone.dbn" in broken.message
    assert sound.ok


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", 1, "nothing would be checked"),
        ("[[roundtrip]\n", 1, "not valid TOML"),
        ('[roundtrip]\nschema = "s.dbn"', 1, "double brackets"),
        ('[[roundtrips]]\nschema = "s.dbn"', 1, "did you mean `roundtrip`"),
        ('[[roundtrip]]\nfiles = ["a"]', 1, "roundtrip[0].schema: this key is required"),
        (ENTRY, 1, "give `files` or `random`"),
        (ENTRY + "files = []", 1, "give `files` or `random`"),
        (
            f'{ENTRY}random = 1\n{ENTRY}flies = ["a"]',
            6,
            "roundtrip[1].flies: there is no such key; did you mean `files`",
        ),
        (ENTRY + "files = [3]", 3, "roundtrip[0].files[0]: expected text"),
        (ENTRY + "random = 0", 3, "greater than or equal to 1"),
        (ENTRY + "random = 1\nenv = { V = [1] }", 4, "roundtrip[0].env.V"),
        (ENTRY + "random = 1\nrandom = 2", 4, "repeated"),
    ],
)
def test_a_fault_names_the_line_and_the_key(project, text, line, words):
    with pytest.raises(binschema.SchemaError) as caught:
        load_manifest(project(text))
    assert f"binschema.toml:{line}:" in str(caught.value) and words in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_manifests_as_people_save_them(project, encoding, newline):
    text = (ENTRY + 'files\t= ["é.bin"]').replace("\n", newline).encode(encoding)
    assert outcomes(project(text, {"é.bin": b"\1\1"})) == {"é.bin": Outcome(True)}


def test_a_difference_names_the_offset_the_field_and_both_byte_strings():
    assert describe(RoundTrip(False, 17, "tlvs[1].len", b"\x01\xab", b"\x01\x00")) == (
        "the bytes differ at offset 17 (0x11), in `tlvs[1].len`: the data has 01ab, but encoding it again gives 0100"
    )


def test_junit_is_well_formed_whatever_the_text():
    nasty = '<a b="c">&]]>\x00\x1b\ufffe\udc80'
    report = junit_xml([("good", Outcome(True), 0.25), (nasty, Outcome(False, nasty + "\nmore"), 1)])
    suite = ElementTree.fromstring(report.encode()).find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), suite.get("time")) == ("2", "1", "1.250")
    assert suite[1].get("name") == r'<a b="c">&]]>\0\x1b\ufffe\udc80'
    assert suite[1].find("failure").text.endswith("\nmore") and not len(suite[0])


def run_pytest(folder):
    command = [sys.executable, "-m", "pytest", "-v", "-p", "no:hypothesispytest", "-p", "no:cacheprovider"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout


def test_pytest_collects_one_test_a_file(project, tmp_path):
    project(ENTRY + 'files = ["*.bin"]', {"a.bin": b"\1\1", "b.bin": b"\1\2"})
    printed = run_pytest(tmp_path)
    assert "binschema.toml::a.bin PASSED" in printed and "binschema.toml::b.bin FAILED" in printed
    assert "sum at offset 1" in printed and "Traceback" not in printed


def test_the_plugin_costs_other_projects_nothing(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\ndef test_it():\n"
        "    ours = {name for name in sys.modules if name.startswith(('binschema', 'pydantic', 'construct'))}\n"
        "    assert ours == {'binschema', 'binschema.testing', 'binschema.testing.pytest_plugin'}\n"
    )
    assert "1 passed" in run_pytest(tmp_path)


def test_our_own_manifest_covers_every_shipped_schema():
    manifest = Path(__file__).parents[2] / "schemas" / "binschema.toml"
    entries = tomllib.loads(manifest.read_text("utf-8"))["roundtrip"]
    assert {e["schema"] for e in entries if e["files"]} == {f.name for f in shipped().values()}
    assert [e["schema"] for e in entries if not e.get("random")] == ["elf.dbn", "fit.dbn"]

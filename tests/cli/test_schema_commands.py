"""The commands that take no data: check, export and schemas."""

import json
from pathlib import Path

import pytest

from binschema.loader import shipped


def test_check_goes_on_after_a_bad_schema(cli):
    Path("bad.dbn").write_text("struct {")
    result = cli("check record.dbn bad.dbn packet.emb", status=2)
    assert result.out == "record.dbn: ok\npacket.emb: ok\n"
    assert result.err.startswith("bad.dbn:1:8: error:")


def test_a_library_needs_no_root(cli):
    assert cli("check -", stdin=b"struct a { x: u8; } struct b { y: u8; }").err == ""


def test_check_warns_of_a_schema_that_cannot_encode(cli):
    Path("one_way.bh").write_text("transform main =\n    (in % 7) <- uint8;\n")
    err = cli("check one_way.bh").err
    assert err.startswith("one_way.bh:2:")
    assert "warning:" in err
    assert "FAILED" in cli("check one_way.bh --strict", status=2).out


@pytest.mark.parametrize(("target", "text"), [("c", "struct record"), ("markdown", "| `crc`"), ("python", "def ")])
def test_export(cli, target, text):
    assert text in cli(f"export record.dbn --to {target}").out


def test_export_a_c_codec(cli):
    assert "int record_verify(" in cli("export record.dbn --to c-codec").out
    assert "int Boot_verify(" in cli("export record.dbn --to c-codec --prefix Boot").out
    assert "--prefix" in cli("export record.dbn --to c --prefix Boot", status=2).err


def test_export_to_a_file(cli):
    cli("export record.dbn --to json-schema -o record.json")
    assert "items" in Path("record.json").read_text()
    assert "$schema" in json.loads(Path("record.json").read_text())


def test_schemas_lists_each_with_a_summary(cli):
    rows = [line.split(maxsplit=2) for line in cli("schemas").out.splitlines()]
    assert [name for name, _, _summary in rows] == sorted(shipped())

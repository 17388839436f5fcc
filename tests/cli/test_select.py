"""`decode --select` through views, and `--format csv`."""

import csv
import io
import json
import struct
from pathlib import Path

import pytest

import binschema
from binschema.operations import decoding

LOG = """
enum mode: u8 { OFF = 0, ON = 1 }
bits flags: u8 { ready: 1; }
struct row { id: i16; mode: mode; flags: flags; tag: [u8; 2]; n: u8; more: [u16; n]; if id < 0 { text: cstr; } }
struct main { magic: u8 = 0x4C; count: u8; rows: [row; count]; crc: u32 = @crc32(rows); }
"""
PLAIN = "struct row { a: u16; b: f32; } struct main { magic: u8 = 1; count: u32; rows: [row; count]; last: u8 = 2; }"
DECODE = "decode log.bin --schema log.dbn"


@pytest.fixture
def log(cli):
    def write(*rows):
        Path("log.dbn").write_text(LOG)
        Path("log.bin").write_bytes(data := binschema.loads(LOG).encode({"rows": list(rows)}))
        return data

    return write


def test_a_part_is_written_as_it_is_in_the_whole(cli, log):
    data = bytearray(log({"id": 1}, {"id": 2, "more": [5]}))
    data[5] |= 0x80
    Path("log.bin").write_bytes(data)
    tree = json.loads(cli(f"{DECODE} --no-verify").out)
    assert "$spare" in tree["rows"][0]["flags"]
    for path, part in (("rows", tree["rows"]), ("rows[-2].flags", tree["rows"][0]["flags"]), ("rows[1].tag[0]", 0)):
        assert json.loads(cli(f"{DECODE} --no-verify --select {path}").out) == part
        failed = cli(f"{DECODE} --select {path}", status=1)
        assert json.loads(failed.out) == part and "crc" in failed.err
    assert cli(f"{DECODE} --no-verify --select rows[0].flags.$spare").out == "128\n"
    assert "has 2 elements" in cli(f"{DECODE} --no-verify --select rows[2].id", status=2).err


def test_without_checks_only_the_part_is_read(cli, log):
    Path("log.bin").write_bytes(log({"id": 1, "more": [7, 8]}, {"id": 2})[:-6])
    assert cli(f"{DECODE} --no-verify --select rows[0].id") == (0, b"1\n", "")
    assert cli(f"{DECODE} --no-verify --select rows[0].more --format jsonl").out == "7\n8\n"
    assert cli(f"{DECODE} --no-verify --select rows[-2].mode --format tree").out == "rows[-2].mode: OFF = 0 (0x0)\n"
    for options in ("--select rows[0].id", "--no-verify --exact --select count", "--no-verify --select rows"):
        assert "rows[1]" in cli(f"{DECODE} {options}", status=1).err
    cut = cli(f"{DECODE} --no-verify --select rows --format jsonl", status=1)
    assert len(cut.out.splitlines()) == 1 and "rows[1]" in cut.err


def test_checks_are_made_without_decoding_plain_arrays(cli, monkeypatch):
    Path("log.dbn").write_text(PLAIN)
    data = b"\1" + struct.pack("<I", 2) + struct.pack("<HfHf", 1, 0, 2, 0) + b"\2"
    for bad in (data[:-1] + b"\3", data[:-1], b"\0" + data[1:]):
        Path("log.bin").write_bytes(bad)
        assert cli(f"{DECODE} --select rows[0].a", status=1).err
    Path("log.bin").write_bytes(data + b"..")
    assert "left over" in cli(f"{DECODE} --select rows[1].a --exact", status=1).err
    monkeypatch.delattr(decoding, "run")
    result = cli(f"{DECODE} --select rows[1].a")
    assert result.out == "2\n" and "2 trailing bytes" in result.err
    assert cli(f"{DECODE} --select last --format tree").out == "last: 2 (0x2) ✓\n"


@pytest.mark.parametrize("options", ["--format csv", "--format csv --no-verify", "-o rows.csv"])
def test_csv_has_a_column_for_each_leaf(cli, log, options):
    log(
        {"id": 1, "mode": "ON", "tag": b"\xab\0"}, {"id": -2, "flags": {"ready": True}, "more": [1, 2], "text": 'a"\nb'}
    )
    text = cli(f"{DECODE} --select rows {options}").out or Path("rows.csv").read_text()
    assert list(csv.reader(io.StringIO(text))) == [
        ["id", "mode", "flags.ready", "tag", "n", "more", "text"],
        ["1", "ON", "false", "ab00", "0", "[]", ""],
        ["-2", "OFF", "true", "0000", "2", "[1, 2]", 'a"\nb'],
    ]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "  =1", "\uff1d1", "'x", '=",;=1'])
def test_text_is_never_a_formula(cli, log, text):
    log({"id": -1, "text": text})
    out = cli(f"{DECODE} --select rows --format csv").out
    assert list(csv.reader(io.StringIO(out, newline="")))[1][::6] == ["-1", f"'{text}"]


def test_csv_of_other_arrays(cli, log):
    log()
    assert cli(f"{DECODE} --select rows --format csv").out == "id,mode,flags.ready,tag,n,more,text\n"
    log({"more": [3, 4]})
    assert cli(f"{DECODE} --select rows[0].more --format csv").out == "more\n3\n4\n"
    for select in ("", "--select count"):
        assert "writes an array" in cli(f"{DECODE} {select} --format csv", status=2).err


def test_an_array_that_an_expression_reads_can_be_streamed(cli):
    Path("log.dbn").write_text("struct main { n: u8; rows: [u16; n]; assert rows[0] < rows[1]; more: [u8; rows[0]]; }")
    Path("log.bin").write_bytes(b"\2\1\0\2\0.")
    assert cli(f"{DECODE} --select rows --format csv") == (0, b"rows\n1\n2\n", "")
    Path("log.bin").write_bytes(b"\2\1\0\1\0.")
    assert "1 < 1 is false" in cli(f"{DECODE} --select rows --format jsonl", status=1).err

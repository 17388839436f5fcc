import json
import re
import zlib
from pathlib import Path

import pytest
import yaml

BODY = b"RC\x01\x00\x10boot\0\0\0\0\x02\x00\x01\x01\x00"
RECORD = BODY + zlib.crc32(BODY).to_bytes(4, "big")
VALUES = {
    "magic": "5243",
    "mode": "ON",
    "id": "0010",
    "name": "boot",
    "count": 2,
    "items": [1, 256],
    "crc": zlib.crc32(BODY),
}
DECODE = "decode - --schema record.dbn"


def test_a_pipe_gets_json(cli):
    result = cli(DECODE, stdin=RECORD)
    assert (json.loads(result.out), result.err) == (VALUES, "")


def test_a_terminal_gets_a_tree(terminal):
    assert terminal(f"NO_COLOR=1 binschema decode hex:{RECORD.hex()} --schema record.dbn").splitlines() == [
        "record",
        '├─ magic: 5243 "RC" ✓',
        "├─ mode: ON = 1 (0x1)",
        "├─ id: 0010",
        '├─ name: "boot"',
        "├─ count: 2 (0x2)",
        "├─ items: [2 elements]",
        "│  ├─ [0]: 1 (0x1)",
        "│  └─ [1]: 256 (0x100)",
        f"└─ crc: {VALUES['crc']} ({VALUES['crc']:#x}) ✓",
    ]


def test_the_outputs_extension_chooses_the_format(cli):
    cli(f"{DECODE} -o v.YAML", stdin=RECORD)
    assert Path("v.YAML").read_text().startswith("magic:")
    assert yaml.safe_load(Path("v.YAML").read_text()) == VALUES


@pytest.mark.parametrize("format", ["json", "yaml", "emboss"])
def test_what_is_written_encodes_to_the_same_bytes(cli, format):
    data = b"\x02\x17\x02\x10\x00\x10" if format != "emboss" else b"\x02\x11\x02\x00\x00\x10"
    text = cli(f"decode - --schema packet.emb --format {format}", stdin=data).data
    assert cli("encode packet.emb --values - --keep", stdin=text).data == data


def test_normand_text_encodes_to_the_same_file(cli):
    text = cli(f"{DECODE} --format normand", stdin=RECORD + b"tail").data
    assert cli("encode - --language normand", stdin=text).data == RECORD + b"tail"


def test_bithenges_sources_and_format(cli):
    Path("n.bh").write_text("transform main = uint16be;")
    Path("n.dat").write_bytes(b"\x01\x02")
    for source in ("hex:0102", "'hex:0x01 02'", "file:n.dat"):
        assert cli(f"decode {source} --schema n.bh --format bithenge").out == "258\n"
    assert "pairs of hex digits" in cli("decode hex:012 --schema n.bh", status=2).err


def test_select(cli):
    assert cli(f"{DECODE} --select items[1]", stdin=RECORD).out == "256\n"
    assert cli(f"{DECODE} --select items --format jsonl", stdin=RECORD).out == "1\n256\n"
    assert cli(f"{DECODE} --select name --format jsonl", stdin=RECORD).out == '"boot"\n'
    assert cli(f"{DECODE} --select mode --format tree", stdin=RECORD).out == "mode: ON = 1 (0x1)\n"
    for format in ("json", "jsonl", "tree"):
        assert "did you mean `items`" in cli(f"{DECODE} --select item --format {format}", stdin=RECORD, status=2).err


def test_records_before_a_fault_are_streamed(cli):
    Path("log.dbn").write_text("struct r { n: u8; d: [u8; n]; } struct log { records: [r]; }")
    result = cli("decode hex:01aa0005bb --schema log.dbn --select records --format jsonl", status=1)
    assert result.out == '{"n": 1, "d": "aa"}\n{"n": 0, "d": ""}\n'
    assert "records[2].d" in result.err


@pytest.mark.parametrize("format", ["json", "yaml", "tree", "jsonl --select items"])
def test_values_are_still_written_after_a_failed_check(cli, format):
    damaged = RECORD[:-1] + b"\0"
    result = cli(f"{DECODE} --format {format}", stdin=damaged, status=1)
    assert "256" in result.out
    assert result.err.startswith("<stdin>: error: crc at offset 18 (0x12): ")
    assert cli(f"{DECODE} --format {format} --no-verify", stdin=damaged).err == ""


@pytest.mark.parametrize("format", ["json", "tree", "jsonl --select items"])
def test_trailing_bytes_are_reported_or_refused(cli, format):
    data = b"ab" + RECORD + b"xyz"
    assert "3 trailing bytes" in cli(f"{DECODE} --at 2 --format {format}", stdin=data).err
    assert "E03007" in cli(f"{DECODE} --at 2 --exact --format {format}", stdin=data, status=1).err


@pytest.mark.parametrize("format", ["json", "tree"])
def test_a_payload_is_not_trailing(cli, format):
    given = "--payload image --env VERSION=1"
    data = cli(f"encode header.dbn --section image=app.bin {given}").data
    assert cli(f"decode - --schema header.dbn {given} --format {format}", stdin=data).err == ""


def test_a_skipped_check_is_told_of_and_fails_under_strict(cli):
    line = "decode hex:0100000000000000 --schema header.dbn --section image=/dev/null"
    assert "note: version at offset 0 (0x0): skipped" in cli(line).err
    assert json.loads(cli(f"{line} --strict", status=1).out)["version"] == 1
    assert cli(f"{line} --strict --env VERSION=1").err == ""


def test_a_large_file_is_not_read_again_to_list_skipped_checks(cli):
    result = cli("decode - --schema header.dbn --no-verify", stdin=bytes(1 << 20))
    assert "skipped" not in result.err
    result = cli("decode - --schema header.dbn", stdin=bytes(1 << 20))
    assert "skipped any check that needs ${VERSION} or section image" in result.err


def test_a_large_pipe_is_read_whole(cli):
    size = 9 << 20
    data = size.to_bytes(4, "little") + bytes(size) + zlib.crc32(bytes(size)).to_bytes(4, "little")
    assert cli("decode - --schema blob.dbn --select size", stdin=data) == (0, b"%d\n" % size, "")


def test_control_characters_do_not_reach_the_terminal(terminal):
    Path("t.dbn").write_text('struct t { text: str(16); assert text == "", "no \\x1b[2J text"; }')
    Path("t.bin").write_bytes("\x1b[2J\x07\x9b\x7f\u202e\r".encode().ljust(16, b"\0"))
    formats = ("tree", "json", "jsonl", "yaml", "emboss", "bithenge", "normand")
    script = "".join(f"binschema decode t.bin --schema t.dbn --format {format}; " for format in formats)
    shown = terminal(f"export NO_COLOR=1; {script} binschema inspect t.bin --schema t.dbn")
    assert shown.count("[2J") > len(formats)
    assert re.findall("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]", shown) == []

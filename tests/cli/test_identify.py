"""`binschema identify`, and the commands that identify a file when they have no --schema."""

import json
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def image(cli):
    cli("encode uimage --section data=app.bin -o app.img")
    Path("formats").mkdir()


def test_each_file_gets_its_matches_or_none(cli):
    Path("bad.img").write_bytes(Path("app.img").read_bytes()[:-1] + b"!")
    assert cli("identify app.img bad.img app.bin", status=1).out.splitlines() == [
        "app.img: uimage (sure: 1 constant, 2 checksums)",
        "bad.img: uimage (sure: 1 constant, 1 checksum; damaged at data_crc)",
        "app.bin: no match",
    ]
    assert "uimage" in cli("identify missing app.img", status=2).out


def test_import_folders_are_tried_and_the_best_comes_first(cli):
    Path("formats/magic.dbn").write_text("struct s { magic: u32be = 0x27051956; }")
    Path("formats/broken.dbn").write_text("struct {")
    Path("formats/types.dbn").write_text("struct a { x: u8; } struct b { x: u8; }")
    result = cli("identify app.img -I formats --format json")
    assert [match["schema"] for match in json.loads(result.out)[0]["matches"]] == ["uimage", "formats/magic.dbn"]
    assert "broken.dbn was not tried" in result.err
    assert "types.dbn" not in result.err
    assert "fits uimage and formats/magic.dbn; say which" in cli("decode app.img -I formats", status=2).err
    assert "cannot read the folder" in cli("identify app.img -I nowhere", status=2).err


def test_decode_and_inspect_use_a_sure_match_and_say_so(cli):
    Path("uimage").write_text("a file that has the schema's name")
    result = cli("decode - --select size", stdin=Path("app.img").read_bytes())
    assert (result.out, result.err) == ("100\n", "<stdin>: note: using the schema uimage, which fits it\n")
    assert "header_crc" in cli("inspect app.img").out


def test_a_match_that_is_not_sure_is_only_suggested(cli):
    cli("encode modbus-rtu --set address=1 --set function=3 --set data=0000000a -o frame.bin")
    assert "may be modbus-rtu, but that is not sure" in cli("decode frame.bin", status=2).err
    assert "no known schema fits app.bin" in cli("decode app.bin", status=2).err

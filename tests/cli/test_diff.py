"""`binschema diff`."""

import json
from pathlib import Path

import pytest

import binschema


@pytest.fixture(autouse=True)
def images(folder, load):
    body = bytes(range(100))
    Path("old.img").write_bytes(load("uimage").encode({"data": body, "name": "one"}))
    Path("new.img").write_bytes(load("uimage").encode({"data": body[:40] + b"++" + body[40:], "name": "t\x1bo"}))


def test_equal_files_print_nothing(cli):
    assert cli("diff old.img old.img --schema uimage") == (0, b"", "")


def test_causes_and_derived_fields(cli):
    lines = cli("diff old.img new.img --schema uimage", status=1).out.splitlines()
    assert [line.split()[1] for line in lines if line.endswith("(derived)")] == ["header_crc", "size", "data_crc"]
    assert lines[3:] == [
        '~ name at 0x20: "one" -> "t\\x1bo"',
        "~ data at 0x40: 100 -> 102 bytes, differing in 1 place",
        "    byte 0x28: nothing -> 2b 2b",
    ]


def test_json_and_an_identified_schema(cli):
    result = cli("diff old.img new.img --format json", status=1)
    assert "using the schema uimage" in result.err
    changes = {change["path"]: change for change in json.loads(result.out)}
    assert changes["size"].items() >= {"kind": "changed", "offset": 12, "old": 100, "new": 102, "derived": True}.items()
    assert changes["data"]["edits"] == [{"old_start": 40, "new_start": 40, "old": "", "new": "2b2b"}]


def test_many_places_are_folded(cli, load):
    body = bytes(byte ^ (byte % 10 == 0) for byte in range(100))
    Path("new.img").write_bytes(load("uimage").encode({"data": body, "name": "one"}))
    assert "… 2 more" in cli("diff old.img new.img --schema uimage", status=1).out
    assert "byte 0x5a: 5a -> 5b" in cli("diff old.img new.img --schema uimage --all", status=1).out


def test_a_derived_field_that_is_wrong_draws_a_warning(cli, load):
    Path("new.img").write_bytes(Path("old.img").read_bytes()[:-1] + b"!")
    assert "new.img: warning: data_crc fails its check" in cli("diff old.img new.img --schema uimage", status=1).err


def test_trouble_is_not_taken_for_a_difference(cli):
    Path("new.img").write_bytes(Path("old.img").read_bytes()[:-1])
    assert "new.img: error: data" in cli("diff old.img new.img --schema uimage", status=2).err
    Path("bad.hex").write_text(":00")
    cli("diff old.img bad.hex --schema uimage", status=2)
    assert "two files" in cli("diff old.img --schema uimage", status=2).err


def test_the_same_bytes_at_another_address_differ(cli):
    for name, base in [("a.hex", 0), ("b.hex", 0x100)]:
        cli(f"encode uimage --section data=app.bin --base {base} -o {name}")
    assert "starts at address 0x100" in cli("diff a.hex b.hex --schema uimage", status=1).err


def test_long_texts_are_shown_where_they_differ(cli):
    Path("text.dbn").write_text("struct s { text: str(400); }")
    for name in "ab":
        Path(name).write_bytes(binschema.load("text.dbn").encode({"text": "." * 300 + name}))
    assert '..a" -> "..' in cli("diff a b --schema text.dbn", status=1).out

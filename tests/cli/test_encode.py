import zlib
from pathlib import Path

import pytest

IMAGE = bytes(range(100))
HEADER = b"\x10\x00\x64\x00" + zlib.crc32(IMAGE).to_bytes(4, "little")
PACK = "encode header.dbn --section image=app.bin"


def record(mode=0, id=b"\0\0", name=b"", items=()):
    data = b"RC" + bytes([mode]) + id + name.ljust(8, b"\0") + bytes([len(items)])
    data += b"".join(item.to_bytes(2, "big") for item in items)
    return data + zlib.crc32(data).to_bytes(4, "big")


def test_a_pipe_and_a_file_get_raw_bytes(cli):
    assert cli(f"{PACK} --env VERSION=0x10") == (0, HEADER, "")
    assert cli(f"{PACK} --env VERSION=16 --payload image -o out.img") == (0, b"", "")
    assert Path("out.img").read_bytes() == HEADER + IMAGE


def test_delbins_flags(cli):
    assert cli(f"{PACK} --env VERSION=16 --format hex").out == HEADER.hex().upper() + "\n"
    result = cli("encode - --format bin --verbose", stdin=b"struct s { a: u8 = 7; }")
    assert result == (0, b"\x07", "note: wrote 1 byte to standard output as bin\n")


def test_a_terminal_gets_a_hex_dump(terminal):
    assert terminal("binschema encode blob.dbn --set size=0") == f"00000000  {'00 ' * 8:<50}|........|\n00000008\n"


def test_the_process_environment_is_seen_only_by_name(cli, monkeypatch):
    monkeypatch.setenv("VERSION", "16")
    assert "E02001" in cli(PACK, status=1).err
    assert cli(f"{PACK} --env VERSION").data == HEADER
    assert "no such variable" in cli(f"{PACK} --env NOT_SET_ANYWHERE", status=2).err


def test_env_overrides_an_env_file(cli):
    Path("a.env").write_text("VERSION=1\n")
    assert cli(f"{PACK} --env-file a.env").data[:2] == b"\x01\x00"
    assert cli(f"{PACK} --env VERSION=16 --env-file a.env").data == HEADER


def test_a_variable_is_a_number_or_text_as_its_use_asks(cli):
    schema = b"struct s { n: u8 = ${V}; t: [u8; 4] = @bytes(${V}); }"
    assert cli("encode - --env V=0x10", stdin=schema).data == b"\x100x10"


VALUE_FILES = {
    "json": '{\n  "mode": "ON",\n  "id": "0010",\n  "name": "né",\n  "items": [1, "0x10"]\n}\n',
    "yaml": "mode: ON\nid: 0010\nname: né\nitems:\n  - 1\n  - 0x10\n",
    "toml": 'mode = "ON"\nid = "00:10"\nname = "né"\nitems = [\n  1,\n  0x10,\n]\n',
}
SAVED = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace("  ", "\t").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("notation", VALUE_FILES)
def test_value_files_as_people_save_them(cli, notation, save):
    expected = record(1, b"\x00\x10", "né".encode(), (1, 16))
    Path("mes données").mkdir()
    Path(f"mes données/V.{notation.upper()}").write_bytes(content := save(VALUE_FILES[notation]))
    assert cli(f"encode record.dbn --values 'mes données/V.{notation.upper()}'").data == expected
    assert cli("encode record.dbn --values -", stdin=content).data == expected


def test_a_legacy_code_page_is_refused(cli):
    Path("v.yaml").write_bytes("name: né\n".encode("cp1252"))
    err = cli("encode record.dbn --values v.yaml", status=1).err
    assert err.startswith("v.yaml:1:8: error:")
    assert "code page" in err


def test_emboss_text_as_values(cli):
    text = b"# a packet\n{ kind: DATA  urgent: true\n body: { 1, 0x2 } }"
    assert cli("encode packet.emb --values -", stdin=text).data == b"\x02\x01\x02\x00\x01\x02"


@pytest.mark.parametrize(
    ("settings", "fields"),
    [
        ("--set mode=ON --set id=0010 --set name=0010", {"mode": 1, "id": b"\x00\x10", "name": b"0010"}),
        ("--set mode=null --set name=true", {"mode": 2, "name": b"true"}),
        ("--set 'id=0xAB 0xCD' --set name=a=b", {"id": b"\xab\xcd", "name": b"a=b"}),
        ("--set 'items=[1, 0x10]' --set 'name=[1, 2]'", {"items": (1, 16), "name": b"[1, 2]"}),
        ("--set items[1]=5", {"items": (0, 5)}),
        ("--set name=@@home", {"name": b"@home"}),
    ],
)
def test_set_goes_by_the_fields_type(cli, settings, fields):
    assert cli(f"encode record.dbn {settings}").data == record(**fields)


def test_set_overrides_the_value_file(cli):
    result = cli("encode record.dbn --values - --set items[0]=9", stdin=b"mode: ON\nitems: [1, 2]")
    assert result.data == record(mode=1, items=(9, 2))


def test_set_takes_a_files_bytes(cli):
    assert cli("encode blob.dbn --set body=@app.bin").data[4:-4] == IMAGE
    assert cli("encode record.dbn --set name=@-", stdin=b"cafe").data == record(name=b"cafe")


def test_keep_writes_a_stale_checksum(cli):
    assert cli("encode record.dbn --set crc=1").data == record()
    assert cli("encode record.dbn --set crc=1 --keep").data == record()[:-4] + b"\0\0\0\1"


def test_type_arguments_and_import_folders(cli):
    Path("lib").mkdir()
    Path("lib/parts.dbn").write_text("struct run(n) { bytes: [u8; n]; }")
    Path("top").mkdir()
    Path("top/m.dbn").write_text('import "parts.dbn" as p; struct a(n) { r: p.run(n); } struct b { x: u8; }')
    assert cli("encode top/m.dbn --import-dir lib --type a --arg n=0x3").data == bytes(3)
    assert "E02007" in cli("encode top/m.dbn --import-dir lib", status=2).err


def test_warnings_are_always_shown_and_strict_refuses_them(cli):
    Path("w.dbn").write_text("struct s { a: u8 = 0x1FF; }")
    result = cli("encode w.dbn")
    assert result.data == b"\xff"
    assert result.err.count("warning:") == 1
    assert "W03002" in cli("encode w.dbn --strict -o out.bin", status=1).err
    assert not Path("out.bin").exists()


def test_a_misspelt_section_is_not_dropped_quietly(cli):
    assert cli("encode record.dbn --section id=-", stdin=b"ab") == (0, record(id=b"ab"), "")
    err = cli("encode record.dbn --section ids=-", stdin=b"ab").err
    assert err == "warning: the schema does not use the section `ids`; did you mean `id`?\n"


def test_a_limit_can_be_changed(cli):
    assert "--limit output_size=N" in cli("encode blob.dbn --set body=@app.bin --limit output_size=50", status=1).err
    assert "did you mean `output_size`" in cli("encode blob.dbn --limit output_sise=1", status=2).err


def test_normands_flags(cli):
    text = b"[ICITTE : 16] [n : 8] [f : 32] u8{s} [far : 8] [e + 1 : 8]"
    result = cli(
        "encode --language normand --offset 0x10 -b be -v n=7 --var f=1.5 -s s=12 -l far=9 --env e=0x10", stdin=text
    )
    assert result.data.hex(" ", -4) == "0010073f c0000031 320911"
    assert "is for Normand" in cli("encode record.dbn -b be", status=2).err


@pytest.mark.parametrize(("text", "value"), [("10h", 16), ("-1fh", -31), ("17q", 15), ("101b", 5), ("0x1b", 27)])
def test_normands_flags_take_its_number_forms(cli, text, value):
    result = cli(f"encode --language normand -v a={text} -l b={text}", stdin=b"[a : 8] [b : 8]")
    assert result.data == bytes([value & 0xFF] * 2)


def test_a_normand_error_shows_the_macro_expansions(cli):
    Path("m.nt").write_text("!macro inner(x) [x : 8] !end\n!macro outer() m:inner(300) !end\nm:outer()\n")
    places = [line.partition(": ")[0] for line in cli("encode m.nt", status=1).err.splitlines() if line[0] != " "]
    assert [place.split(":")[1] for place in places] == ["1", "2", "3"]


def test_a_virtual_field_that_is_set_takes_effect_or_is_refused(cli):
    Path("date.emb").write_text("struct Date:\n  0 [+1] UInt raw\n  let year = raw + 2000\n")
    Path("date.json").write_text('{"raw": 24, "year": 2024}')
    assert cli("encode date.emb --set year=2030").data == bytes([30])
    assert cli("encode date.emb --values date.json --set raw=30").data == bytes([30])
    assert "make this 2024" in cli("encode date.emb --values date.json --set year=2030", status=1).err
    assert "makes `raw` 30" in cli("patch hex:18 --schema date.emb --set year=2030 --set raw=2 -o -", status=1).err

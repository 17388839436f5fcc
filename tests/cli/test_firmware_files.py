import json
import zlib
from pathlib import Path

import bincopy
import pytest

import binschema

FLASH = 0x0800_0000


@pytest.fixture(autouse=True)
def raw():
    Path("raw.dbn").write_text("struct raw { data: [u8]; }")


def hex_file(name, *segments):
    file = bincopy.BinFile()
    for address, data in segments:
        file.add_binary(data, address)
    file.execution_start_address = FLASH + 1
    Path(name).write_text(file.as_ihex())


def segments_of(name):
    return [(segment.address, bytes(segment.data)) for segment in bincopy.BinFile(name).segments]


@pytest.mark.parametrize("name", ["out.hex", "OUT.SREC", "out.txt"])
def test_written_and_read_by_extension(cli, name):
    cli(f"encode raw.dbn --set data=0102 --base {FLASH:#x} -o {name}")
    assert segments_of(name) == [(FLASH, b"\x01\x02")]
    assert json.loads(cli(f"decode {name} --schema raw.dbn").out) == {"data": "0102"}


def test_options_override_the_extension(cli):
    text = cli("encode raw.dbn --set data=0102 --format ihex").data
    assert cli("decode - --input-format ihex --schema raw.dbn --select data", stdin=text).out == '"0102"\n'
    assert cli("encode raw.dbn --section data=- --input-format data=ihex", stdin=text).data == b"\x01\x02"
    Path("big.hex").write_bytes(text * 9000)
    assert cli("encode raw.dbn --section data=big.hex --input-format bin").data == text * 9000


def test_gaps_and_ranges(cli):
    hex_file("a.hex", (FLASH, b"a"), (FLASH + 2, b"b"), (0x1FFF_F800, b"option"))
    assert "0x1ffff800:0x1ffff806" in cli("encode raw.dbn --section data=a.hex", status=1).err
    line = f"encode raw.dbn --section data=a.hex --range {FLASH:#x}:{FLASH + 16:#x}"
    assert cli(line).data == b"a\xffb"
    assert cli(f"{line} --gap-fill 0").data == b"a\x00b"
    assert "--base sets the address" in cli(f"{line} -o b.hex").err
    assert "--range" in cli("decode app.bin --schema raw.dbn --range 0:4", status=2).err


def test_patch_keeps_addresses_the_start_record_and_what_is_out_of_range(cli):
    hex_file("a.hex", (FLASH, b"\x01\0\0\0x\0\0\0\0"), (0x1FFF_F800, b"option"))
    cli(f"patch a.hex --schema blob.dbn --range {FLASH}:{FLASH + 99} --in-place")
    stamped = b"\x01\0\0\0x" + zlib.crc32(b"x").to_bytes(4, "little")
    assert segments_of("a.hex") == [(FLASH, stamped), (0x1FFF_F800, b"option")]
    assert bincopy.BinFile("a.hex").execution_start_address == FLASH + 1


def test_base_moves_a_patched_image_with_its_gaps(cli):
    hex_file("a.hex", (FLASH, b"a"), (FLASH + 8, b"b"), (0x1FFF_F800, b"option"))
    err = cli(f"patch a.hex --schema raw.dbn --range {FLASH}:{FLASH + 99} --base 0x100 -o b.hex").err
    assert segments_of("b.hex") == [(0x100, b"a"), (0x108, b"b")]
    assert "start address and any data outside --range are not written" in err


def test_a_c_file_gets_an_array(cli):
    cli("encode raw.dbn --set data=0102 -o blob.h")
    assert "const uint8_t blob[2]" in Path("blob.h").read_text()


def test_a_c_array_is_named_for_its_file(cli):
    cli("encode raw.dbn --set data=01ff --format c -o boot-logo.c")
    assert "const uint8_t boot_logo[2] = {\n    0x01, 0xff,\n};" in Path("boot-logo.c").read_text()


ELF_START = b"\x7fELF\x01\x01\x01" + bytes(100_000)


@pytest.mark.parametrize(
    ("name", "content", "format"),
    [
        ("app.eep", b":0100000001FE\r\n:00000001FF\r\n", "ihex"),
        ("app.txt", ":0100000001FE\n:00000001FF\n".encode("utf-16"), "ihex"),
        ("app.s3", b"S0030000FC\nS3060000000001F8\nS5030001FB\n", "srec"),
        ("app.a43", b"@F000\n01\nq\n", "ti-txt"),
        ("app.out", ELF_START, "elf"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_firmware_under_another_name_stays_raw_with_a_warning(cli, name, content, format):
    Path(name).write_bytes(content)
    line = f"encode raw.dbn --section data={name}"
    result = cli(line)
    assert result.data == content
    assert result.err.count("warning") == 1
    assert f"--input-format data={format} " in result.err
    assert cli(f"{line} --strict", status=1).data == b""
    assert cli(f"{line} --input-format data=bin")[1:] == (content, "")
    assert name in cli(f"encode raw.dbn --set data=@{name}").err
    with pytest.warns(binschema.SchemaWarning, match=f"{name} looks like .*name it "):
        assert binschema.load("raw.dbn").encode(sections={"data": Path(name)}) == content


@pytest.mark.filterwarnings("error")
def test_an_elf_file_is_plain_data_under_any_name(cli):
    Path("app.out").write_bytes(ELF_START)
    assert cli("verify app.out --schema raw.dbn --strict").err == ""
    assert binschema.load("raw.dbn").decode(Path("app.out"))["data"] == ELF_START


@pytest.mark.parametrize("content", [b":-) hello\n", b"S1 is a name\n", b"@echo off\n", b""])
def test_other_text_draws_no_warning(cli, content):
    Path("notes").write_bytes(content)
    assert cli("encode raw.dbn --section data=notes")[1:] == (content, "")


def test_a_warning_fails_only_its_own_file(cli):
    Path("cut.srec").write_text("S0030000FC\nS104000001FA\n")
    out = cli("verify cut.srec app.bin cut.srec --schema raw.dbn --strict", status=1).out
    assert [line.split()[1] for line in out.splitlines()] == ["FAILED", "ok", "FAILED"]


def test_a_patch_to_a_file_named_like_its_input_keeps_the_format(cli):
    hex_file("a.eep", (FLASH, b"a"))
    line = "patch a.eep --input-format ihex --schema raw.dbn --set data=62 -o"
    for name in ("b.eep", "b.bin", "a.eep"):
        cli(f"{line} {name}")
    assert segments_of("a.eep") == segments_of("b.eep") == [(FLASH, b"b")]
    assert Path("b.bin").read_bytes() == b"b"
    assert "only written by patching one" in cli(f"{line} b.elf", status=2).err


def test_word_size_applies_to_base_and_range(cli):
    cli("encode raw.dbn --set data=010203040506 --word-size 16 --base 0x8000 -o a.hex")
    assert Path("a.hex").read_text() == ":0680000001020304050665\n:00000001FF\n"
    cli("patch a.hex --schema raw.dbn --word-size 16 --range 0x8001:0x8002 --set data=aabb --in-place")
    assert cli("decode a.hex --schema raw.dbn --word-size 16 --select data").out == '"0102aabb0506"\n'
    assert cli("patch a.hex --schema raw.dbn --word-size 16 --base 0x9000 -o -").out.startswith(":06900000")

import json
import zlib
from pathlib import Path

import bincopy
import pytest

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

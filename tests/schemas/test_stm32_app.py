"""Stamping a linked image, in every file format, against srec_cat's STM32 CRC."""

import struct
from pathlib import Path

import pytest

import binschema

BASE = 0x08000000
SOURCE = """
#include <stdint.h>
struct app_info { uint32_t magic; uint8_t major, minor; uint16_t patch; uint32_t length, crc; };
__attribute__((section(".vectors"))) const uint32_t vectors[] = {0x20008000, 0x08000411};
__attribute__((section(".info"))) const struct app_info info = {0x4F464E49, 1, 2, 3, 0, 0};
int counter = 7;
int start(void) { return counter; }
"""
LINKER_SCRIPT = """
ENTRY(start)
SECTIONS {
    .vectors 0x08000000 : { *(.vectors) }
    .text 0x08000400 : { *(.info) *(.text*) . = ALIGN(4); }
    .data 0x20000000 : AT(ADDR(.text) + SIZEOF(.text)) { *(.data*) }
    /DISCARD/ : { *(.note*) *(.eh_frame*) }
}
"""


@pytest.fixture(scope="module")
def stm32():
    return binschema.load("stm32-app")


@pytest.fixture
def linked(tool):
    """Links app.elf, and gives its flash with the placeholder still empty."""
    Path("app.c").write_text(SOURCE)
    Path("app.ld").write_text(LINKER_SCRIPT)
    tool("gcc -nostdlib -static -Wl,--build-id=none -T app.ld app.c -o app.elf")
    tool("objcopy -O binary --gap-fill 0xff app.elf linked.bin")
    return Path("linked.bin").read_bytes()


@pytest.fixture
def stamped(tool):
    """The image with its length, and srec_cat's CRC of all but the CRC's own word."""

    def stamp(image):
        image = image[:0x408] + struct.pack("<I", len(image)) + image[0x40C:]
        Path("covered.bin").write_bytes(image[:0x40C] + image[0x410:])
        tool(f"srec_cat covered.bin -binary -STM32_Little_Endian {len(image) - 4} -o crc.bin -binary")
        return image[:0x40C] + Path("crc.bin").read_bytes()[-4:] + image[0x410:]

    return stamp


def test_a_patch_with_no_changes_stamps(stm32, linked, stamped, accepted, blamed):
    assert [check.path for check in stm32.verify(linked).failed] == ["length", "crc"]
    image, changes = stm32.patched(linked)
    assert image == stamped(linked)
    crc = accepted(stm32, image)["crc"]
    assert [tuple(change) for change in changes] == [("length", 0x408, 0, len(image)), ("crc", 0x40C, 0, crc)]
    for offset in (0, 0x200, 0x404, -1):
        assert blamed(stm32, image, offset) == ["crc"]


def test_builds_from_sections(stm32, app, stamped):
    ours = stm32.encode({"version": {"major": 1}}, sections={"vectors": app[:8], "code": app[:101]})
    assert ours == stamped(app[:8].ljust(0x400, b"\xff") + b"INFO\1" + bytes(11) + app[:101] + b"\xff" * 3)


def test_what_does_not_fit(stm32, app, linked):
    with pytest.raises(binschema.EncodeError, match=r"2000.*1024|1024.*2000"):
        stm32.encode(sections={"vectors": app, "code": app})
    with pytest.raises(binschema.Error, match=rf"{len(linked)}.*1030"):
        stm32.patch(linked, env={"SLOT_SIZE": 1030})


def test_an_image_without_a_placeholder_is_not_stamped(stm32, app):
    with pytest.raises(binschema.Error, match="magic"):
        stm32.patch(app)


def test_an_image_of_partial_words_is_not_stamped(stm32, linked):
    with pytest.raises(binschema.DecodeError, match="multiple of 4"):
        stm32.patch(linked + b"\0")


@pytest.mark.parametrize(("name", "format"), [("app.hex", "ihex"), ("app.srec", "srec")])
def test_a_patch_keeps_addresses_gaps_and_the_start_record(linked, stamped, tool, cli, name, format):
    flag = "-intel" if format == "ihex" else "-motorola"
    tool(f"objcopy -O {format} app.elf {name}")

    def layout():
        return tool(f"srec_info {name} {flag}")

    before = layout()
    assert "Execution Start Address: 08000410" in before
    message = cli(f"patch {name} --schema stm32-app --set version.minor=9 --in-place")
    assert all(field in message for field in ("version.minor", "length", "crc"))
    assert layout() == before
    tool(f"srec_cat {name} {flag} -offset -{BASE} -fill 0xff 0 0x400 -o back.bin -binary")
    assert Path("back.bin").read_bytes() == stamped(linked[:0x405] + b"\x09" + linked[0x406:])


def test_option_bytes_need_a_range_and_are_kept(linked, tool, cli):
    option_bytes = "-generate 0x1FFFC000 0x1FFFC004 -constant 0xAA"
    tool(f"srec_cat linked.bin -binary -offset {BASE} {option_bytes} -o app.hex -intel")
    message = cli("patch app.hex --schema stm32-app -o out.hex", status=1)
    assert "0x1fffc000:0x1fffc004" in message and "--range" in message
    assert not Path("out.hex").exists()
    cli("patch app.hex --schema stm32-app --range 0x08000000:0x08100000 -o out.hex")
    cli("verify out.hex --schema stm32-app --range 0x08000000..0x08100000")
    tool(f"srec_cmp out.hex -intel -crop 0x10000000 0x20000000 {option_bytes}")


def test_an_elf_file_as_a_section_and_hex_as_output(linked, tool, cli):
    cli(f"encode dfu --section firmware=app.elf --base {BASE} -o out.hex")
    tool(f"srec_cat out.hex -intel -offset -{BASE} -o back.bin -binary")
    dfu = binschema.load("dfu")
    assert dfu.decode(Path("back.bin"))["firmware"] == linked
    assert dfu.encode(sections={"firmware": Path("app.elf")}) == Path("back.bin").read_bytes()


def test_an_elf_file_as_input_is_bytes(linked, cli):
    Path("magic.dbn").write_text('struct elf { magic: [u8; 4] = @hex("7f454c46"); }')
    assert "7f454c46" in cli("decode app.elf --schema magic.dbn")


def test_setting_a_computed_field(stm32, linked):
    with pytest.raises(binschema.Error, match=r'@crc\("stm32"'):
        stm32.patch(linked, {"crc": 1})
    assert stm32.patch(linked, {"crc": 1}, keep=True)[0x40C:0x410] == b"\1\0\0\0"


def test_formats_by_option_and_another_gap_fill(linked, stamped, tool, cli):
    tool(f"srec_cat linked.bin -binary -exclude 8 0x400 -offset {BASE} -o firmware -ti_txt")
    cli("patch firmware --schema stm32-app --input-format ti-txt --gap-fill 0 --format srec -o result")
    tool(f"srec_cat result -motorola -offset -{BASE} -fill 0 0 0x400 -o back.bin -binary")
    assert Path("back.bin").read_bytes() == stamped(linked[:8] + bytes(0x3F8) + linked[0x400:])

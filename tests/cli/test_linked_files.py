"""Patching and merging what arm-none-eabi-gcc links, against objcopy, readelf and srec_cat."""

import shutil
import subprocess
import zlib
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ["arm-none-eabi-gcc", "readelf", "srec_cat"])),
    reason="arm-none-eabi-gcc, readelf or srec_cat is not installed",
)

SOURCE = """
__attribute__((section(".info"))) const unsigned info[] = {0x4F464E49, 0, 0};
__attribute__((section(".table"), aligned(64))) const char table[] = "calibration";
int counter = 7, zeros[64];
int reset(void) { return counter; }
"""
LINKER_SCRIPT = """
ENTRY(reset)
SECTIONS {
    .text 0x08004100 : { *(.info) *(.text*) }
    .table : { *(.table) }
    .data 0x20000000 : AT(0x08004200) { *(.data*) }
    .bss : { *(.bss*) }
}
"""
SCHEMA = """
@endian = little;
struct app {
    magic: u32 = 0x4F464E49; length: u32 = @sizeof(@self); crc: u32 = @crc32(@self[code..]);
    code: [u8; 0x30]; padding: u32; rest: [u8]; counter: u32;
}
"""
PATCH = "patch app.elf --input-format elf --schema app.dbn"
BOOT = "-generate 0x08000000 0x08000123 -repeat-string boot -execution-start-address 0x08000009"


def tool(line):
    return subprocess.run(line.split(), check=True, capture_output=True).stdout


def loaded(name, fill=0xFF):
    tool(f"arm-none-eabi-objcopy -O binary --gap-fill {fill} {name} loaded.bin")
    return Path("loaded.bin").read_bytes()


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("linked")
    (folder / "app.c").write_text(SOURCE)
    (folder / "app.ld").write_text(LINKER_SCRIPT)
    line = "arm-none-eabi-gcc -g -Os -mthumb -mcpu=cortex-m3 -nostdlib -T app.ld app.c -o app.elf"
    subprocess.run(line.split(), cwd=folder, check=True, capture_output=True)
    return (folder / "app.elf").read_bytes()


@pytest.fixture(autouse=True)
def files(folder, linked):
    Path("app.elf").write_bytes(linked)
    Path("app.dbn").write_text(SCHEMA)
    Path("raw.dbn").write_text("struct raw { data: [u8]; }")
    Path("config.bin").write_bytes(b"serial=1")
    tool(f"srec_cat {BOOT} -o boot.hex -intel")


@pytest.mark.parametrize("where", ["-o new.elf", "-o new.out", "-o app.elf", "--in-place", "--format elf -o new"])
def test_a_patch_changes_the_fields_in_the_elf_file_and_nothing_else(cli, linked, where):
    before, structure = loaded("app.elf"), tool("readelf -a -w app.elf")
    cli(f"{PATCH} --set counter=0x11223344 {where}")
    name = "app.elf" if where == "--in-place" else where.split()[-1]
    code = before[12:-4] + bytes.fromhex("44332211")
    assert loaded(name) == b"INFO" + len(before).to_bytes(4, "little") + zlib.crc32(code).to_bytes(4, "little") + code
    assert tool(f"readelf -a -w {name}") == structure
    in_file = sum(old != new for old, new in zip(linked, Path(name).read_bytes(), strict=True))
    assert in_file == sum(old != new for old, new in zip(before, loaded(name), strict=True))
    cli(f"verify {name} --input-format elf --schema app.dbn --strict")


def test_a_patched_elf_file_can_be_written_in_other_formats(cli):
    Path("new.elf").write_bytes(cli(f"{PATCH} -o -").data)
    cli(f"{PATCH} -o new.bin")
    cli(f"{PATCH} -o new.hex")
    assert Path("new.bin").read_bytes() == loaded("new.elf")
    tool("arm-none-eabi-objcopy -O ihex new.elf theirs.hex")
    tool("srec_cmp new.hex -intel theirs.hex -intel")


def test_a_range_patches_part_of_an_elf_file(cli):
    before = loaded("app.elf")
    cli("patch app.elf --input-format elf --schema raw.dbn --range 0x08004141:0x08004143 --set data=4142 --in-place")
    assert loaded("app.elf") == before.replace(b"calibration", b"cABibration")


@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [
        ("--set padding=0xFFFF00FF", 1, "address 0x800413d, which lies in a gap"),
        ("--set rest=00", 1, "from 260 to 69 bytes"),
        ("--base 0", 2, "cannot move an ELF file"),
    ],
)
def test_what_an_elf_file_cannot_hold_is_refused(cli, linked, change, status, cause):
    assert cause in cli(f"{PATCH} {change} --in-place", status=status).err
    assert Path("app.elf").read_bytes() == linked


@pytest.mark.parametrize("command", ["verify app.elf", "patch app.elf --in-place"])
def test_a_failure_on_the_plain_bytes_names_the_option(cli, command):
    assert "--input-format elf reads" in cli(f"{command} --schema app.dbn", status=1).err


def test_gap_fill_segment_keeps_the_padding_inside_a_segment(cli):
    line = "encode raw.dbn --section data=app.elf"
    assert cli(line).data == loaded("app.elf")
    first_segment = 0x4C
    expected = loaded("app.elf", fill=0)[:first_segment] + loaded("app.elf")[first_segment:]
    assert cli(f"{line} --gap-fill segment").data == expected != loaded("app.elf")
    cli(f"{PATCH} --gap-fill segment --set padding=1 --in-place")
    assert cli("decode app.elf --input-format elf --gap-fill segment --schema app.dbn --select padding").out == "1\n"


def test_words_of_a_little_endian_elf_file_are_read_high_byte_first(cli):
    line = "app.elf --input-format elf --word-size 16 --range 0x08004200:0x08004202 --schema raw.dbn"
    assert cli(f"decode {line} --select data").out == '"00070000"\n'
    cli(f"patch {line} --set data=12345678 --in-place")
    assert loaded("app.elf")[-4:] == bytes.fromhex("34127856")


@pytest.mark.parametrize(("name", "flag"), [("all.hex", "-intel"), ("all.s37", "-motorola"), ("all.txt", "-ti_txt")])
def test_merge_equals_srec_cat(cli, name, flag):
    assert cli(f"merge boot.hex app.elf config.bin@0x0800F000 -o {name}").err == ""
    tool("arm-none-eabi-objcopy -O ihex app.elf app.hex")
    tool(f"srec_cat boot.hex -intel app.hex -intel config.bin -binary -offset 0x0800F000 -o theirs {flag}")
    assert tool(f"srec_cat {name} {flag} -header=all") == tool(f"srec_cat theirs {flag} -header=all")


def test_merge_keeps_the_first_header(cli):
    tool("srec_cat boot.hex -intel -header=boot -o boot.srec")
    cli("merge config.bin@0 boot.srec -o all.srec")
    assert tool("srec_cat all.srec") == tool("srec_cat config.bin -binary boot.srec")


def test_merge_to_raw_bytes_fills_the_gaps(cli):
    err = cli("merge config.bin@0x08000200 boot.hex --gap-fill 0xEE -o all.bin").err
    inputs = "( boot.hex -intel config.bin -binary -offset 0x08000200 ) -fill 0xEE 0x08000000 0x08000208"
    assert Path("all.bin").read_bytes() == tool(f"srec_cat {inputs} -offset -0x08000000 -o - -binary")
    assert "belongs at 0x8000000" in err
    assert "--range" in cli("merge config.bin@0 boot.hex -o all.bin", status=1).err


def test_merge_moves_crops_and_reads_by_content(cli):
    shutil.copy("boot.hex", "boot@2.a43")
    cli("merge boot.hex@0x100 boot@2.a43 --range 0x104:0x08000004 -o all.hex")
    tool("srec_cat ( boot.hex -intel boot.hex -intel -offset -0x07FFFF00 ) -crop 0x104 0x08000004 -o theirs")
    assert tool("srec_cat all.hex -intel -data-only") == tool("srec_cat theirs -data-only")


def test_merge_counts_addresses_in_words(cli):
    Path("words.hex").write_text(":048000000102030472\n:02800200050671\n:00000001FF\n")
    assert "--word-size 16" in cli("merge words.hex -o -", status=1).err
    out = cli("merge words.hex config.bin@0x8003 --word-size 16 --format ti-txt -o -").out
    assert out == "@8000\n01 02 03 04 05 06 73 65 72 69 61 6C 3D 31\nq\n"


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("boot.hex config.bin@0x08000100", 1, "0x8000100 is 0x62 in boot.hex but 0x73 in config.bin"),
        ("boot.hex config.bin", 2, "config.bin@0x08000000"),
        ("config.bin@0800F000", 2, "takes an address"),
        ("config.bin@0xFFFFFFFC", 1, "32 bits"),
        ("missing.bin@0", 2, "cannot read missing.bin:"),
        ("boot.hex --input-format bot.hex=ihex", 2, "did you mean `boot.hex`"),
        ("boot.hex --format elf", 2, "only written by patching"),
    ],
)
def test_merge_refuses(cli, words, status, cause):
    assert cause in cli(f"merge {words} -o all.hex", status=status).err
    assert not Path("all.hex").exists()


def test_merge_takes_files_that_agree_where_they_overlap(cli):
    Path("same.bin").write_bytes(b"boot")
    cli("merge boot.hex same.bin@0x08000004 boot.hex -o all.hex")
    tool("srec_cmp boot.hex -intel all.hex -intel")


@pytest.mark.parametrize(
    "line",
    [
        "merge config.bin@08000000",
        "merge boot.hex --range 08000000:09000000",
        "encode raw.dbn --set data=00 --base 0800",
    ],
)
def test_an_address_with_a_leading_zero_is_not_taken_as_decimal(cli, line):
    assert "0x0800" in cli(f"{line} -o out.hex", status=2).err


def test_a_patch_says_when_a_firmware_file_becomes_raw_bytes(cli):
    assert "--format ihex keeps" in cli("patch boot.hex --schema raw.dbn -o boot.new").err
    assert "raw bytes" not in cli("patch boot.hex --schema raw.dbn -o boot.bin").err

"""ELF files from gcc against objcopy, and C arrays through gcc."""

import shutil
import subprocess

import pytest

from binschema.errors import DecodeError, EncodeError
from binschema.formats.images import read_image, write_image
from binschema.formats.images.c_array import c_array

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ["gcc", "objcopy"])), reason="gcc or objcopy is not installed"
)

SOURCE = 'const char text[] = "flash"; int counter = 7; int zeros[64]; int start(void) { return counter; }'
LINKER_SCRIPT = """
ENTRY(start)
SECTIONS {
    .text 0x08000100 : { *(.text*) *(.rodata*) }
    .data 0x20000000 : AT(0x08000200) { *(.data*) }
    .bss : { *(.bss*) }
    /DISCARD/ : { *(.note*) *(.eh_frame*) }
}
"""


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elf")
    (folder / "app.c").write_text(SOURCE)
    (folder / "app.ld").write_text(LINKER_SCRIPT)
    for command in (
        "gcc -c app.c",
        "gcc -nostdlib -static -Wl,--build-id=none -T app.ld app.o -o app.elf",
        "objcopy -O binary --gap-fill 0xff app.elf app.bin",
    ):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return lambda name: (folder / name).read_bytes()


def test_load_segments_are_at_their_physical_addresses(build):
    assert read_image(build("app.elf"), "elf", name="app.elf")[:2] == (build("app.bin"), 0x08000100)


def test_what_is_not_a_linked_elf_file(build):
    elf = build("app.elf")
    for data, cause in [
        (build("app.o"), "no load segments"),
        (build("app.bin"), "not an ELF file"),
        (elf[:30], "damaged"),
        (elf[: len(elf) // 2], "damaged|need"),
    ]:
        with pytest.raises(DecodeError, match=cause):
            read_image(data, "elf", name="app.elf")


def test_no_new_elf_is_made():
    with pytest.raises(EncodeError, match="only be patched"):
        write_image(b"", "elf")


def test_c_array_compiles_to_the_same_bytes(tmp_path):
    names = ["int", "9 lives", "a[1]; /*", "uint8_t", "main", "__LINE__", "\xe9", ""]
    source = c_array(bytes(range(256)), "boot.img") + "".join(c_array(b"", name) for name in names)
    source += "#include <stdio.h>\n"
    source += "int main(void) { fwrite(boot_img, 1, boot_img_len, stdout); return (int)int__len; }\n"
    (tmp_path / "a.c").write_text(source)
    subprocess.run(["gcc", "-Wall", "-Werror", "-pedantic", "a.c"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"], capture_output=True, check=True).stdout == bytes(range(256))

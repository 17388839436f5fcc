"""The elf schema, against compilers, linkers and readelf."""

import re
from pathlib import Path

import pytest

import binschema

SOURCE = "int x = 3; int z; int other(void) { return x; } int main(void) { return other() + z - 3; }"
TARGETS = {
    "gcc": ("ELF64", "LITTLE"),
    "arm-none-eabi-gcc": ("ELF32", "LITTLE"),
    "powerpc-linux-gnu-gcc": ("ELF32", "BIG"),
    "clang --target=powerpc64-linux-gnu": ("ELF64", "BIG"),
}
LINKERS = list(TARGETS)[:3]


@pytest.fixture(scope="module")
def elf():
    return binschema.load("elf")


@pytest.fixture
def compiled(tool):
    def run(compiler, flags):
        Path("a.c").write_text(SOURCE)
        tool(f"{compiler} {flags} a.c -o old")
        return Path("old").read_bytes()

    return run


def section(tree, name):
    """The path and the values of the section with this name."""
    index = [it["name"] for it in tree["sections"]].index(name)
    return f"sections[{index}]", tree["sections"][index]


def listed(tool, file):
    """The name, offset and size of each section but the first, as readelf has them."""
    text = tool(f"readelf -aW {file}")
    assert "Warning" not in text and "Error" not in text
    rows = re.findall(r"^ +\[ ?\d+\] (\.\S+) +\S+ +[0-9a-f]{8,} (\w+) (\w+)", text, re.MULTILINE)
    return [(name, int(offset, 16), int(size, 16)) for name, offset, size in rows]


@pytest.mark.parametrize("compiler", TARGETS)
def test_reads_an_object_file_and_grows_its_text(elf, compiled, tool, accepted, compiler):
    data = compiled(compiler, "-c")
    tree = accepted(elf, data)
    assert (tree["class"], tree["order"]) == TARGETS[compiler]
    rows = listed(tool, "old")
    assert [it["name"] for it in tree["sections"][1:]] == [name for name, _, _ in rows]
    for it, (_, offset, size) in zip(tree["sections"][1:], rows, strict=True):
        assert "data" not in it or it["data"] == data[offset : offset + size]

    path, text = section(tree, ".text")
    Path("new").write_bytes(patched := elf.patch(data, {f"{path}.data": text["data"] + bytes(4096)}))
    for (name, offset, size), (_, at, length) in zip(rows, listed(tool, "new"), strict=True):
        grown = bytes(4096 * (name == ".text"))
        assert name == ".bss" or patched[at : at + length] == data[offset : offset + size] + grown
        assert name != ".text" or at % text["align"] == 0
    if compiler in LINKERS:
        tool(f"{compiler} -nostdlib -e main new -o program")
    if compiler == "gcc":
        tool("gcc new -o program")
        tool("./program")


@pytest.mark.parametrize("compiler", LINKERS)
def test_loaded_bytes_stay_where_they_are(elf, compiled, tool, accepted, compiler):
    data = compiled(compiler, "-nostdlib -e main")
    tree = accepted(elf, data)
    path, text = section(tree, ".text")
    with pytest.raises(binschema.EncodeError, match="a loaded section cannot move"):
        elf.patch(data, {f"{path}.data": text["data"] + bytes(4)})
    start, stop = text["offset"], text["offset"] + text["size"]
    assert elf.patch(data, {f"{path}.data": b"x" * text["size"]}) == data[:start] + b"x" * text["size"] + data[stop:]

    path, _ = section(tree, ".comment")
    Path("new").write_bytes(elf.patch(data, {f"{path}.data": b"longer" * 100, f"{path}.name": ".a.longer.name"}))
    assert "longer" * 100 in tool("readelf -p .a.longer.name new")
    assert tool("readelf -lW new") == tool("readelf -lW old")
    assert section(elf.decode(Path("new").read_bytes()), ".text")[1] == text


def test_renaming_a_section_leaves_the_symbol_that_shares_its_name(elf, compiled, tool):
    data = compiled("clang", "-c -fdata-sections")
    path, _ = section(elf.decode(data), ".bss.z")
    Path("new").write_bytes(elf.patch(data, {f"{path}.name": ".bss.y"}))
    assert ".bss.y" in [name for name, _, _ in listed(tool, "new")]
    assert re.search(r"GLOBAL .* z$", tool("readelf -sW new"), re.MULTILINE)


@pytest.mark.parametrize(("width", "order"), TARGETS.values())
def test_builds_an_object_file_from_names_and_contents(elf, tool, width, order):
    sections = [
        {"name": ""},
        {"name": ".note.x", "type": "PROGBITS", "data": b"odd"},
        {"name": ".text", "type": "PROGBITS", "flags": 6, "align": 16, "data": b"code"},
        {"name": ".shstrtab", "type": "STRTAB"},
    ]
    data = elf.encode({"class": width, "order": order, "machine": "MIPS", "names_index": 3, "sections": sections})
    Path("new").write_bytes(data)
    rows = listed(tool, "new")
    assert {name: data[at : at + size] for name, at, size in rows} == {
        ".note.x": b"odd",
        ".text": b"code",
        ".shstrtab": b"\0.note.x\0.text\0.shstrtab\0",
    }
    assert rows[1][1] % 16 == 0


def test_a_program_without_sections_is_kept_whole(elf, compiled, accepted):
    data = bytearray(compiled("gcc", ""))
    data[40:48], data[60:64] = bytes(8), bytes(4)
    assert accepted(elf, bytes(data))["sections"] == []

"""The headers compile cleanly everywhere, stand together, and need next to nothing of the target."""

import re
import subprocess
from pathlib import Path

import pytest

from benchmarks.c_codec import VERIFY, flash_size
from fuzz.c.program import WARNINGS, compile_c

ROOT = Path(__file__).parents[3]


def write_unit(codecs, folder):
    """A file that includes each header twice, and keeps its three functions."""
    lines = []
    for codec in codecs:
        (folder / f"{codec.prefix}.h").write_text(codec.header, "utf-8")
        lines += [f'#include "{codec.prefix}.h"'] * 2
    kept = ", ".join(f"(function){it.prefix}_{verb}" for it in codecs for verb in ("verify", "decode", "encode"))
    lines += [
        "typedef void (*function)(void);",
        "extern const function kept[];",
        f"const function kept[] = {{{kept}}};",
    ]
    (folder / "all.c").write_text("\n".join(lines) + "\n")
    return folder / "all.c"


@pytest.mark.parametrize("command", ["clang -std=c99", "g++ -xc++ -std=c++11", "clang++ -xc++ -std=c++20"])
def test_all_compile_together_without_a_warning(shipped, features, tmp_path, need, command):
    need(command.split()[0])
    compile_c(*command.split(), *WARNINGS, "-fsyntax-only", write_unit(shipped + features, tmp_path))


def test_on_a_bare_cortex_m0(shipped, tmp_path, need):
    need("arm-none-eabi-gcc")
    unit = write_unit([it for it in shipped if it.prefix in ("mcuboot", "uf2", "ipv4_udp")], tmp_path)
    target = "-mcpu=cortex-m0", "-mthumb", "-Os", "-ffreestanding", "-Wcast-align", "-Wvla", "-Wstack-usage=1024"
    compile_c("arm-none-eabi-gcc", "-std=c99", *target, *WARNINGS, "-c", unit, "-o", tmp_path / "all.o")
    listing = subprocess.run(["arm-none-eabi-nm", tmp_path / "all.o"], capture_output=True, text=True).stdout
    symbols = [line.split()[-2:] for line in listing.splitlines()]
    outside = {name for kind, name in symbols if kind == "U" and not re.match("__aeabi_|__gnu_thumb", name)}
    assert outside == {"memcpy", "memset", "memcmp"}
    assert {kind.lower() for kind, _ in symbols} == {"u", "t", "r"}, "there is writable data"


def test_verifying_a_uimage_takes_a_kilobyte(tmp_path, need):
    need("arm-none-eabi-gcc")
    assert 300 < flash_size("uimage", VERIFY, tmp_path) <= 1024


def test_a_header_has_only_the_support_that_it_needs(shipped):
    packet = next(codec.header for codec in shipped if codec.prefix == "packet")
    assert "packet_load_be16" in packet
    assert not re.search("sha256|crc|leb128|float|packet_load_le", packet)


def test_the_bootloader_example(tmp_path, need):
    need("cmake", "gcc", "make")
    subprocess.run(["cmake", "-S", ROOT / "demo" / "bootloader", "-B", tmp_path], check=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    subprocess.run(["ctest", "--test-dir", tmp_path, "--no-tests=error", "--output-on-failure"], check=True)

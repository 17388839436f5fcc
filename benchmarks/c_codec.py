"""The generated C: its size on a Cortex-M0, and its speed against hand-written C."""

import random
import shutil
import subprocess
from pathlib import Path

import binschema
from benchmarks.measure import agree, duration, header, row, verdict
from binschema.export.c_codec import to_c_codec

_HERE = Path(__file__).parent
_MOST_BYTES = 1024
_MOST_RATIO = 1.25
_M0 = ("arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "-Os", "-ffreestanding", "-nostdlib")
_LINKED = ("-lgcc", "-Wl,-e,entry,--unresolved-symbols=ignore-all")
VERIFY = "int entry(const uint8_t *data, size_t size, f_error *error) { return f_verify(data, size, error); }"
_ENCODE = (
    "int entry(const f_t *in, uint8_t *out, size_t *size, f_error *e) { return f_encode(in, out, *size, size, e); }"
)


def _output(*words: object) -> str:
    return subprocess.run(list(map(str, words)), check=True, stdout=subprocess.PIPE, text=True).stdout


def flash_size(schema: str, entry: str, folder: Path) -> int:
    """The bytes of code and constants once linked: with what it takes from libgcc, without memcpy and its kin."""
    (folder / "entry.c").write_text(f"{to_c_codec(binschema.load(schema), 'f')}\n{entry}\n", "utf-8")
    _output(*_M0, folder / "entry.c", *_LINKED, "-o", folder / "entry.elf")
    return int(_output("arm-none-eabi-size", folder / "entry.elf").splitlines()[1].split()[0])


def _sizes(folder: Path) -> None:
    header("on a Cortex-M0 at -Os", "bytes of flash", "target", "")
    size = flash_size("uimage", VERIFY, folder)
    row("verify uimage", size, f"at most {_MOST_BYTES}", verdict(size <= _MOST_BYTES))
    for work, schema, entry in (("encode", "uimage", _ENCODE), ("verify", "mcuboot", VERIFY)):
        row(f"{work} {schema}", flash_size(schema, entry, folder), "", "")


def _speeds(folder: Path) -> None:
    schema, draw = binschema.load(_HERE / "schemas" / "tlvs.dbn"), random.Random(1)
    items = [{"tag": draw.randrange(256), "value": draw.randbytes(draw.randrange(33))} for _ in range(10_000)]
    (folder / "tlvs.bin").write_bytes(schema.encode({"items": items}))
    (folder / "tlvs.h").write_text(to_c_codec(schema, "tlvs"), "utf-8")
    header("10,000 TLVs at -O2", "generated", "by hand", "ratio of times", "target", "")
    for compiler in filter(shutil.which, ("gcc", "clang")):
        _output(compiler, "-O2", f"-I{folder}", _HERE / "tlvs.c", "-o", folder / "tlvs")
        lines = [line.split() for line in _output(folder / "tlvs", folder / "tlvs.bin").splitlines()]
        results = {name: (float(seconds), total) for name, seconds, total in lines}
        for work, title in (("verify", "verify"), ("read", "verify, then read each")):
            (ours, total), (theirs, expected) = results[f"generated_{work}"], results[f"by_hand_{work}"]
            agree(title, {"generated": total, "by hand": expected})
            times, ratio = map(duration, (ours, theirs)), ours / theirs
            row(f"{title}, {compiler}", *times, f"{ratio:.2f}", f"at most {_MOST_RATIO}", verdict(ratio <= _MOST_RATIO))


def run(folder: Path) -> None:
    if shutil.which(_M0[0]):
        _sizes(folder)
    else:
        print(f"{_M0[0]} is not installed")
    print()
    _speeds(folder)

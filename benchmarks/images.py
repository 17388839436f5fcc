"""Firmware text files in and out, as whole commands, against srec_cat."""

import random
import shutil
import subprocess
from functools import partial
from pathlib import Path

from benchmarks.measure import TOOLS, best_times, duration, header, row, verdict

_BASE = 0x0800_0000
_MOST = 3
_FORMATS = {"ihex": ("Intel HEX", ".hex", "-intel"), "srec": ("S-record", ".srec", "-motorola")}


def _tool(*words: object) -> None:
    subprocess.run(list(map(str, words)), check=True, stderr=subprocess.DEVNULL)


def run(folder: Path) -> None:
    if not shutil.which("srec_cat"):
        print("srec_cat is not installed")
        return
    header("work", "binschema", "srec_cat", "ratio of times", "target", "")
    body, stamped, whole = folder / "body.bin", folder / "stamped.dbn", folder / "whole.dbn"
    body.write_bytes(random.Random(1).randbytes(1 << 20))
    inverse = folder / "inverse.bin"
    inverse.write_bytes(bytes(byte ^ 0xFF for byte in body.read_bytes()))
    stamped.write_text("@endian = little;\nstruct image { body: [u8]; crc: u32 = @crc32(body); }")
    whole.write_text("struct image { body: [u8]; }")
    crc_at = _BASE + (1 << 20) - 4
    stamp = ("-crop", _BASE, crc_at, "-crc32-l-e", crc_at)
    for format, record_size in (("ihex", 16), ("ihex", 32), ("srec", 16)):
        title, extension, flag = _FORMATS[format]
        given, ours, theirs = (folder / f"{name}{extension}" for name in ("given", "ours", "theirs"))
        _tool("srec_cat", body, "-binary", "-offset", _BASE, "-o", given, flag, f"-obs={record_size}")
        works = {
            "merge": (("merge", given), ()),
            "encode": (("encode", whole, "--section", f"body={given}", "--base", _BASE), ()),
            "patch a CRC into": (("patch", given, "--schema", stamped), stamp),
            "patch every byte of": (("patch", given, "--schema", whole, "--set", f"body=@{inverse}"), ("-not",)),
        }
        for work, (words, filters) in works.items():
            calls = {
                "binschema": partial(_tool, TOOLS / "binschema", *words, "-o", ours),
                "srec_cat": partial(_tool, "srec_cat", given, flag, *filters, "-o", theirs, flag),
            }
            times = best_times(calls, rounds=11)
            _tool("srec_cmp", ours, flag, theirs, flag)
            ratio = times["binschema"] / times["srec_cat"]
            row(
                f"{work} 1 MiB of {title}, {record_size} bytes a record",
                *map(duration, times.values()),
                f"{ratio:.2f}",
                f"at most {_MOST}",
                verdict(ratio <= _MOST),
            )

"""Memory on files of 1 GiB. This needs 2 GiB of disk."""

import random
import struct
from pathlib import Path

from benchmarks.commands import pack_words
from benchmarks.measure import cost, duration, header, row, verdict

SIZE = 1 << 30
_LOG = "struct entry { tag: u8; length: u16; value: [u8; length]; } struct main { items: [entry]; }"
_ITERATE = """
import sys, pathlib, binschema
count = sum(1 for _ in binschema.load(sys.argv[1]).iter_decode(pathlib.Path(sys.argv[2]), "items"))
assert count == int(sys.argv[3])
"""


def _write(path: Path, block: bytes) -> int:
    with path.open("wb") as file:
        file.writelines(block for _ in range(SIZE // len(block)))
    return SIZE // len(block)


def _measure(work: str, *words: object) -> None:
    seconds, peak = cost(*words)
    row(work, duration(seconds), f"{peak:.0f} MiB", "under 100 MiB", verdict(peak < 100))


def run(folder: Path) -> None:
    header("work", "time", "peak memory", "target", "")
    rng, body, image, schema = random.Random(1), folder / "body.bin", folder / "image.img", folder / "log.dbn"
    _write(body, rng.randbytes(1 << 20))
    _measure("pack an MCUboot image of 1 GiB", *pack_words(body, image))
    _measure("verify it", "binschema", "verify", image, "--schema", "mcuboot")
    image.unlink()

    schema.write_text(_LOG)
    count = 4096 * _write(body, b"".join(struct.pack("<BH", n % 256, 253) + rng.randbytes(253) for n in range(4096)))
    _measure(f"`iter_decode` over a log of 1 GiB, {count:,} records", "python", "-c", _ITERATE, schema, body, count)
    select = "--select", "items", "--format", "jsonl"
    _measure("`decode --select items --format jsonl` over it", "binschema", "decode", body, "--schema", schema, *select)

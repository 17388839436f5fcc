"""Views against decoding everything, and columns against hand-written NumPy."""

import os
import struct
from collections.abc import Callable
from pathlib import Path

import numpy as np

import binschema
from benchmarks.measure import agree, best_times, cost, duration, header, row, verdict

COUNT = 1_000_000
PLAIN = "struct row { id: u32; x: i16; y: i16; value: f64; } struct main { count: u32; rows: [row; count]; }"
PACKED = """
@endian = big;
bits flags: u8 { ready: 1; level: 7; }
struct row { id: u32; flags: flags; volts: u16 @scale(0.001); kind: u8 @requires(this < 200); }
struct main { count: u32; rows: [row; count]; }
"""
VARYING = "struct row { id: u32; size: u8; body: [u8; size]; } struct main { count: u32; rows: [row; count]; }"
RENAME = """
import binschema, pathlib, sys
with binschema.load("gpt").view(pathlib.Path(sys.argv[1]), write=True) as view:
    view.partitions[0].name = "root"
"""


def plain_by_hand(data: bytes) -> dict:
    rows = np.frombuffer(data, [("id", "<u4"), ("x", "<i2"), ("y", "<i2"), ("value", "<f8")], offset=4)
    return {name: rows[name].copy() for name in rows.dtype.names}


def packed_by_hand(data: bytes) -> dict:
    rows = np.frombuffer(data, [("id", ">u4"), ("flags", "u1"), ("volts", ">u2"), ("kind", "u1")], offset=4)
    flags, kind = rows["flags"].copy(), rows["kind"].copy()
    assert (kind < 200).all()
    ready, level, volts = flags & 1 != 0, flags >> 1, rows["volts"] / 1000
    return {"id": rows["id"].astype("=u4"), "flags.ready": ready, "flags.level": level, "volts": volts, "kind": kind}


def _last(name: str, schema: binschema.Schema, data: bytes, read: Callable[[object], object], most: float) -> None:
    calls = {"decode": lambda: read(schema.decode(data)), "view": lambda: read(schema.view(data))}
    agree(name, {key: call() for key, call in calls.items()})
    whole, part = best_times(calls, rounds=3).values()
    row(name, duration(whole), duration(part), f"{part / whole:.2g}", verdict(part / whole < most) if most else "")


def _sparse_disk(path: Path, sectors: int = 1 << 27) -> None:
    generated = binschema.load("gpt").generate({"partitions": [{"name": "boot"}]}, env={"SECTORS": 128})
    disk = bytearray(bytes(generated))
    for at, last in ((512, 32), (len(disk) - 512, 24)):
        struct.pack_into("<Q", disk, at + last, sectors - 1)
    struct.pack_into("<Q", disk, len(disk) - 512 + 72, sectors - 33)
    with open(path, "wb") as file:
        file.write(disk[: 34 * 512])
        file.seek((sectors - 33) * 512, os.SEEK_SET)
        file.write(disk[-33 * 512 :])


def run(folder: Path) -> None:
    random, plain, packed = np.random.default_rng(1), binschema.loads(PLAIN), binschema.loads(PACKED)
    plain_data = struct.pack("<I", COUNT) + random.integers(0, 0x70, 16 * COUNT, np.uint8).tobytes()
    packed_data = struct.pack(">I", COUNT) + random.integers(0, 200, 8 * COUNT, np.uint8).tobytes()
    varying_data = struct.pack("<I", COUNT) + b"\1\0\0\0\3abc\2\0\0\0\0" * (COUNT // 2)
    bundle = binschema.load("bundle")
    archive = bundle.encode({"entries": [{"name": str(n), "data": b"%d" % n * 20} for n in range(100_000)]})

    header("reading", "decode", "view", "view over decode", "under a thousandth")
    _last("the last of a million fixed records", plain, plain_data, lambda tree: tree["rows"][-1]["id"], 1e-3)
    _last("one member of 100,000 in `bundle`", bundle, archive, lambda tree: tree["entries"][77_777]["data"], 0)
    varying = binschema.loads(VARYING)
    _last("the last of a million varying records", varying, varying_data, lambda tree: tree["rows"][-1]["id"], 0)

    print()
    header("columns of a million records", "time", "over hand-written", "within 1.5x", "decode over columns")
    for name, schema, data, by_hand in (
        ("four numbers", plain, plain_data, plain_by_hand),
        ("big-endian, with bit fields, a scale and a constraint", packed, packed_data, packed_by_hand),
    ):
        calls = {"floor": lambda f=by_hand, d=data: f(d), "columns": lambda s=schema, d=data: s.columns(d, "rows")}
        agree(name, {key: {name: it.tobytes() for name, it in call().items()} for key, call in calls.items()})
        floor, ours = best_times(calls).values()
        (dicts,) = best_times({"decode": lambda s=schema, d=data: s.decode(d)}, rounds=1).values()
        row(name, duration(ours), f"{ours / floor:.2f}x", verdict(ours <= 1.5 * floor), f"{dicts / ours:.0f}x")

    print()
    _sparse_disk(disk := folder / "disk.img")
    header("a partition's name in a 64 GiB sparse `gpt` image", "time", "peak memory", "under 100 MiB")
    select = "binschema", "decode", disk, "--schema", "gpt", "--select", "partitions[0].name", "--no-verify"
    for name, words in (
        ("`decode --select --no-verify`", select),
        ("set through a view", ("python", "-c", RENAME, disk)),
    ):
        seconds, peak = cost(*words)
        row(name, duration(seconds), f"{peak:.0f} MiB", verdict(peak < 100))

"""Time and memory at ten times each size: linear growth shows as about 10x."""

import gc
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import binschema
from benchmarks import generator, layouts, records
from benchmarks.commands import large_schema
from benchmarks.measure import best_times, duration, header, row
from binschema import normand

_NESTED = """
struct block { size: u8; data: [u8; size]; crc: u32 = @crc32(@self[..crc]); }
struct group { crc: u32 = @crc32(blocks); blocks: [block; 10]; }
struct main { count: u32; groups: [group; count]; hash: [u8; 32] = @sha256(groups); }
"""


def _records(name: str, direction: str, count: int) -> Callable[[], object]:
    schema, tree = binschema.load(layouts.SCHEMAS / f"{name}.dbn"), records.samples(count)[name]
    return partial(schema.encode, tree) if direction == "encode" else partial(schema.decode, schema.encode(tree))


def _nested(direction: str, count: int) -> Callable[[], object]:
    schema, tree = (binschema.loads(_NESTED), {"groups": [{"blocks": [{"data": bytes(20)}] * 10}] * (count // 10)})
    return partial(schema.encode, tree) if direction == "encode" else partial(schema.decode, schema.encode(tree))


def _frames(work: str, count: int) -> Callable[[], object]:
    schema, values = binschema.load(layouts.SCHEMAS / "frames.dbn"), generator.frames(count)
    encode = partial(schema.encode, values, env=generator.ENV)
    if work == "encode":
        return encode
    return partial(schema.patch, encode(), {f"frames[{count // 2}].body": bytes(40)}, env=generator.ENV)


def _two_fields(length: str, count: int) -> Callable[[], object]:
    schema = binschema.loads(f"struct row {{ a: u8; b: u8; body: [u8; {length}]; }} struct main {{ rows: [row]; }}")
    return partial(schema.encode, {"rows": [{"a": 1 + n % 2, "body": bytes(n % 16 * 2)} for n in range(count)]})


def _bundle(direction: str, count: int) -> Callable[[], object]:
    schema, tree = binschema.load("bundle"), generator.members(count)
    return partial(schema.encode, tree) if direction == "encode" else partial(schema.decode, schema.encode(tree))


def _labels(count: int) -> Callable[[], object]:
    return partial(normand.parse, "\n".join(f"[label{n} : 32le] aa <label{n}>" for n in range(count)))


def _image(size: int) -> Callable[[], object]:
    return partial(binschema.load("mcuboot").encode, sections={"body": bytes(size)})


WORK = {
    "decode fixed records": (100_000, partial(_records, "fixed", "decode")),
    "encode fixed records": (100_000, partial(_records, "fixed", "encode")),
    "decode TLVs": (100_000, partial(_records, "tlvs", "decode")),
    "encode TLVs": (100_000, partial(_records, "tlvs", "encode")),
    "encode blocks under nested checksums": (5_000, partial(_nested, "encode")),
    "decode blocks under nested checksums": (5_000, partial(_nested, "decode")),
    "encode frames, sizes and CRCs omitted": (5_000, partial(_frames, "encode")),
    "patch one frame": (5_000, partial(_frames, "patch")),
    "encode lengths of `b - a`": (5_000, partial(_two_fields, "b - a")),
    "encode lengths of `a * b`": (5_000, partial(_two_fields, "a * b")),
    "encode a `bundle`": (10_000, partial(_bundle, "encode")),
    "decode a `bundle`": (10_000, partial(_bundle, "decode")),
    "Normand, bytes of hex": (66_000, lambda count: partial(normand.parse, ("5a " * 16 + "\n") * (count // 16))),
    "Normand, loop turns": (100_000, lambda count: partial(normand.parse, f"!repeat {count} [ICITTE : 32le] !end")),
    "Normand, forward labels in a loop": (10_000, lambda count: partial(normand.parse, f"([a : 32le] <a>) * {count}")),
    # tracemalloc looks up a line for each allocation, which in one long function is itself quadratic.
    "Normand, forward labels written out": (100, _labels),
    "pack an image, bytes": (16 << 20, _image),
    "load Emboss structs": (250, lambda count: partial(binschema.loads, large_schema(count), "emboss")),
}


def _ten_times(call: Callable[[], object]) -> list[object]:
    return [call() for _ in range(10)]


def _peak(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def run(_: Path) -> None:
    # Python's full collections start only above some size, and would count as growth in any code.
    gc.disable()
    header("work", "size", "time", "time at 10x", "memory at 10x")
    for work, (size, make) in WORK.items():
        calls = {"small": make(size), "large": make(size * 10)}
        # Ten small runs take as long as a large one, so that a quick spell of the machine cannot favour them.
        times = best_times(calls | {"small": partial(_ten_times, calls["small"])}, rounds=3)
        times["small"] /= 10
        peaks = {name: _peak(call) for name, call in calls.items()}
        ratios = (f"{values['large'] / values['small']:.1f}x" for values in (times, peaks))
        row(work, f"{size:,}", duration(times["small"]), *ratios)
    gc.enable()

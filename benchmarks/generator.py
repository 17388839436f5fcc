"""Backfill: encoding, verifying and patching formats whose sizes and checksums are worked out."""

import json
import random
import socket
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import binschema
from benchmarks import generator_floors as floors
from benchmarks.layouts import SCHEMAS
from benchmarks.measure import agree, best_times, duration, header, row, verdict
from binschema.operations.files import as_data, read_file
from binschema.testing.manifest_file import read_entries

COUNT = 10_000
VERSION = 3
ENV = {"VERSION": VERSION}
MANIFEST = Path(__file__).parent.parent / "schemas" / "binschema.toml"


def frames(count: int) -> dict:
    """Frames of 0 to 32 bytes, with their sizes and CRCs omitted."""
    rng = random.Random(1)
    return {"frames": [{"body": rng.randbytes(rng.randint(0, 32))} for _ in range(count)]}


def _over(work: str, target: float, ours: Callable, floor: Callable, **peers: Callable) -> None:
    times = best_times({"binschema": ours, "floor": floor, **peers}, rounds=15)
    ratio, others = times["binschema"] / times["floor"], ", ".join(f"{k} {duration(times[k])}" for k in peers)
    cells = duration(times["binschema"]), duration(times["floor"]), f"{ratio:.2f}x", f"{target}x"
    row(work, *cells, verdict(ratio <= target), others)


def _frames() -> None:
    schema, values = binschema.load(SCHEMAS / "frames.dbn"), frames(COUNT)
    encode, hand_encode = partial(schema.encode, values, env=ENV), partial(floors.encode_frames, values, VERSION)
    build = partial(floors.CONSTRUCT_FRAMES.build, values, version=VERSION)
    from_json = partial(schema.encode, json.loads(binschema.to_json(values)), env=ENV)
    data = hand_encode()
    agree("encode", {"floor": data, "binschema": encode(), "construct": build(), "from JSON": from_json()})
    _over("encode frames, sizes and CRCs omitted", 2, encode, hand_encode, construct=build)
    _over("the same from JSON, over plain values", 1.5, from_json, encode)

    decode, hand_decode = partial(schema.decode, data, env=ENV), partial(floors.decode_frames, data, VERSION)
    parse = partial(floors.construct_decode_frames, data)
    agree("decode", {"floor": hand_decode(), "binschema": decode(), "construct": parse()})
    _over("decode frames", 1.5, decode, hand_decode, construct=parse)

    def verify() -> bool:
        return schema.verify(data, env=ENV).ok

    def roundtrip() -> bool:
        return schema.roundtrip(data, env=ENV).ok

    hand_roundtrip = partial(floors.roundtrip_frames, data, VERSION)
    agree("checks", {"expected": True, "verify": verify(), "roundtrip": roundtrip(), "floor": hand_roundtrip()})
    _over("verify frames, over decoding", 2, verify, hand_decode)
    _over("roundtrip frames, over decoding and encoding", 3, roundtrip, hand_roundtrip)

    # It is longer than any body, so that all the later frames move.
    index, body = COUNT // 2, bytes(range(40))
    patch = partial(schema.patch, data, {f"frames[{index}].body": body}, env=ENV)
    hand_patch = partial(floors.patch_frame, data, index, body, VERSION)
    agree("patch", {"floor": hand_patch(), "binschema": patch()})
    _over("patch one frame, over decoding and encoding", 4, patch, hand_patch)


def _uf2() -> None:
    firmware, base, family = random.Random(1).randbytes(1 << 20), 0x10000000, 0xE48BFF56
    ours = partial(binschema.load("uf2").encode, sections={"firmware": firmware}, env={"BASE": base, "FAMILY": family})
    floor = partial(floors.pack_uf2, firmware, base, family)
    agree("uf2", {"floor": floor(), "binschema": ours()})
    _over("pack 1 MiB with `uf2`", 5, ours, floor)


def members(count: int) -> dict:
    """A bundle's members, of 0 to 64 bytes."""
    rng = random.Random(1)
    return {"entries": [{"name": f"part{n}", "data": rng.randbytes(rng.randint(0, 64))} for n in range(count)]}


def _bundle() -> None:
    schema, values = binschema.load("bundle"), members(100_000)
    data = floors.encode_bundle(values)
    agree("bundle", {"floor": data, "binschema": schema.encode(values)})
    agree("bundle", {"floor": floors.decode_bundle(data), "binschema": schema.decode(data)})
    _over("encode a `bundle` of 100,000", 4, partial(schema.encode, values), partial(floors.encode_bundle, values))
    _over("decode it", 4, partial(schema.decode, data), partial(floors.decode_bundle, data))


def _each(calls: dict[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
    """The time of one call of each, from batches of about 10 ms."""
    repeats = {name: max(1, int(0.01 / min(timeit.repeat(call, number=1, repeat=2)))) for name, call in calls.items()}
    batches = {name: partial(timeit.timeit, call, number=repeats[name]) for name, call in calls.items()}
    times = best_times(batches, rounds)
    return {name: time / repeats[name] for name, time in times.items()}


def _packet() -> None:
    from scapy.layers.inet import IP, UDP

    source, destination, payload = "192.0.2.1", "192.0.2.2", bytes(range(32))
    values = {"source": socket.inet_aton(source), "destination": socket.inet_aton(destination), "payload": payload}
    values |= {"identification": 1, "source_port": 5000, "destination_port": 6000}
    calls = {
        "binschema": partial(binschema.load("ipv4-udp").encode, values),
        "scapy": lambda: bytes(IP(src=source, dst=destination, id=1) / UDP(sport=5000, dport=6000) / payload),
    }
    agree("ipv4-udp", {name: call() for name, call in calls.items()})
    times = _each(calls, rounds=15)
    lead = times["scapy"] / times["binschema"]
    header("work", "binschema", "scapy", "lead", "target", "")
    row("encode one `ipv4-udp` packet", *map(duration, times.values()), f"{lead:.1f}x", "30x", verdict(lead >= 30))


def _shipped() -> None:
    """A row for each entry of the manifest, on its largest sample file."""
    header("schema", "sample", "bytes", "encode", "decode", "verify")
    folder = MANIFEST.parent
    for entry in read_entries(MANIFEST):
        name = " ".join(filter(None, [entry.schema_name, entry.type]))
        files = [file for pattern in entry.files for file in sorted(folder.glob(pattern))]
        if not files:
            row(name, "none", "", "", "", "")
            continue
        import_dirs = [folder / path for path in entry.import_dirs]
        schema = binschema.load(folder / entry.schema_name, language=entry.language, import_dirs=import_dirs)
        schema = schema[entry.type] if entry.type else schema
        file = max(files, key=lambda file: file.stat().st_size)
        data = bytes(as_data(file))[entry.at :]
        sections = {section: bytes(read_file(folder / path)) for section, path in entry.sections.items()}
        inputs = {"env": entry.env, "sections": sections, "args": entry.args, "payload": entry.payload}
        calls = {
            "encode": partial(schema.encode, schema.decode(data, **inputs), **inputs),
            "decode": partial(schema.decode, data, **inputs),
            "verify": lambda verify=partial(schema.verify, data, **inputs): verify().ok,  # noqa: B008
        }
        agree(name, {"expected": True, "verify": calls["verify"](), "encode": data.startswith(calls["encode"]())})
        row(name, file.name, f"{len(data):,}", *map(duration, _each(calls).values()))


def run(_: Path) -> None:
    header("work", "binschema", "floor", "time over floor", "target", "", "others")
    _frames()
    _uf2()
    _bundle()
    print()
    _packet()
    print()
    _shipped()

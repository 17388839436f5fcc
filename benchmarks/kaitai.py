"""`.ksy` schemas against the Python that Kaitai Struct's compiler generates from the same files."""

import io
import random
import shutil
import struct
import zipfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import yaml

import binschema
from benchmarks import layouts
from benchmarks.measure import best_times, duration, header, row, verdict
from fuzz.kaitai import compiler
from fuzz.kaitai.properties import require_part

COUNT = 10_000


def parsers(names: Iterable[str]) -> dict[str, type]:
    """The parser class for each of the benchmarks' `.ksy` files; none where there is no npm."""
    if not shutil.which("npm"):
        print("Kaitai Struct is left out: its compiler needs npm.\n")
        return {}
    descriptions = {name: yaml.safe_load((layouts.SCHEMAS / f"{name}.ksy").read_text()) for name in names}
    return dict(zip(descriptions, compiler.parsers(list(descriptions.values())), strict=True))


def _archive(rng: random.Random) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for number in range(COUNT):
            archive.writestr(zipfile.ZipInfo(f"folder/file-{number}.txt"), rng.randbytes(rng.randint(0, 200)))
    return buffer.getvalue()


def _capture(rng: random.Random) -> bytes:
    parts = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)]
    for number in range(COUNT):
        udp = struct.pack(">HHHH", 5353, 53, 8 + len(payload := rng.randbytes(rng.randint(0, 200))), 0) + payload
        ipv4 = struct.pack(">BBHHHBBH8s", 0x45, 0, 20 + len(udp), number, 0, 64, 17, 0, rng.randbytes(8)) + udp
        frame = rng.randbytes(12) + b"\x08\x00" + ipv4
        parts.append(struct.pack("<IIII", number, 0, len(frame), len(frame)) + frame)
    return b"".join(parts)


def _read_whole(parser, data: bytes) -> object:
    """Kaitai's parsers read an instance only when asked, so it is asked for those that have bytes."""
    parsed = parser.from_bytes(data)
    for part in getattr(parsed, "parts", ()):
        getattr(part.body, "header", None)
    return parsed


def _long_schema() -> str:
    """About 1,500 lines, of types that each have a switch, an enum and instances."""
    lines = ["meta:", "  id: long", "  endian: le", "seq:", "  - id: first", "    type: part_0", "types:"]
    for number in range(60):
        attributes = {
            "size": ["type: u2", "doc: How many bytes the body has."],
            "kind": ["type: u1", "enum: kind"],
            "body": ["size: size", "type:", "  switch-on: kind", "  cases:", f"    kind::next: part_{number + 1}"],
        }
        lines += [f"  part_{number}:", "    seq:"]
        for name, keys in attributes.items():
            lines += [f"      - id: {name}", *(f"        {key}" for key in keys)]
        lines += ["    instances:", "      is_long:", "        value: size * 8 + 3 > 1000 and kind != kind::last"]
        lines += ["      tail:", "        pos: size - 1", "        type: u1", "    enums:", "      kind:"]
        lines += ["        0: last", "        1: next", "        2: other"]
    return "\n".join([*lines, "  part_60: {}"])


def run(folder: Path) -> None:
    rng, theirs = random.Random(1), parsers(["archive", "capture"])
    header("work", "time", "Kaitai", "lead", "target", "")
    for name, data in (("archive", _archive(rng)), ("capture", _capture(rng))):
        if name in theirs:
            schema = binschema.load(layouts.SCHEMAS / f"{name}.ksy")
            require_part(compiler.tree_of(theirs[name].from_bytes(data)), schema.decode(data), ())
            calls = {"ours": partial(schema.decode, data), "theirs": partial(_read_whole, theirs[name], data)}
            ours, other = best_times(calls, rounds=25).values()
            lead = other / ours
            row(f"decode {name}", duration(ours), duration(other), f"{lead:.1f}x", "2x", verdict(lead >= 2))
    text = _long_schema()
    (time,) = best_times({"load": partial(binschema.loads, text, language="kaitai")}).values()
    row(f"load {len(text.splitlines()):,} lines", duration(time), "", "", "0.5 s", verdict(time < 0.5))

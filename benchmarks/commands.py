"""Whole commands, start-up included."""

import random
from pathlib import Path

from benchmarks.measure import agree, best_times, command, cost, duration, header, row, verdict

_STRUCT = """
enum Status{n}:
  OK = 0
  BUSY = 1

struct Event{n}:
  -- Event {n}, as the controller reports it.
  0 [+2]  UInt  handle
    [requires: this <= 0x0EFF]
  $next [+1]  Status{n}  status
  $next [+1]  bits:
    0 [+1]  Flag  has_extra
    1 [+3]  UInt  mode
  $next [+1]  UInt  length (n)
  $next [+n]  UInt:8[]  payload
  if has_extra:
    $next [+4]  UInt  extra
"""


def large_schema(count: int) -> str:
    """An Emboss module whose root can hold any of `count` structs."""
    cases = "".join(f"  if code == {n}:\n    3 [+size]  Event{n}  event{n}\n" for n in range(count))
    root = f"struct Packet:\n  0 [+2]  UInt  code\n  2 [+1]  UInt  size\n{cases}"
    return '[$default byte_order: "LittleEndian"]\n' + root + "".join(_STRUCT.format(n=n) for n in range(count))


def pack_words(body: Path, output: Path) -> tuple[object, ...]:
    return ("binschema", "encode", "mcuboot", "--section", f"body={body}", "--set", "version.major=1", "-o", output)


def run(folder: Path) -> None:
    header("work", "binschema", "against", "ratio of times", "target", "")
    body, ours, theirs = folder / "body.bin", folder / "ours.img", folder / "theirs.img"
    for size, most in ((1, 1.25), (64, 1 / 1.2)):
        body.write_bytes(random.Random(1).randbytes(size << 20))
        options = ("--header-size", 0x200, "--pad-header", "--version", "1.0.0", "--slot-size", 1 << 27, "--align", 4)
        lines = {"binschema": pack_words(body, ours), "imgtool": ("imgtool", "sign", *options, body, theirs)}
        times = best_times({name: command(*words) for name, words in lines.items()}, rounds=25)
        agree("mcuboot", {"binschema": ours.read_bytes(), "imgtool": theirs.read_bytes()})
        shown = [f"{duration(times[name])}, {cost(*words)[1]:.0f} MiB" for name, words in lines.items()]
        ratio = times["binschema"] / times["imgtool"]
        work = f"pack an MCUboot image of {size} MiB"
        row(work, shown[0], f"imgtool {shown[1]}", f"{ratio:.2f}", f"at most {most:.2f}", verdict(ratio <= most))

    schema, packet = folder / "events.emb", folder / "packet.bin"
    schema.write_text(large_schema(250))
    packet.write_bytes(bytes.fromhex("7b00 0b 0100 01 01 02 aabb 01020304"))
    calls = {
        "decode": command("binschema", "decode", packet, "--schema", schema),
        "version": command("binschema", "--version"),
    }
    times = best_times(calls, rounds=15)
    ratio, work = (
        times["decode"] / times["version"],
        f"decode with a {schema.stat().st_size // 1000} KB, 250-struct `.emb`",
    )
    row(
        work,
        duration(times["decode"]),
        f"`--version` {duration(times['version'])}",
        f"{ratio:.2f}",
        "under 5",
        verdict(ratio < 5),
    )

"""Reading frames from a stream: clean and noisy, in large and small pieces, against a hand-written reader."""

import random
from functools import partial
from pathlib import Path

import anycrc

import binschema
from benchmarks.measure import agree, best_times, duration, header, row

SCHEMA = 'struct packet { sync: u8 = 0xAA; size: u8; body: [u8; size]; crc: u16 = @crc("modbus", @self[..crc]); }'
COUNT = 20_000


def by_hand(chunks: list[bytes]) -> list[dict]:
    """The usual loop. Unlike the reader it waits out a false length, and does not report what it skips."""
    frames, held, crc = [], b"", anycrc.Model("MODBUS").calc
    for chunk in [*chunks, bytes(260)]:
        held, at = held + chunk, 0
        while (at := held.find(0xAA, at)) >= 0 and at + 2 <= len(held) and (end := at + 4 + held[at + 1]) <= len(held):
            stored = held[end - 2] | held[end - 1] << 8
            if stored == crc(held[at : end - 2]):
                frames.append({"sync": 0xAA, "size": held[at + 1], "body": held[at + 2 : end - 2], "crc": stored})
                at = end
            else:
                at += 1
        held = held[at:] if at >= 0 else b""
    return frames


def by_reader(schema: binschema.Schema, chunks: list[bytes]) -> list[dict]:
    reader = schema.reader(resync=True)
    events = [event for chunk in chunks for event in reader.feed(chunk)] + reader.close()
    return [event.value for event in events if type(event) is binschema.Frame]


def run(folder: Path) -> None:
    schema, rng = binschema.loads(SCHEMA), random.Random(1)
    frames = [schema.encode({"body": rng.randbytes(rng.randint(0, 32))}) for _ in range(COUNT)]
    clean, noisy = b"".join(frames), b"".join(rng.randbytes(20 * (rng.random() < 0.1)) + frame for frame in frames)
    header("stream", "bytes", "piece", "time", "for each byte", "time over hand-written")
    for name, data, piece in (
        ("clean", clean, 4096),
        ("clean", b"".join(frames[: COUNT // 10]), 1),
        ("noise before a tenth of the frames", noisy, 4096),
        ("only noise", rng.randbytes(1 << 20), 4096),
    ):
        chunks = [data[at : at + piece] for at in range(0, len(data), piece)]
        calls = {"floor": partial(by_hand, chunks), "reader": partial(by_reader, schema, chunks)}
        agree(name, {key: call() for key, call in calls.items()})
        floor, ours = best_times(calls, rounds=3).values()
        row(name, len(data), piece, duration(ours), f"{ours / len(data) * 1e9:.0f} ns", f"{ours / floor:.1f}x")

"""A ZIP of many small members, beside Python's `zipfile`."""

import io
import zipfile
from pathlib import Path

import binschema
from benchmarks.measure import agree, best_times, duration, header, row, verdict

_MOST = 3


def _write(files: dict[str, bytes], method: int) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


def _read(data: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {info.filename: archive.read(info) for info in archive.infolist()}


def _compare(schema: binschema.Schema, count: int, name: str, method: int) -> None:
    files = {f"folder/file{index}.txt": b"line %d\n" % index * 5 for index in range(count)}
    values = {"members": [{"name": path, "data": data, "method": method} for path, data in files.items()]}
    data = _write(files, method)
    decoded = {member["name"]: member["data"] for member in schema.decode(data)["members"]}
    agree("zip", {"the files": files, "encoding": _read(schema.encode(values)), "decoding": decoded})
    for task, ours, theirs in (
        ("encode", lambda: schema.encode(values), lambda: _write(files, method)),
        ("decode", lambda: schema.decode(data), lambda: _read(data)),
    ):
        own, floor = best_times({"binschema": ours, "zipfile": theirs}, rounds=3).values()
        ratio = own / floor
        row(f"{count:,} {name}", task, duration(own), duration(floor), f"{ratio:.1f}", verdict(ratio <= _MOST))


def run(_: Path) -> None:
    schema = binschema.load("zip")
    header("members", "task", "binschema", "zipfile", "ratio", f"at most {_MOST}")
    for count in (10_000, 40_000):
        _compare(schema, count, "stored", zipfile.ZIP_STORED)
        _compare(schema, count, "deflated", zipfile.ZIP_DEFLATED)

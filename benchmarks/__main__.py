"""Run the benchmarks that are named, or all of them, and print a Markdown table for each."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    archives,
    c_codec,
    commands,
    generator,
    growth,
    images,
    kaitai,
    large,
    records,
    streams,
    text,
    views,
)
from benchmarks.measure import machine

GROUPS = {
    "records": records.run,
    "kaitai": kaitai.run,
    "generator": generator.run,
    "streams": streams.run,
    "views": views.run,
    "normand": text.run,
    "commands": commands.run,
    "images": images.run,
    "large": large.run,
    "archives": archives.run,
    "growth": growth.run,
    "c": c_codec.run,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
chosen = parser.parse_args().groups or list(GROUPS)
if unknown := set(chosen) - set(GROUPS):
    parser.error(f"there is no group {', '.join(sorted(unknown))}")
print(machine())
for name in chosen:
    with tempfile.TemporaryDirectory() as folder:
        print(f"\n## {name}\n", flush=True)
        GROUPS[name](Path(folder))

"""Fuzz one target, or each in turn. The status is 1 if anything was found."""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

from fuzz import arithmetic
from fuzz.c import campaign as c_campaign
from fuzz.schemas import campaign
from fuzz.schemas.pieces import PIECES
from fuzz.seeds import ROOT
from fuzz.targets import TARGETS

#: The targets that need no atheris. Each takes the seconds, the folder and the pieces, and says if it found nothing.
CAMPAIGNS = {
    "schemas": lambda seconds, _, pieces: campaign.run(seconds, pieces),
    "arithmetic": lambda seconds, *_: arithmetic.run(seconds),
    "c": c_campaign.run,
}


def fuzz(name: str, seconds: int, folder: Path) -> bool:
    """Run a target in a process of its own, and say what it found. True if that is nothing."""
    log, started = folder / f"{name}.log", time.time()
    with log.open("wb") as output:
        command = [sys.executable, "-m", "fuzz.worker", name, str(seconds), str(folder)]
        status = subprocess.run(command, cwd=ROOT, stdout=output, stderr=output).returncode
    files = (file for file in sorted((folder / "findings").glob(f"{name}-*")) if file.suffix != ".txt")
    found = [file for file in files if file.stat().st_mtime >= started]
    runs = re.search(rb"number_of_executed_units: (\d+)", log.read_bytes())
    ending = f"; it stopped early, see {log}" if status else ""
    print(f"{name}: {int(runs[1]) if runs else 0} inputs, {len(found)} findings{ending}", flush=True)
    for file in found:
        print(f"  {file}")
    return not found and not status


def main() -> int:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("target", nargs="?", choices=[*TARGETS, *CAMPAIGNS], help="by default, all of them")
    parser.add_argument("--seconds", type=int, default=30, help="for each target (default: %(default)s)")
    parser.add_argument(
        "--folder", type=Path, default=cache / "binschema-fuzz", help="keeps corpus and findings (default: %(default)s)"
    )
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run the target on this one input")
    parser.add_argument(
        "--pieces", nargs="+", metavar="NAME", help="for `schemas` and `c`: draw schemas of these pieces alone"
    )
    options = parser.parse_args()
    if options.replay:
        if options.target not in TARGETS:
            parser.error("--replay needs a target that reads a file")
        TARGETS[options.target].check(options.replay.read_bytes())
        return 0
    if options.seconds < 1:
        parser.error("--seconds must be at least 1")
    names = [options.target] if options.target else [*TARGETS, *CAMPAIGNS]
    if unknown := set(options.pieces or ()) - set(PIECES):
        parser.error(f"there is no piece {', '.join(sorted(unknown))}; there are {', '.join(PIECES)}")
    if set(names) & set(TARGETS) and not find_spec("atheris"):
        parser.error("atheris is not installed; `make fuzz` installs it")
    folder = options.folder.resolve()
    (folder / "findings").mkdir(parents=True, exist_ok=True)
    results = [
        fuzz(name, options.seconds, folder)
        if name in TARGETS
        else CAMPAIGNS[name](options.seconds, folder, options.pieces)
        for name in names
    ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

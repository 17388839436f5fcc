"""One target under atheris, which takes over the process: `python -m fuzz.worker TARGET SECONDS FOLDER`.

A finding does not end the run. The shortest input of each kind is saved in FOLDER/findings, with its traceback.
"""

from __future__ import annotations

import re
import sys
import traceback
from pathlib import Path
from random import Random

import atheris

_LONGEST_INPUT = 1 << 16
_SECONDS_FOR_AN_INPUT = 25


def _kind_of(failure: Exception) -> str:
    """A name that the findings of one cause share."""
    frames = traceback.extract_tb(failure.__traceback__)
    place = next((frame for frame in reversed(frames) if "binschema" in Path(frame.filename).parts), frames[-1])
    code = re.findall(r"\[(E\d+)\]", str(failure))[-1:]
    return "-".join([type(failure).__name__, Path(place.filename).stem, str(place.lineno), *code])


def fuzz(name: str, seconds: int, folder: Path) -> None:
    from fuzz.targets import TARGETS

    target, corpus, findings = TARGETS[name], folder / "corpus" / name, folder / "findings"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    shortest: dict[str, int] = {}

    def run(given: bytes) -> None:
        try:
            target.check(given)
        except Exception as failure:
            kind = _kind_of(failure)
            if len(given) < shortest.get(kind, _LONGEST_INPUT + 1):
                shortest[kind] = len(given)
                (findings / f"{name}-{kind}.input").write_bytes(given)
                (findings / f"{name}-{kind}.txt").write_text(traceback.format_exc(), "utf-8", "backslashreplace")

    def mutate(given: bytes, most: int, seed: int) -> bytes:
        random = Random(seed)
        if target.mutate and random.random() < 0.85:
            return target.mutate(random, given)[:most]
        return bytes(atheris.Mutate(given, most))

    options = {
        "max_total_time": seconds,
        "max_len": _LONGEST_INPUT,
        "timeout": _SECONDS_FOR_AN_INPUT,
        "report_slow_units": _SECONDS_FOR_AN_INPUT,
        "rss_limit_mb": 2048,
        "artifact_prefix": findings / f"{name}-",
        "mutate_depth": 2,
        "print_final_stats": 1,
    }
    arguments = [name, str(corpus), *(f"-{option}={value}" for option, value in options.items())]
    atheris.Setup(arguments, run, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    # binschema imports most of itself late, so the whole run stays inside.
    with atheris.instrument_imports(include=["binschema"]):
        fuzz(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))

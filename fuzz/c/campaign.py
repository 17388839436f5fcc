"""Fuzzes the generated C for a while: `python -m fuzz c`.

Half of the time goes to libFuzzer, on the decoders of the shipped schemas; what they accept is iterated and encoded
again. The other half compares C with Python on drawn schemas.
"""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from random import Random

from hypothesis import given, settings

import binschema
from binschema.errors import Code
from binschema.testing.sampling import random_roundtrips
from fuzz.c import arithmetic
from fuzz.c.agreement import Comparison, Disagreement
from fuzz.c.driver import Codec, write_sources
from fuzz.c.program import Crash, Program, compile_c
from fuzz.schemas import Case, Recipe, build, recipes
from fuzz.schemas.campaign import SETTINGS
from fuzz.schemas.pieces import PIECES
from fuzz.schemas.signatures import inputs_for
from fuzz.schemas.strategy import Part

SHIPPED = (
    *("uimage", "bundle", "mcuboot", "esp32", "dfu", "uf2", "stm32-app", "ipv4-udp", "packet", "header", "png"),
    *("modbus-rtu", "modbus-rtu:request", "modbus-rtu:response"),
)
"""The shipped schemas that must export, each with its root after a colon if that is not the default."""


def shipped_codecs() -> list[Codec]:
    codecs = []
    for name in SHIPPED:
        schema, _, root = name.partition(":")
        loaded = binschema.load(schema)
        codecs.append(Codec(loaded[root] if root else loaded, re.sub(r"\W", "_", name)))
    return codecs


def _exported(recipe: Recipe, prefix: str, counts: Counter[str]) -> tuple[Case, Codec] | None:
    case = build(recipe._replace(budget=min(recipe.budget, 70)))
    if inputs_for(case.text):
        return None  # In C a signature is the caller's to make.
    try:
        with warnings.catch_warnings(action="ignore"):
            return case, Codec(binschema.loads(case.text), prefix)
    except binschema.SchemaError as refusal:
        if refusal.code != Code.UNSUPPORTED or refusal.line is None:
            raise
        counts[f"refused: {refusal.message}"] += 1
        return None


@cache
def supported_pieces() -> list[str]:
    """The pieces of the schema strategy that can be exported, in at least one of a few forms."""
    forms = {name: (Recipe((Part(name, seed),)) for seed in range(3)) for name in PIECES}
    return [name for name in PIECES if any(_exported(recipe, "probe", Counter()) for recipe in forms[name])]


def drawn_codecs(count: int, counts: Counter[str], pieces: list[str] | None = None) -> list[tuple[Case, Codec]]:
    """So many drawn schemas that export, or fewer if most are refused. `counts` gets the refusals."""
    drawn: list[tuple[Case, Codec]] = []

    @settings(SETTINGS, max_examples=count * 5, derandomize=settings.default.derandomize)
    @given(recipes(pieces or supported_pieces()))
    def draw(recipe: Recipe) -> None:
        if len(drawn) < count:
            drawn.extend(filter(None, [_exported(recipe, f"drawn{len(drawn)}", counts)]))

    draw()
    return drawn


def differences(drawn: list[tuple[Case, Codec]], folder: Path, counts: Counter[str], copies: int) -> Iterator[str]:
    """Compare C with Python on each schema's values, and on damaged copies of their bytes."""
    with Program([codec for _, codec in drawn], folder) as program:
        for case, codec in drawn:
            counts["schemas"] += 1
            comparison = Comparison(program, codec, counts)
            try:
                comparison.on_sample(case.sample().data, Random(case.recipe.seed), copies)
                comparison.on_bytes(case.sample(dirty=True).data)
            except (Disagreement, Crash) as failure:
                yield f"{case.text}\n{failure}"


def _fuzz_decoders(seconds: float, folder: Path) -> bool:
    codecs, corpus = shipped_codecs(), folder / "corpus" / "c"
    corpus.mkdir(parents=True, exist_ok=True)
    for index, codec in enumerate(codecs):
        for number, sample in enumerate(random_roundtrips(codec.schema, 8)):
            (corpus / f"{codec.prefix}-{number}").write_bytes(bytes([index]) + sample.data)
    with tempfile.TemporaryDirectory() as build_folder:
        source, program = write_sources(codecs, Path(build_folder)), Path(build_folder) / "fuzzer"
        sanitizers = "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"
        compile_c("clang", "-O1", "-g", "-DFUZZING", *sanitizers, source, "-o", program)
        limits = f"-max_total_time={max(int(seconds), 1)}", "-timeout=10", "-detect_leaks=0", "-print_final_stats=1"
        command = [program, corpus, *limits, f"-artifact_prefix={folder / 'findings'}/c-"]
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment)
    runs = re.search(r"number_of_executed_units: (\d+)", done.stderr)
    print(f"c decoders: {runs[1] if runs else 0} inputs, {int(done.returncode != 0)} findings", flush=True)
    if done.returncode:
        print(done.stderr[-4000:])
    return not done.returncode


def compare_drawn(seconds: float, pieces: list[str] | None = None) -> bool:
    end, found = time.monotonic() + seconds, 0
    counts: Counter[str] = Counter()
    while time.monotonic() < end:
        with tempfile.TemporaryDirectory() as folder:
            drawn, seed = drawn_codecs(30, counts, pieces), Random().getrandbits(32)
            for search in (
                differences(drawn, Path(folder), counts, 30),
                arithmetic.differences(seed, 100, Path(folder), counts),
            ):
                try:
                    findings = list(search)
                except Crash as warning:
                    findings = [str(warning)]
                found += len(findings)
                print(*findings, sep="\n\n", end="\n\n" * bool(findings), flush=True)
    print(f"c against Python: {counts.pop('schemas', 0)} schemas, {found} findings", flush=True)
    for kind, count in counts.most_common():
        print(f"  {count} {kind}")
    return not found


def run(seconds: float, folder: Path, pieces: list[str] | None = None) -> bool:
    """Print what is found. True if that is nothing."""
    return all([_fuzz_decoders(seconds / 2, folder), compare_drawn(seconds / 2, pieces)])

"""Timing calls and commands, and printing the results."""

import gc
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

TOOLS = Path(sys.executable).parent


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def best_times(calls: dict[str, Callable[[], object]], rounds: int = 9) -> dict[str, float]:
    """The least time of each, in seconds. They take turns, so that a busy spell slows them alike."""
    times = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            gc.collect()
            start = time.perf_counter()
            result = call()
            times[name] = min(times[name], time.perf_counter() - start)
            del result
    return times


def command(*words: object) -> Callable[[], object]:
    """A call that runs one of the environment's programs to its end."""
    line = [str(TOOLS / str(words[0])), *map(str, words[1:])]
    return lambda: subprocess.run(line, check=True, stdout=subprocess.DEVNULL)


_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def cost(*words: object) -> tuple[float, float]:
    """A program's seconds and peak memory in MiB. A small process starts it, as a child inherits its parent's peak."""
    start = time.perf_counter()
    line = [sys.executable, "-S", "-c", _PEAK, str(TOOLS / str(words[0])), *map(str, words[1:])]
    peak = int(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)
    return time.perf_counter() - start, peak / (1 << 20 if sys.platform == "darwin" else 1 << 10)


def agree(what: str, results: dict[str, object]) -> None:
    """Stop unless all the results are equal: the times of different answers cannot be compared."""
    (first, expected), *others = results.items()
    for name, result in others:
        if result != expected:
            raise SystemExit(f"{what}: {name} and {first} disagree")


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def duration(seconds: float) -> str:
    return (
        f"{seconds:.2f} s"
        if seconds >= 1
        else f"{seconds * 1e3:.1f} ms"
        if seconds >= 1e-3
        else f"{seconds * 1e6:.1f} µs"
    )


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"

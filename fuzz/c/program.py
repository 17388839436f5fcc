"""Builds the program around some codecs, and asks it to decode and encode."""

from __future__ import annotations

import hashlib
import json
import os
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path
from subprocess import PIPE
from typing import Any

from fuzz.c.driver import Codec, write_sources

WARNINGS = ("-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-pedantic", "-Werror")
SANITIZED = ("gcc", "-std=c99", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


class Crash(Exception):
    """The program did not build, or stopped."""


def compile_c(*command: object) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode or done.stderr:
        raise Crash(done.stderr[:4000])


class Program:
    """A running program. `runner` is the emulator for a `compiler` that targets another machine."""

    def __init__(
        self, codecs: list[Codec], folder: Path, compiler: Iterable[str] = SANITIZED, runner: Iterable[str] = ()
    ) -> None:
        self.codecs = codecs
        compile_c(*compiler, *WARNINGS, write_sources(codecs, folder), "-o", folder / "driver")
        self._command, self._log = [*runner, str(folder / "driver")], folder / "driver.log"
        self._process = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        with self._log.open("wb") as log:
            # The leak check needs ptrace, which containers forbid, and the codecs allocate nothing.
            environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
            return subprocess.Popen(self._command, stdin=PIPE, stdout=PIPE, stderr=log, env=environment)

    def __enter__(self) -> Program:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def decode(self, codec: Codec, data: bytes, args: Mapping[str, int]) -> dict[str, Any]:
        """The outcome; on success with the `value`, and the outcome of encoding that again under `encoded`."""
        numbers = [args[parameter.name] % (1 << 64) for parameter in codec.schema.root.parameters]
        answer = self._ask(b"D", codec, [b"%d" % n for n in (len(numbers), *numbers, len(data))] + [data])
        if "value" in answer:
            answer["value"] = codec.value(codec.unit.root, answer["value"])
        return answer

    def encode(self, codec: Codec, values: dict[str, Any]) -> dict[str, Any]:
        """The outcome, with the `data` in hex. Members that `values` lacks are as `init` leaves them."""
        return self._ask(b"E", codec, codec.words(codec.unit.root, values))

    def _ask(self, request: bytes, codec: Codec, words: Iterable[bytes]) -> dict[str, Any]:
        self._send(request, b"%d" % self.codecs.index(codec), *words)
        assert self._process.stdout
        text = b""
        while (line := self._process.stdout.readline()) != b".\n":
            if not line:
                self._process.communicate()
                report, self._process = self._log.read_text(errors="replace"), self._start()
                raise Crash(report[:4000])
            if line.startswith(b"?"):
                name, _, data = line[1:].decode().partition(" ")
                digest = hashlib.new(name, bytes.fromhex(data)).digest()
                self._send(b"%d" % len(digest), digest)
            else:
                text += line.rstrip(b"\n")
        return json.loads(text)

    def _send(self, *words: bytes) -> None:
        assert self._process.stdin
        self._process.stdin.write(b" ".join(words) + b"\n")
        self._process.stdin.flush()

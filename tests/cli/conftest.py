"""Ways to run the command line, in a folder that holds a few small schemas and an image."""

import io
import os
import pty
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from binschema.cli.dispatch import run


class Result(NamedTuple):
    status: int
    data: bytes
    err: str

    @property
    def out(self):
        return self.data.decode()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "samples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "app.bin").write_bytes(bytes(range(100)))
    monkeypatch.chdir(tmp_path)
    limit = sys.getrecursionlimit()
    yield tmp_path
    sys.setrecursionlimit(limit)


@pytest.fixture
def cli(capfdbinary, monkeypatch):
    """Runs a command line in this process. Its status must be `status`."""

    def call(line, *, stdin=b"", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        found = run(shlex.split(line))
        out, err = capfdbinary.readouterr()
        assert found == status, err.decode()
        return Result(found, out, err.decode())

    return call


@pytest.fixture
def shell():
    """Runs a bash script, for what needs a process of its own."""

    def call(script, *, status=0):
        done = subprocess.run(["bash", "-c", script], stdin=subprocess.DEVNULL, capture_output=True, timeout=100)
        assert done.returncode == status, done.stderr.decode()
        return Result(done.returncode, done.stdout, done.stderr.decode())

    return call


@pytest.fixture
def terminal():
    """Runs a bash script with a terminal as its output, and returns all that it was sent."""

    def call(script):
        screen, device = pty.openpty()
        env = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
        with subprocess.Popen(["bash", "-c", script], stdin=subprocess.DEVNULL, stdout=device, stderr=device, env=env):
            os.close(device)
            sent = b""
            try:
                while chunk := os.read(screen, 1 << 16):
                    sent += chunk
            except OSError:
                pass  # Linux's way to say that the other side has closed.
        os.close(screen)
        return sent.decode().replace("\r\n", "\n")

    return call

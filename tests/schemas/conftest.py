"""Each test runs in a folder of its own, with `app.bin` in it, and calls the outside tools there."""

import json
import os
import random
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import binschema


@pytest.fixture(autouse=True)
def app(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = random.Random(1).randbytes(2000)
    Path("app.bin").write_bytes(data)
    return data


@pytest.fixture
def tool():
    """Runs a command that must succeed, and gives what it printed."""

    def run(command):
        name, *arguments = shlex.split(command)
        program = shutil.which(name) or shutil.which(name, path=f"/usr/sbin{os.pathsep}/sbin")
        if not program:
            pytest.skip(f"{name} is not installed")
        done = subprocess.run([program, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture
def cli():
    """Runs binschema, checks its exit status, and gives what it printed."""

    def run(command, status=0):
        arguments = [sys.executable, "-m", "binschema", *shlex.split(command)]
        done = subprocess.run(arguments, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture
def accepted():
    """Checks that data passes every check and comes back the same, through JSON too. Gives its values."""

    def check(schema, data, skipped=(), **given):
        report = schema.verify(data, exact=True, **given)
        assert not report.failed and tuple(check.path for check in report.skipped) == skipped
        assert schema.roundtrip(data, **given).ok
        tree = schema.decode(data, **given)
        assert schema.encode(json.loads(binschema.to_json(tree)), **given) == data
        assert schema.patch(data, **given) == data
        return tree

    return check


@pytest.fixture
def blamed():
    """The paths of the checks that fail once a bit of one byte is flipped."""

    def flip(schema, data, offset):
        damaged = bytearray(data)
        damaged[offset] ^= 1
        return [check.path for check in schema.verify(damaged).failed]

    return flip

"""Runs jobs from standard input within 2 GiB of address space, and prints what each says as a line of JSON.

A job is a schema's file, a data file or None to encode, and words for the command line. It runs through the API
with the default limits, then through the command. Anything but a `binschema.Error` ends this process.
"""

import contextlib
import io
import json
import resource
import sys
from pathlib import Path

import binschema
from binschema.cli.dispatch import run


def through_api(schema, data):
    try:
        loaded = binschema.load(schema)
        loaded.decode(Path(data)) if data else loaded.encode()
    except binschema.Error as error:
        return str(error)
    return "no error"


def through_command(schema, data, words):
    command = ["verify", data, "--schema", schema] if data else ["encode", schema, "-o", "out.bin"]
    with (
        contextlib.redirect_stderr(io.StringIO()) as messages,
        contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())),
    ):
        status = run([*command, *words])
    return messages.getvalue() if status in (1, 2) else f"status {status}"


resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
for schema, data, words in json.load(sys.stdin):
    print(schema, file=sys.stderr, flush=True)
    print(json.dumps([through_api(schema, data), through_command(schema, data, words)]), flush=True)

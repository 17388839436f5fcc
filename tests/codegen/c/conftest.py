"""The codecs that several tests share, and a way to build and run a small C program."""

import shutil
import subprocess
import warnings
from pathlib import Path

import pytest

import binschema
from binschema.export.c_codec import to_c_codec
from fuzz.c.campaign import shipped_codecs
from fuzz.c.driver import Codec
from fuzz.c.program import WARNINGS, compile_c

MAIN = """
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
BEFORE
#include "f.h"
static uint8_t data[4096], out[4096];
static size_t size;
static f_error error;
static f_t v;
static void show(int reason) { printf("%d %s@%zu ", reason, error.field ? error.field : "-", error.offset); }
static void encode(void) {
    size_t n = 0;
    const int reason = f_encode(&v, out, sizeof out, &n, &error);
    if (reason) show(reason);
    for (size_t i = 0; !reason && i < n; i++) printf(i + 1 < n ? "%02x" : "%02x ", out[i]);
}
int main(void) {
    size = fread(data, 1, sizeof data, stdin);
    (void)encode;
    f_init(&v);
    STATEMENTS
}
"""


@pytest.fixture(scope="session")
def need():
    def check(*tools):
        for tool in tools:
            if not shutil.which(tool):
                pytest.skip(f"{tool} is not installed")

    return check


@pytest.fixture(scope="session")
def shipped():
    return shipped_codecs()


@pytest.fixture(scope="session")
def features():
    """A codec for each case in `features.dbn` and `features.emb`."""
    with warnings.catch_warnings(action="ignore"):
        schemas = [binschema.load(path) for path in sorted(Path(__file__).parent.glob("features.*"))]
    return [Codec(s[name], name) for s in schemas for name in s.module.definitions if name.lower().startswith("case")]


@pytest.fixture
def run_c(tmp_path, need):
    """What some statements print. The codec's prefix is `f`; `data` and `size` are the bytes, `before` comes first."""

    def run(schema, statements, data=b"", before=""):
        need("gcc")
        schema = binschema.loads(schema) if isinstance(schema, str) else schema
        (tmp_path / "f.h").write_text(to_c_codec(schema, "f"), "utf-8")
        (tmp_path / "main.c").write_text(MAIN.replace("BEFORE", before).replace("STATEMENTS", statements))
        compile_c("gcc", "-std=c99", *WARNINGS, tmp_path / "main.c", "-o", tmp_path / "main")
        return subprocess.run([tmp_path / "main"], input=data, capture_output=True, check=True).stdout.decode().strip()

    return run

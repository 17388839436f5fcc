"""A built wheel and the git URL each install into a new venv, and run the two main jobs elsewhere."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def run(*words, cwd=None):
    done = subprocess.run([str(word) for word in words], cwd=cwd, capture_output=True, timeout=150)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


def install(requirement, folder):
    """So as to download nothing, the new venv borrows this one's libraries, but not its editable install."""
    venv.create(folder, symlinks=True)
    python = folder / "bin" / "python"
    packages = Path(sysconfig.get_path("purelib", vars={"base": str(folder)}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed", "--no-compile"]
    run(python, "-m", "pip", "install", *options, requirement, cwd=folder)
    assert (
        run(python, "-c", "import binschema; print(binschema.__file__)", cwd=folder).decode().startswith(str(packages))
    )
    return folder / "bin" / "binschema"


def assert_the_main_jobs_run(binschema, folder):
    (folder / "header.dbn").write_text('struct h { magic: [u8; 2] = @bytes("hi"); size: u16 = @sizeof(@self); }')
    assert run(binschema, "encode", "header.dbn", cwd=folder) == b"hi\x04\x00"

    (folder / "fmt.emb").write_text("struct Pair:\n  0 [+1]  UInt  low\n  1 [+1]  UInt  high\n")
    (folder / "blob.bin").write_bytes(b"\x01\x02")
    assert json.loads(run(binschema, "decode", "blob.bin", "--schema", "fmt.emb", cwd=folder)) == {"low": 1, "high": 2}

    assert run(binschema, "encode", "header", cwd=folder.parent) == run(
        "binschema", "encode", ROOT / "schemas/header.dbn"
    )


def test_the_wheel(tmp_path):
    # `build` makes the wheel from the source archive, so this shows that the archive is whole too.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    schemas = [path for path in (ROOT / "schemas").iterdir() if path.is_file()]
    assert {"binschema/py.typed", *(f"binschema/schemas/{path.name}" for path in schemas)} <= names
    assert_the_main_jobs_run(install(wheel, tmp_path / "venv"), tmp_path / "venv")


@pytest.mark.skipif(not shutil.which("git") or not (ROOT / ".git").exists(), reason="needs git and a clone")
def test_the_git_url(tmp_path):
    assert_the_main_jobs_run(install(f"git+{ROOT.as_uri()}", tmp_path / "venv"), tmp_path / "venv")


def test_the_demo_names_the_damaged_field():
    assert b"app.img: FAILED at image_crc (checks: 3 passed, 1 failed)" in run("sh", ROOT / "demo/run.sh")

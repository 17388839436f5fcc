"""Nothing is lost: whatever happens, an existing output is whole, and no temporary file is left."""

import os
import signal
import sys
from pathlib import Path

import pytest

from binschema.cli.output import Destination

EMPTY_BLOB = bytes(8)


@pytest.fixture(autouse=True)
def old(folder):
    Path("out.bin").write_bytes(b"old")
    Path("big.bin").write_bytes(bytes(1 << 20))
    yield
    assert list(folder.glob(".*")) == []


def test_a_failure_leaves_the_output(cli):
    cli("encode record.dbn --set count=256 -o out.bin", status=1)
    cli("decode hex:00 --schema record.dbn -o out.bin", status=1)
    cli("patch out.bin --schema record.dbn --in-place", status=1)
    assert Path("out.bin").read_bytes() == b"old"


def test_a_write_that_fails_part_way_leaves_the_output(shell):
    err = shell("ulimit -f 64; binschema encode blob.dbn --section body=big.bin -o out.bin", status=2).err
    assert err == "error: cannot write out.bin: File too large [E05003]\n"
    assert Path("out.bin").read_bytes() == b"old"


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_standard_output_is_one_message(shell):
    err = shell("PYTHONUNBUFFERED= binschema encode blob.dbn --set size=0 > /dev/full", status=2).err
    assert err == "error: cannot write standard output: No space left on device [E05003]\n"


@pytest.mark.parametrize(("number", "stop"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)])
def test_a_signal_while_writing_leaves_the_output(number, stop):
    def chunks():
        yield b"new"
        signal.raise_signal(number)

    # A test run in the background starts with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(stop):
        Destination("out.bin").write_bytes(chunks())
    signal.signal(signal.SIGINT, before)
    assert Path("out.bin").read_bytes() == b"old"


def test_permissions_and_links_are_kept(cli):
    os.chmod("out.bin", 0o751)
    os.symlink("out.bin", "link.bin")
    cli("encode blob.dbn --set size=0 -o link.bin")
    assert Path("link.bin").is_symlink()
    assert (Path("out.bin").read_bytes(), os.stat("out.bin").st_mode & 0o7777) == (EMPTY_BLOB, 0o751)


def test_a_new_file_follows_the_umask(shell):
    shell("umask 027; binschema encode blob.dbn --set size=0 -o new.bin")
    assert os.stat("new.bin").st_mode & 0o777 == 0o640


def test_an_input_may_be_the_output(cli):
    cli("encode blob.dbn --section body=big.bin -o big.bin")
    assert Path("big.bin").read_bytes()[:-4] == b"\0\0\x10\0" + bytes(1 << 20)


def test_dev_stdout_is_written_where_the_shell_left_it(shell):
    shell("binschema encode blob.dbn --set size=0 -o /dev/stdout >> out.bin")
    assert Path("out.bin").read_bytes() == b"old" + EMPTY_BLOB


def test_pipes_are_read_and_written_not_replaced(shell):
    result = shell("mkfifo p; cat p & binschema encode blob.dbn --section body=<(printf hi) -o p; wait")
    assert (result.data[:6], Path("p").is_fifo()) == (b"\x02\0\0\0hi", True)


def test_a_closed_pipe_is_quiet(shell):
    assert shell("binschema encode blob.dbn --section body=big.bin | head -c 1") == (0, b"\0", "")


@pytest.mark.parametrize("name", ["nowhere/out.bin", ".", "new/", "''"])
def test_an_output_that_cannot_be_made(cli, name):
    assert cli(f"encode blob.dbn --set size=0 -o {name}", status=2).err.startswith("error: cannot write")

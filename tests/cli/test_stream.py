"""`decode --stream`, from files, pipes and a pseudo-terminal that stands for a serial device."""

import json
import os
import pty
import select
import signal
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest

import binschema

TEXT = 'struct packet { sync: u8 = 0xAA; size: u8; body: [u8; size]; crc: u16 = @crc("modbus", @self[..crc]); }'
# All that a terminal acts on: interrupt, end of file, flow control, line ends, erasing, quoting, and a high bit.
BODY = b"\x03\x04\x11\x13\r\n\x7f\x15\x16\x1a\x1c\xff\0"
FRAME = binschema.loads(TEXT).encode({"body": BODY})
STREAM = "--schema packet.dbn --stream"


@pytest.fixture(autouse=True)
def schema(folder):
    Path("packet.dbn").write_text(TEXT)


def bodies(text):
    return [bytes.fromhex(json.loads(line)["body"]) for line in text.splitlines()]


@pytest.mark.parametrize("count", [0, 2, 5000])
def test_files_and_pipes(cli, count):
    Path("log.bin").write_bytes(FRAME * count)
    assert bodies(cli(f"decode log.bin {STREAM}").out) == [BODY] * count
    assert cli(f"decode - {STREAM} --select size", stdin=FRAME * count).out == "13\n" * count


def test_frames_before_a_fault_are_kept(cli):
    result = cli(f"decode hex:{(FRAME * 2).hex()}00 {STREAM} -o out.jsonl", status=1)
    assert bodies(Path("out.jsonl").read_text()) == [BODY] * 2
    assert "error: sync at offset 34" in result.err


def test_resync_warns(cli):
    data = b"\1\2" + FRAME + FRAME[:5]
    result = cli(f"decode - {STREAM} --resync", stdin=data)
    assert bodies(result.out) == [BODY]
    assert [line.split(": ")[2:4] for line in result.err.splitlines()] == [
        ["skipped 2 bytes at offset 0 (0x0)", "sync"],
        ["skipped 5 bytes at offset 19 (0x13)", "body"],
    ]
    assert cli(f"decode - {STREAM} --resync --strict", stdin=data, status=1).out == result.out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("- --schema packet.dbn --resync", "needs --stream"),
        ("- --stream", "--schema"),
        ("- --schema modbus-rtu --stream", "takes all the bytes"),
        (f"- {STREAM} --format yaml", "writes jsonl"),
        (f"- {STREAM} -o frames.csv", "writes jsonl"),
        (f"- {STREAM} --at 4", "--at"),
        (f"- {STREAM} --input-format ihex", "needs a whole file"),
        (f"- {STREAM} --resync --no-verify", "cannot go with --no-verify"),
        (f"nowhere {STREAM}", "cannot read nowhere"),
        (f". {STREAM}", "cannot read ."),
    ],
)
def test_misuse(cli, options, cause):
    assert cause in cli(f"decode {options}", status=2).err


def test_select_passes_over_frames_without_the_part(cli):
    Path("mixed.dbn").write_text("struct s { kind: u8; if kind { volts: u8; } }")
    result = cli("decode hex:000107000109 --schema mixed.dbn --stream --select volts")
    assert (result.out, result.err.count("left out")) == ("7\n9\n", 1)
    assert "`volts`" in cli("decode hex:0107 --schema mixed.dbn --stream --select vots", status=2).err


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


@pytest.mark.parametrize("ending", ["hang up", "interrupt"])
def test_a_serial_device_with_frames_split_at_every_boundary(ending):
    line, device = pty.openpty()
    before = termios.tcgetattr(device)
    command = [sys.executable, "-m", "binschema", "decode", os.ttyname(device), *STREAM.split(), "--resync"]
    # A shell that runs the tests in the background would have the child ignore Ctrl-C.
    heed = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=heed) as process:
        try:
            wait_until(lambda: not termios.tcgetattr(device)[3] & termios.ICANON)
            for split in range(len(FRAME)):
                os.write(line, b"\xaa\xf0" * (split == 5) + FRAME[:split])
                time.sleep(0.01)
                os.write(line, FRAME[split:])
                assert select.select([process.stdout], [], [], 60)[0]
                assert bodies(process.stdout.readline()) == [BODY]
            assert not select.select([line], [], [], 0)[0], "the device was echoed to"
            if ending == "interrupt":
                time.sleep(0.05)
                process.send_signal(signal.SIGINT)
                assert process.wait(60) == 130
                assert termios.tcgetattr(device) == before
        finally:
            os.close(line)
            os.close(device)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130 if ending == "interrupt" else 0, b"")
    assert err.count(b"\n") == 1 and b"skipped 2 bytes at offset 85" in err


@pytest.mark.parametrize("output", [["-o", "out.jsonl"], []])
def test_a_killed_capture_keeps_its_frames_and_restores_the_device(output):
    line, device = pty.openpty()
    before = termios.tcgetattr(device)
    command = [sys.executable, "-m", "binschema", "decode", os.ttyname(device), *STREAM.split(), "--resync", *output]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            wait_until(lambda: not termios.tcgetattr(device)[3] & termios.ICANON)
            os.write(line, FRAME + b"\0" + FRAME)
            assert b"skipped 1 byte" in process.stderr.readline()
            process.terminate()
            assert process.wait(60) == 143
            assert termios.tcgetattr(device) == before
        finally:
            os.close(line)
            os.close(device)
        if output:
            assert bodies(Path("out.jsonl").read_text()) == [BODY] * 2

"""A runaway schema or file is refused, in every language that can express it, and a limit can be raised."""

import json
import subprocess
import sys
import zlib
from pathlib import Path

import pytest

import binschema
from binschema.cli.dispatch import run

ONES = b"\xff" * 8
ENCODE = None
TERABYTE = 1 << 40
BRACKETS = "(" * 50_000 + "1" + ")" * 50_000
EMBOSS = '[$default byte_order: "BigEndian"]\nstruct Top:\n'
SHORT = "this needs"
SLOW_PATTERN = '[1]<string>(regex_pattern="(a|aa)+b?(?<!a)")'


def chain(line, count=40):
    return "".join(line.format(this=index + 1, last=index) for index in range(count))


def bomb():
    """Four gigabytes of zeros. After a full flush each megabyte compresses to the same bytes."""
    packer = zlib.compressobj()
    first, other = (packer.compress(bytes(1 << 20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return first + other * 4095


# By extension and name: the schema, its data, and the limit or the words of the cause.
RUNAWAYS = {
    "dbn": {
        "count": ("struct s { n: u64; a: [u32; n]; }", ONES, SHORT),
        "empty-count": ("struct none {} struct s { n: u64; a: [none; n]; }", ONES, "turns"),
        "power": (f"struct s {{ a0: u64; {chain('let a{this} = a{last} * a{last};')} }}", ONES, "integer_bits"),
        "padding": (f"struct s {{ a: u8 @size({TERABYTE}); }}", ENCODE, "output_size"),
        "text": (f"struct s {{ a: str({TERABYTE}); }}", ENCODE, "fill_size"),
        "copy": ("struct s { a: [u8; 3 << 30]; b: u32 = @crc32(@bytes(a)); }", ENCODE, "memory"),
        "brackets": (f"struct s {{ a: u8 = {BRACKETS}; }}", ENCODE, "schema_depth"),
        "recursion": ("struct main { a: u8; if a == 0 { b: main; } }", ENCODE, "data_depth"),
        "doubling": ("struct a0 {}" + chain("struct a{this} {{ x: a{last}; y: a{last}; }}"), ONES, "turns"),
        "doubling-out": ("struct a0 {}" + chain("struct a{this} {{ x: a{last}; y: a{last}; }}"), ENCODE, "turns"),
        "forever": ("struct none {} struct s { a: [none] @until(false); }", ONES, "turns"),
        "cycle": ('import "cycle.dbn" as again; struct s {}', ENCODE, "cycle.dbn -> cycle.dbn"),
        "bomb": ('struct s { a: [u8] @codec("zlib"); }', bomb, "decompressed_size"),
    },
    "emb": {
        "count": (EMBOSS + "  0 [+8] UInt n\n  8 [+n] UInt:8[] a\n", ONES, SHORT),
        "power": (EMBOSS + "  0 [+8] UInt a0\n" + chain("  let a{this} = a{last} * a{last}\n"), ONES, "integer_bits"),
        "padding": (EMBOSS + f"  {TERABYTE} [+1] UInt a\n", ENCODE, "output_size"),
        "brackets": (EMBOSS + f"  let a = {BRACKETS}\n", ENCODE, "schema_depth"),
        "recursion": (EMBOSS + "  0 [+1] UInt n\n  if n > 0:\n    0 [+n-254] Top a\n", ONES, "data_depth"),
        "cycle": ('import "cycle.emb" as again\n', ENCODE, "cycle.emb -> cycle.emb"),
    },
    "bh": {
        "count": ("transform main = struct { .n <- uint64le; .a <- repeat(.n) { uint8 }; };", ONES, SHORT),
        "empty-count": ("transform main = struct { .n <- uint64le; .a <- repeat(.n) { (1) }; };", ONES, "turns"),
        "power": ("transform f(n) = f(n * n); transform main = f(9);", ONES, "integer_bits"),
        "string": ("transform f(n) = f(n ++ n); transform main = f(in);", ONES, "string_size"),
        "padding": (f"transform main = struct {{ .a <- known_length({TERABYTE}); }};", ENCODE, "output_size"),
        "brackets": (f"transform main = {BRACKETS};", ONES, "schema_depth"),
        "recursion": ("transform main = main;", ONES, "data_depth"),
        "doubling": (
            "transform f(n) = struct { if (n > 0) { .a <- f(n - 1); .b <- f(n - 1); } }; transform main = f(90);",
            ONES,
            "turns",
        ),
        "forever": ("transform main = do { (1) } while (true);", ONES, "turns"),
    },
    "nt": {
        "count": ("[ICITTE & 1 : 8] * {2 ** 64}", ENCODE, "turns"),
        "power": ("[9 ** 9 ** 9 : 8]", ENCODE, "integer_bits"),
        "string": (f"u8{{'a' * {TERABYTE}}}", ENCODE, "string_size"),
        "padding": (f"+{TERABYTE}", ENCODE, "output_size"),
        "brackets": (f"[{BRACKETS} : 8]", ENCODE, "schema_depth"),
        "groups": ("(" * 50_000 + "00" + ")" * 50_000, ENCODE, "schema_depth"),
        "recursion": ("!macro again() m:again() !end m:again()", ENCODE, "no macro `again` is defined before"),
        "work": ("!repeat 1000000 {a = len(reversed('a' * 900000))} !end", ENCODE, "turns"),
        "bomb": ("!transform gzip 00 * 3000000000 !end", ENCODE, "fill_size"),
    },
    "ffdl": {
        "count": ("[1]<uint64; :n> [n]<int>", ONES, SHORT),
        "power": ("[9 ** 9 ** 9]<byte>", ONES, "integer_bits"),
        "padding": (f"[{TERABYTE}]<byte>", ENCODE, "output_size"),
        "brackets": (f"x = {BRACKETS};", ONES, "schema_depth"),
        "recursion": ("fun f(n) { return f(n + 1); } f(0);", ONES, "data_depth"),
        "forever": ("while (1) { }", ONES, "turns"),
        "forever-out": ("while (1) { goto (0) { [1]<byte> } }", ENCODE, "turns"),
        "work": ("big = [1] * 1000000; while (1) { sum(big); }", ONES, "turns"),
        "hoard": ('a = "a" * 9000000; b = []; while (1) { b.append(a[1:].lower()); }', ONES, "turns"),
        "cycle": ("import cycle;", ONES, "cycle.ffdl -> cycle.ffdl"),
        "pattern": (SLOW_PATTERN, b"a" * 60, "regex_milliseconds"),
    },
}
# The API meets the default limits. The command has lower ones, where reaching the default takes a second.
LOWER = ["--limit", "turns=50000", "--limit", "regex_milliseconds=20", "--limit", "decompressed_size=1000000"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
@pytest.mark.parametrize("extension", RUNAWAYS)
def test_runaways_are_refused_within_two_gigabytes(extension, tmp_path):
    jobs = []
    for name, (text, data, _) in RUNAWAYS[extension].items():
        (tmp_path / f"{name}.{extension}").write_text(text)
        if data:
            (tmp_path / f"{name}.bin").write_bytes(data() if callable(data) else data)
        jobs.append([f"{name}.{extension}", data and f"{name}.bin", LOWER])
    command = [sys.executable, Path(__file__).with_name("capped.py")]
    done = subprocess.run(command, input=json.dumps(jobs), cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    for (name, (*_, cause)), line in zip(RUNAWAYS[extension].items(), done.stdout.splitlines(), strict=True):
        wanted = f"{cause}=N" if cause in binschema.Limits._fields else cause
        for message in json.loads(line):
            assert wanted in message and len(message) < 10_000, name
    assert not (tmp_path / "out.bin").exists()


# For each limit: a schema, its data, a value that is too low and one that is enough.
RAISED = {
    "output_size": ("a.dbn", "struct s { a: [u8; 100]; }", ENCODE, 99, 100),
    "fill_size": ("a.dbn", "struct s { a: str(100); }", ENCODE, 99, 100),
    "decompressed_size": ("a.dbn", 'struct s { a: [u8] @codec("zlib"); }', zlib.compress(bytes(100)), 99, 100),
    "schema_depth": ("a.emb", EMBOSS + f"  0 [+{'(' * 500}1{')' * 500}] UInt a\n", ENCODE, 64, 2000),
    "data_depth": ("a.dbn", "struct main { a: u8; if a { b: main; } }", b"\1" * 2000 + b"\0", 1000, 2001),
    "turns": ("a.ffdl", "i = 0; while (i < 100) { i++; }", ONES, 99, 200),
    "integer_bits": ("a.nt", "[2 ** 70000 % 7 : 8]", ENCODE, 65536, 70001),
    "string_size": ("a.nt", "u8{'a' * 100}", ENCODE, 99, 100),
    "regex_milliseconds": ("a.ffdl", '[1]<string>(regex_pattern="(a|aa)+b(?<!a)|a*")', b"a" * 24, 1, 100_000),
    "frame_size": ("a.dbn", "struct s { a: [u8; 100]; }", bytes(100), 99, 100),
}


@pytest.mark.parametrize("limit", binschema.Limits._fields)
def test_a_limit_can_be_raised(limit, tmp_path, monkeypatch, capfd):
    name, text, data, low, enough = RAISED[limit]
    monkeypatch.chdir(tmp_path)
    Path(name).write_text(text)

    def through_api(value):
        schema = binschema.load(name, limits=binschema.Limits(**{limit: value}))
        if limit == "frame_size":
            return schema.reader().feed(data)
        return schema.decode(data) if data else schema.encode()

    with pytest.raises(binschema.Error, match=f"limit {limit} of {low};"):
        through_api(low)
    through_api(enough)

    command = ["decode", f"hex:{data.hex()}", "--schema", name] if data else ["encode", name]
    command += ["--stream"] * (limit == "frame_size")
    assert run([*command, "-o", "out", "--limit", f"{limit}={low}"]) in (1, 2)
    assert f"limit {limit} of {low};" in capfd.readouterr().err
    assert run([*command, "-o", "out", "--limit", f"{limit}={enough}"]) == 0


@pytest.mark.parametrize("output", ["out.hex", "out.c"])
def test_text_that_is_built_in_memory_is_bounded_too(output, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("a.nt").write_text("00 * 3000000000")
    assert run(["encode", "a.nt", "-o", output, "--limit", "fill_size=1000000"]) == 1
    assert "--limit fill_size=N" in capfd.readouterr().err


def test_calls_that_the_data_accounts_for_are_free():
    text = "struct node { more: u8; if more { left: node; right: node; } } struct main { trees: [node]; }"
    schema, data = binschema.loads(text, limits=binschema.Limits(turns=10)), b"\1\0\0" * 100
    assert schema.encode(schema.decode(data)) == data


def test_searching_on_through_a_long_text_costs_only_its_length():
    text = (
        'a = ("x" * 999 + ",") * 1000; at = 0; while (at < len(a)) { at = a.find(",", at) + 1; } [at // 500000]<byte>'
    )
    assert binschema.loads(text, "ffdl", limits=binschema.Limits(turns=5000)).encode() == bytes(2)

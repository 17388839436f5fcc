"""Runs each page of README.md and docs/: its fenced blocks, in order, in a folder with a copy of schemas/.

- A block with `title="name.ext"` is written to that file.
- `python` blocks are executed in one namespace.
- In a `console` block, the `$` lines are run by one bash. Each one's output, with its standard error, must
  be the lines below it, where `...` alone stands for any lines. One that fails must show why, or be
  followed by `echo $?`.
- Other blocks are not run.
"""

import re
import shutil
import subprocess
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^(?P<fence> *(?:`{3,}|~{3,}))(?P<info>[^\n`]*)\n(?P<body>.*?)^(?P=fence) *$", re.M | re.S)
COMMAND = re.compile(r"^\$ (?P<line>(?:.*\\\n)*.*)\n(?P<output>(?:(?!\$ ).*\n)*)", re.M)
OUTSIDE_TOOLS = (
    "cc",
    "cmake",
    "dfu-suffix",
    "fdtget",
    "gcc",
    "git",
    "make",
    "mkimage",
    "objcopy",
    "openssl",
    "sgdisk",
    "srec_cat",
    "unpack_bootimg",
)
# It follows each command, to part their outputs, and leaves `$?` as it was.
SEPARATOR = "\n__status=$?; printf '\\036%d\\036' $__status; (exit $__status)\n"


def blocks(text):
    for block in FENCE.finditer(text):
        yield text.count("\n", 0, block.start("body")), block["info"].strip(), textwrap.dedent(block["body"])


def is_run(info):
    return "title=" not in info and info.partition(" ")[0] in ("python", "console")


def run_page(text, name):
    """Run a page in the current folder."""
    namespace = {"__name__": "__main__"}
    for line, info, body in blocks(text):
        if title := re.search(r'title="([^"]+)"', info):
            Path(title[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(title[1]).write_text(body, "utf-8")
        elif info.startswith("python"):
            exec(compile("\n" * line + body, name, "exec", dont_inherit=True), namespace)
        elif info.startswith("console"):
            run_console(body, f"{name}:{line}")


def run_console(body, place):
    assert body.startswith("$ "), f"{place}: a console block starts with a command"
    commands = list(COMMAND.finditer(body))
    script = "".join(command["line"] + SEPARATOR for command in commands)
    done = subprocess.run(
        ["bash", "-c", script],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=120,
    )
    *parts, rest = done.stdout.decode("utf-8", "replace").split("\x1e")
    assert len(parts) == 2 * len(commands), f"{place}: bash stopped early: {rest}"
    following = [command["line"] for command in commands[1:]] + [""]
    for command, output, status, after in zip(commands, parts[::2], parts[1::2], following, strict=True):
        for tool in OUTSIDE_TOOLS:
            if re.search(rf"\b{tool}: (command )?not found", output):
                pytest.skip(f"{tool} is not installed")
        what = f"{place}: `{command['line']}` ended with status {status} and printed:\n{output}"
        assert matches(command["output"], output), f"{what}\nbut the page has:\n{command['output']}"
        assert status == "0" or command["output"].strip(". \n") or after == "echo $?", what


def matches(expected, output):
    lines = [line.rstrip() for line in expected.rstrip().splitlines()]
    pattern = "".join(r"(?:.*\n)*?" if line.strip() == "..." else re.escape(line) + r"\n" for line in lines)
    return re.fullmatch(pattern, "".join(line.rstrip() + "\n" for line in output.rstrip().splitlines()))


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "schemas", tmp_path / "schemas")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(is_run(info) for _, info, _ in blocks(page.read_text("utf-8")))],
    ids=name_of,
)
def test_the_examples_run(page):
    run_page(page.read_text("utf-8"), str(page))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text("utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize(
    "page",
    [
        "```console\n$ echo one\ntwo\n```\n",
        "```console\n$ echo one\n```\n",
        "```console\n$ false\n```\n",
        "```console\n$ seq 3\n1\n...\n2\n```\n",
        "```python\nassert 1 == 2\n```\n",
    ],
)
def test_a_stale_example_fails(page):
    with pytest.raises(AssertionError):
        run_page(page, "page.md")

from pathlib import Path

from binschema.base.source import Source, Span
from binschema.cli import messages
from binschema.errors import DecodeError, SchemaError


def shown(capsys, failure, file=""):
    messages.error(failure, file)
    return capsys.readouterr().err.splitlines()


def test_a_schema_error_has_its_place_its_line_and_a_caret(cli):
    Path("bad.dbn").write_text("struct s {\n    a: u8 = missing;\n}\n")
    first, *rest = cli("encode bad.dbn", status=2).err.splitlines()
    assert first.startswith("bad.dbn:2:13: error: ")
    assert rest == ["   2 |     a: u8 = missing;", "     |             ^^^^^^^"]


def test_the_caret_allows_for_tabs_wide_and_control_characters(capsys):
    span = Span(Source("\t漢\x1b bad\n", "f"), 4, 7)
    assert shown(capsys, SchemaError("no", None, span)) == [
        "f:1:5: error: no",
        "   1 |     漢\\x1b bad",
        "     |            ^^^",
    ]


def test_a_long_line_is_cut_around_the_caret(capsys):
    _, line, caret = shown(capsys, SchemaError("no", None, Span(Source("(" * 5000 + "!" + ")" * 5000), 5000, 5001)))
    assert len(line) < 120
    assert line[caret.index("^")] == "!"


def test_a_data_error_has_its_path_and_offset(capsys):
    failure = DecodeError("short\nby \x07", "E03006", path="a[1]", offset=16)
    assert shown(capsys, failure, "x\n.bin") == [
        "x\\n.bin: error: a[1] at offset 16 (0x10): short [E03006]",
        "  by \\x07",
    ]


def test_long_work_shows_progress_on_a_terminal_and_then_erases_it(terminal):
    Path("slow.py").write_text(
        "import time\n"
        "from binschema.cli import progress\n"
        "with progress.showing('working'):\n"
        "    progress.step('the second', 1, 2)\n"
        "    while not progress._line.drawn:\n"
        "        time.sleep(0.01)\n"
    )
    *_, drawn, blank, rest = terminal("python slow.py").split("\r")
    assert drawn.endswith("[##########          ] 1/2  the second")
    assert (blank, rest) == (" " * len(drawn), "")

import shlex
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import binschema.version
from binschema.cli import dispatch, typer_app


def as_typer_reads(name, words):
    found = []
    typer_app.run([name, *words], {name: dispatch.command(name)}, lambda _, given: found.append(given) or 0)
    return found


@settings(max_examples=150)
@given(st.sampled_from(dispatch.COMMANDS), st.data())
def test_a_plain_call_means_what_typer_would_make_of_it(name, data):
    options = dispatch.command(name).OPTIONS
    flags = st.sampled_from([flag for option in options for flag in option.flags])
    values = st.sampled_from(["a", "", "-", "--", "-x", "a=b", "--help", "--strict"])
    phrases = st.one_of(
        st.tuples(flags, values),
        st.tuples(flags),
        st.tuples(values),
        st.builds(lambda f, v: (f"{f}={v}",), flags, values),
    )
    words = ["file", *(word for phrase in data.draw(st.lists(phrases, max_size=4)) for word in phrase)]
    if (plain := dispatch.match_plain(options, words)) is not None:
        assert as_typer_reads(name, words) == [plain]


@pytest.mark.parametrize("name", dispatch.COMMANDS)
def test_help_has_examples_that_are_valid_calls(cli, name):
    text = cli(f"{name} --help").out
    for example in dispatch.command(name).EXAMPLES:
        assert example in text
        _, chosen, *words = shlex.split(example.partition(" > ")[0])
        assert dispatch.match_plain(dispatch.command(chosen).OPTIONS, words) is not None


def test_other_spellings_go_through_typer(cli):
    assert cli("encode -o- --format=HEX --set=size=0 -- blob.dbn").out == "0000000000000000\n"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("frobnicate", "No such command"),
        ("encode", "which SCHEMA"),
        ("encode blob.dbn --formt hex", "--format"),
        ("encode blob.dbn --format xml", "--format takes bin, hex"),
        ("encode blob.dbn --values a.json --values b.json", "more than once"),
        ("encode blob.dbn --set body", "takes PATH=VALUE"),
        ("encode blob.dbn --set body[=1", "is not a path"),
        ("encode blob.dbn --section body=app.bin --section body=app.bin", "given twice"),
        ("encode blob.dbn --section body=none.bin", "cannot read none.bin"),
        ("encode blob.dbn --section body=- --values -", "standard input"),
        ("encode blob.dbn --gap-fill 256", "takes a byte"),
        ("encode blob.dbn --range 5:5", "START below END"),
        ("encode none.dbn", "none.dbn"),
        ("decode app.bin", "--schema"),
        ("decode . --schema blob.dbn", "Is a directory"),
        ("decode app.bin --schema blob.dbn --at -1", "not negative"),
        ("export blob.dbn", "--to"),
    ],
)
def test_a_wrong_call_has_status_2_and_names_the_cause(cli, line, cause):
    result = cli(line, status=2)
    assert (result.data, cause in result.err) == (b"", True), result.err


def test_version_as_a_module(shell):
    assert shell(f"'{sys.executable}' -m binschema --version").out == f"binschema {binschema.version.__version__}\n"


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("ins", "inspect"), ("decode --sch", "--schema"), ("decode f --format ya", "yaml"), ("encode uim", "uimage")],
)
def test_shell_completion(shell, typed, offered):
    variables = f"_BINSCHEMA_COMPLETE=complete_bash COMP_WORDS='binschema {typed}' COMP_CWORD={len(typed.split())}"
    assert shell(f"{variables} binschema").out.split() == [offered]


@pytest.mark.parametrize(
    ("line", "language"),
    [("encode record.dbn --set mode=ON", "delbin"), ("decode hex:01000000 --schema packet.emb", "emboss")],
)
def test_the_main_jobs_import_only_what_they_use(shell, line, language):
    log = shell(f"PYTHONVERBOSE=1 binschema {line}").err
    imported = {entry.split("'")[1] for entry in log.splitlines() if entry.startswith("import '")}
    assert not imported & {"pydantic", "construct", "rich", "yaml", "typer", "bincopy", "dataclasses"}
    assert {name.split(".")[2] for name in imported if name.startswith("binschema.languages.")} == {language}


@pytest.mark.parametrize("name", dispatch.COMMANDS)
def test_both_parsers_agree_on_every_option(name):
    options = dispatch.command(name).OPTIONS
    for option in options:
        needed = [other for other in options if other is not option and (other.required or not other.flags)]
        base = [word for other in needed for word in (*other.flags[:1], "x")]
        for flag in option.flags:
            spellings = [[flag, "v"], *[[f"{flag}=v"]] * flag.startswith("--")] if option.metavar else [[flag]]
            for words in spellings:
                words = base + words * (1 + option.repeats)
                plain = dispatch.match_plain(options, words)
                assert plain is not None and option in plain, words
                (typed,) = as_typer_reads(name, words)
                assert typed.keys() == plain.keys()
                assert all(typed[each] == plain[each] for each in plain if each.metavar), words

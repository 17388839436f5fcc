"""Declares every argument and option once. A command lists those that it takes, and reads them from a `Args`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, Self, overload

from binschema.errors import Code, Error, suggestion
from binschema.limits import Limits

LANGUAGES = ("delbin", "emboss", "bithenge", "normand", "ffdl", "kaitai")
IMAGE_FORMATS = ("ihex", "srec", "ti-txt")


class UsageError(Error):
    """The command was called wrongly."""


class Option[T]:
    """An option, or an argument if it has no `flags`. One with no `metavar` is a switch.

    `parse` converts one occurrence, and raises `ValueError` with what it expected. One whose default is a
    tuple may be repeated.
    """

    def __init__(
        self,
        flags: str,
        metavar: str,
        text: str,
        default: T,
        parse: Callable[[str], Any] = str,
        *,
        choices: tuple[str, ...] = (),
        required: bool = False,
    ) -> None:
        self.flags = flags.split()
        self.metavar = metavar
        self.text = text
        self.default = default
        self.parse = parse
        self.choices = choices
        self.required = required
        self.repeats = isinstance(default, tuple)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, call: None, owner: type) -> Self: ...
    @overload
    def __get__(self, call: Args, owner: type) -> T: ...
    def __get__(self, call: Args | None, owner: type) -> Self | T:
        return self if call is None else self.default

    def value(self, texts: Sequence[str]) -> Any:
        """The value for the texts that were given for it."""
        label = self.flags[-1] if self.flags else self.metavar
        if not self.repeats and len(set(texts)) > 1:
            raise UsageError(f"{label} is given more than once")
        values = []
        for text in texts:
            try:
                values.append(self.parse(_choice(text, self.choices) if self.choices else text))
            except ValueError as failure:
                raise UsageError(f"{label} takes {failure}, not `{text}`", Code.BAD_ARGUMENT) from None
        return tuple(values) if self.repeats else values[0]


def _choice(text: str, choices: Sequence[str]) -> str:
    if text.lower() not in choices:
        raise ValueError(f"{', '.join(choices[:-1])} or {choices[-1]}")
    return text.lower()


def _integer(text: str) -> int:
    try:
        return int(text, 10 if text.strip().lstrip("+-").isdigit() else 0)
    except ValueError:
        raise ValueError("an integer") from None


def _normand_integer(text: str) -> int:
    """Normand also marks a base with a last letter: `10h`, `17q`, `101b`."""
    if base := {"h": 16, "o": 8, "q": 8, "b": 2}.get(text[-1:].lower()):
        with suppress(ValueError):
            return int(text[:-1], base)
    return _integer(text)


def number(text: str, integer: Callable[[str], int] = _integer) -> int | float:
    """An integer in any of Python's bases, or a float."""
    for convert in (integer, float):
        try:
            return convert(text)
        except ValueError:
            continue
    raise ValueError("a number")


def natural(text: str) -> int:
    if (value := _integer(text)) < 0:
        raise ValueError("an integer that is not negative")
    return value


def address(text: str) -> int:
    """Digits with a leading zero, as in 08000000, are hex that has lost its 0x more often than they are decimal."""
    value, digits = natural(text), text.strip()
    if digits.isdigit() and digits.startswith("0") and value > 9:
        raise ValueError(f"hex with 0x, as in 0x{digits}, or decimal without a leading zero")
    return value


def _positive(text: str) -> int:
    if (value := _integer(text)) < 1:
        raise ValueError("a positive integer")
    return value


def _gap_fill(text: str) -> int | Literal["segment"]:
    if text.lower() == "segment":
        return "segment"
    with suppress(ValueError):
        if 0 <= (value := _integer(text)) <= 0xFF:
            return value
    raise ValueError("a byte, from 0 to 0xFF, or `segment`")


def _range(text: str) -> tuple[int, int]:
    start, colon, end = text.replace("..", ":").partition(":")
    if not (colon and start and end and address(start) < address(end)):
        raise ValueError("START:END, with START below END")
    return address(start), address(end)


def _named[T](parse: Callable[[str], T], form: str = "NAME=VALUE") -> Callable[[str], tuple[str, T]]:
    def pair(text: str) -> tuple[str, T]:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise ValueError(form)
        return name.strip(), parse(value)

    return pair


def _variable(text: str) -> tuple[str, str | None]:
    return _named(str)(text) if "=" in text else (text, None)


def _input_format(text: str) -> tuple[str, str]:
    name, _, format = text.rpartition("=")
    return name, _choice(format, ("bin", *IMAGE_FORMATS, "elf"))


def _limit(text: str) -> tuple[str, int]:
    name, amount = _named(natural, "NAME=N")(text)
    if (name := name.replace("-", "_")) not in Limits._fields:
        hint = suggestion(name, Limits._fields) or f"; the limits are {', '.join(Limits._fields)}"
        raise UsageError(f"there is no limit `{name}`{hint}", Code.BAD_ARGUMENT)
    return name, amount


_Text = Option[str | None]
_Number = Option[int | None]
_Texts = Option[tuple[str, ...]]
_Pairs = Option[tuple[tuple[str, str], ...]]
_Numbers = Option[tuple[tuple[str, int], ...]]
_SCHEMA = "A schema file, a shipped schema's name, or - for standard input."
_FILE = "A file, - for standard input, or hex:0011ff."


class Args:
    """What one command was given. An attribute is an `Option` on the class, and a value on an instance."""

    def __init__(self, given: Mapping[Option[Any], Sequence[str]]) -> None:
        vars(self).update({option.name: option.value(texts) for option, texts in given.items()})

    def gave(self, *options: Option[Any]) -> str | None:
        """The flag of the first of `options` that was given."""
        return next((option.flags[-1] for option in options if option.name in vars(self)), None)

    def assume[T](self, option: Option[T], value: T) -> None:
        """Go on as if `option` had been given this value."""
        vars(self)[option.name] = value

    file = Option("", "FILE", _FILE, "", required=True)
    files: _Texts = Option("", "FILE...", _FILE, (), required=True)
    pair: _Texts = Option("", "OLD NEW", _FILE, (), required=True)
    samples: _Texts = Option("", "[FILE]...", _FILE, ())
    parts: _Texts = Option("", "FILE[@ADDRESS]...", "A file, and the address to put it at.", (), required=True)
    source: _Text = Option("", "SCHEMA", _SCHEMA, None)
    sources: _Texts = Option("", "SCHEMA...", _SCHEMA, (), required=True)

    schema: _Text = Option("--schema", "SCHEMA", _SCHEMA, None)
    type: _Text = Option("--type", "NAME", "The type to use as the root.", None)
    language: _Text = Option("--language", "LANGUAGE", "Overrides the extension", None, choices=LANGUAGES)
    import_dirs: _Texts = Option("-I --import-dir", "DIR", "Where else to look for imports.", ())
    limits: _Numbers = Option("--limit", "NAME=N", f"Change one of {', '.join(Limits._fields)}.", (), _limit)
    strict = Option("--strict", "", "Warnings and skipped checks fail.", False, bool)
    verbose = Option("--verbose", "", "Say more, such as every check.", False, bool)

    args: _Pairs = Option("--arg", "NAME=VALUE", "A parameter of the root.", (), _named(str))
    env: Option[tuple[tuple[str, str | None], ...]] = Option(
        "--env", "NAME[=VALUE]", "A variable; a bare NAME takes it from the process.", (), _variable
    )
    env_files: _Texts = Option("--env-file", "FILE", "Variables, as NAME=VALUE lines.", ())
    sections: _Pairs = Option("--section", "NAME=FILE", "Bytes that the schema names.", (), _named(str, "NAME=FILE"))
    keys: _Texts = Option("--key", "NAME=FILE", "A key that the schema names, as PEM, DER or raw bytes.", ())
    passphrases: _Texts = Option(
        "--passphrase-env", "[NAME=]VARIABLE", "Take a key's passphrase from this variable, not from a prompt.", ()
    )
    payload: _Text = Option("--payload", "NAME", "The section that follows the struct in the file.", None)
    at = Option("--at", "OFFSET", "Where the struct starts in the file.", 0, natural)
    exact = Option("--exact", "", "Refuse bytes after the end of the struct.", False, bool)

    input_formats: _Pairs = Option(
        "--input-format",
        "[NAME=]FORMAT",
        "Read a file as bin, ihex, srec, ti-txt or elf, whatever its extension. NAME is a section, or a file to merge.",
        (),
        _input_format,
    )
    gap_fill: Option[int | Literal["segment"]] = Option(
        "--gap-fill",
        "BYTE|segment",
        "What gaps in a firmware file read as; 0xFF by default. `segment` keeps the padding inside ELF segments.",
        0xFF,
        _gap_fill,
    )
    word = Option(
        "--word-size",
        "BITS",
        "The bits at each address of a firmware file",
        1,
        lambda bits: int(bits) // 8,
        choices=("8", "16", "32"),
    )
    """The same in bytes."""
    window: Option[tuple[int, int] | None] = Option(
        "--range", "START:END", "Read only these addresses of a firmware file.", None, _range
    )

    offset: _Number = Option("--offset", "OFFSET", "Normand: the initial offset.", None, natural)
    byte_order: _Text = Option(
        "-b --byte-order", "ORDER", "Normand: the initial byte order", None, choices=("be", "le")
    )
    numbers: Option[tuple[tuple[str, float], ...]] = Option(
        "-v --var",
        "NAME=NUMBER",
        "Normand: a numeric variable.",
        (),
        _named(lambda text: number(text, _normand_integer)),
    )
    strings: _Pairs = Option("-s --var-str", "NAME=TEXT", "Normand: a string variable.", (), _named(str))
    labels: _Numbers = Option("-l --label", "NAME=OFFSET", "Normand: an initial label.", (), _named(_normand_integer))

    values: _Text = Option("--values", "FILE", "Values, as JSON, YAML, TOML or Emboss text.", None)
    notation: _Text = Option(
        "--values-format", "FORMAT", "Read the values as", None, choices=("json", "yaml", "toml", "emboss")
    )
    settings: _Pairs = Option(
        "--set", "PATH=VALUE", "One value; PATH=@FILE takes a file's bytes.", (), _named(str, "PATH=VALUE")
    )
    keep = Option("--keep", "", "Write given values as they are, computed fields too.", False, bool)

    output: _Text = Option("-o --output", "FILE", "Write here, not to standard output.", None)
    in_place = Option("--in-place", "", "Replace FILE.", False, bool)
    byte_format: _Text = Option(
        "--format", "FORMAT", "Write the bytes as", None, choices=("bin", "hex", "dump", "c", *IMAGE_FORMATS, "elf")
    )
    base: _Number = Option("--base", "ADDRESS", "The address of the first byte in ihex, srec or ti-txt.", None, address)

    value_format: _Text = Option(
        "--format",
        "FORMAT",
        "Write the values as",
        None,
        choices=("tree", "json", "jsonl", "csv", "yaml", "emboss", "bithenge", "normand"),
    )
    select: _Text = Option("--select", "PATH", "Write only this part, such as tlvs[2].value.", None)
    stream = Option("--stream", "", "Read one frame after another, and write a JSON line as each arrives.", False, bool)
    resync = Option("--resync", "", "With --stream: skip noise up to the next frame that verifies.", False, bool)
    no_verify = Option("--no-verify", "", "Do not check computed fields and constraints.", False, bool)
    picture_format: _Text = Option("--format", "FORMAT", "Write the picture as", None, choices=("text", "html"))
    report_format: _Text = Option("--format", "FORMAT", "Write the result as", None, choices=("text", "json"))
    unfold = Option("--all", "", "Do not fold long byte strings and arrays.", False, bool)

    manifest: _Text = Option("--manifest", "FILE", "The list to run; binschema.toml by default.", None)
    junit: _Text = Option("--junit", "FILE", "Write a JUnit XML report.", None)
    random: _Number = Option("--random", "N", "Try N random values made from the schema.", None, _positive)
    seed = Option("--seed", "SEED", "The seed for --random; 0 by default.", 0, _integer)

    target = Option(
        "--to",
        "FORMAT",
        "What to write",
        "",
        choices=("c", "c-codec", "json-schema", "markdown", "python"),
        required=True,
    )
    prefix: _Text = Option(
        "--prefix", "NAME", "What the names in a C codec start with; the root's name by default.", None
    )


Options = tuple[Option[Any], ...]

LOADING: Options = (Args.type, Args.language, Args.import_dirs, Args.limits, Args.strict, Args.verbose)
FIRMWARE: Options = (Args.input_formats, Args.gap_fill, Args.window, Args.word)
RUNNING: Options = (Args.args, Args.env, Args.env_files, Args.sections, Args.keys, Args.passphrases, Args.payload)
READING: Options = (Args.at, Args.exact, *RUNNING, *FIRMWARE, *LOADING)
NORMAND: Options = (Args.offset, Args.byte_order, Args.numbers, Args.strings, Args.labels)

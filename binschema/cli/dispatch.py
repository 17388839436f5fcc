"""Finds the command and its options in a command line, runs it, and gives the exit status.

Importing typer takes as long as packing an image. So a plain call is matched to its command's options here,
and typer gets everything else: help, completion, unusual spellings and every mistake.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, Protocol, cast

from binschema.base.audience import command_line
from binschema.cli import messages
from binschema.cli.call import Args, Option, Options
from binschema.errors import Code, Error, SchemaWarning

COMMANDS = (
    "encode",
    "decode",
    "verify",
    "roundtrip",
    "patch",
    "merge",
    "inspect",
    "diff",
    "identify",
    "check",
    "export",
    "schemas",
)

type Given = dict[Option[Any], list[str]]


class Command(Protocol):
    """A module of `commands`. `HELP` is a summary line and more; `EXAMPLES` are whole command lines."""

    HELP: str
    EXAMPLES: tuple[str, ...]
    OPTIONS: Options

    def run(self, call: Args) -> int:
        """Do the work and return the exit status, or raise `Error`."""


def command(name: str) -> Command:
    return cast(Command, import_module(f"binschema.cli.commands.{name}"))


def run(words: Sequence[str]) -> int:
    """Run `binschema` with these arguments."""
    if words and words[0] in COMMANDS:
        chosen = command(words[0])
        if (given := match_plain(chosen.OPTIONS, words[1:])) is not None:
            return execute(chosen, given)
    from binschema.cli import typer_app

    return typer_app.run(words, {name: command(name) for name in COMMANDS}, execute)


def match_plain(options: Options, words: Sequence[str]) -> Given | None:
    """What `words` give each option, as typer would find; None unless they are a plain, complete call."""
    flags = {flag: option for option in options for flag in option.flags}
    argument = next((option for option in options if not option.flags), None)
    given: Given = {}
    rest = iter(words)
    for word in rest:
        value: str | None
        flag, equals, value = word.partition("=") if word.startswith("--") else (word, "", "")
        option = flags.get(flag)
        if word == "-" or not word.startswith("-"):
            option, value = argument, word
        elif option and not option.metavar:
            value = None if equals else word
        elif not equals:
            value = next(rest, None)
        if option is None or value is None or (option in given and not option.repeats):
            return None
        given.setdefault(option, []).append(value)
    return given if all(option in given for option in options if option.required) else None


def execute(chosen: Command, given: Given) -> int:
    """Run a command. Whatever goes wrong with its input or its files ends as a message and a status."""
    # Writers of trees take a few frames for each level of nesting that the limits allow.
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 5000))
    try:
        with command_line(), warnings.catch_warnings():
            warnings.simplefilter("always", SchemaWarning)
            warnings.showwarning = messages.collect_warnings()
            try:
                return chosen.run(Args(given))
            except Error as failure:
                return messages.error(failure)
            except MemoryError:
                return messages.error(Error("the data is too large for this machine's memory", Code.LIMIT))
            except RecursionError:
                return messages.error(Error("the data is nested too deeply", Code.LIMIT))
    except BrokenPipeError:
        return messages.CLOSED_PIPE

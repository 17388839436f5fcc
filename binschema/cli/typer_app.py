"""The commands as a typer application, which gives them help, usage errors and shell completion."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from binschema.cli.call import Args, Option
from binschema.version import __version__

if TYPE_CHECKING:
    from binschema.cli.dispatch import Command, Given

_HELP = """Describe a binary format once; generate, decode, verify and patch it.

Exit status: 0 fine, 1 the data or the values are wrong, 2 the call or the schema is wrong."""
_EXAMPLES = ("binschema encode header.dbn -o header.bin", "binschema decode blob.bin --schema fmt.emb")


def run(words: Sequence[str], commands: Mapping[str, Command], execute: Callable[[Command, Given], int]) -> int:
    """Have typer read `words`, and pass the command that they name to `execute`. Returns the exit status."""
    app = typer.Typer(
        help=_with_examples(_HELP, _EXAMPLES),
        no_args_is_help=True,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_top_level)
    for name, command in commands.items():
        text = _with_examples(command.HELP, command.EXAMPLES)
        app.command(name, help=text, short_help=text.partition("\n")[0])(_function(command, execute))
    try:
        typer.main.get_command(app).main(list(words), "binschema")
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"binschema {__version__}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


def _with_examples(text: str, examples: Sequence[str]) -> str:
    """A paragraph that starts with \\b is not filled again."""
    return "\n".join([text, "", "\b", "Examples:", *(f"  {example}" for example in examples)])


def _function(command: Command, execute: Callable[[Command, Given], int]) -> Callable[..., None]:
    """A function with a parameter for each option, which is how typer learns of them."""

    def function(**found: Any) -> None:
        given: Given = {}
        for option in command.OPTIONS:
            value = found[option.name]
            if isinstance(value, str):
                given[option] = [value]
            elif value:
                given[option] = option.flags[-1:] if value is True else list(value)
        raise typer.Exit(execute(command, given))

    parameters = [_parameter(option) for option in command.OPTIONS]
    vars(function)["__signature__"] = inspect.Signature(parameters)
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return function


def _parameter(option: Option[Any]) -> inspect.Parameter:
    text = f"{option.text}: {', '.join(option.choices)}." if option.choices else option.text
    details: dict[str, Any] = {"help": text, "show_default": False}
    kind: Any = bool
    if option.metavar:
        # Typer keeps the last of a repeated option without a word, so it is asked for them all.
        kind = list[str] if option.flags or option.repeats else str
        details |= {"metavar": option.metavar, "autocompletion": _completer(option)}
    default: Any = ... if option.required else None if option.metavar else False
    declared = typer.Option(default, *option.flags, **details) if option.flags else typer.Argument(default, **details)
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=declared, annotation=kind)


def _completer(option: Option[Any]) -> Callable[[str], list[str]]:
    """The shell completion for an option. Where it finds nothing, the shell offers file names."""

    def complete(incomplete: str) -> list[str]:
        words = list(option.choices)
        if option is Args.limits:
            from binschema.limits import Limits

            words = [f"{name}=" for name in Limits._fields]
        elif option in (Args.schema, Args.source, Args.sources):
            from glob import escape, glob

            from binschema.loader import shipped

            if words := [name for name in shipped() if name.startswith(incomplete)]:
                words += sorted(glob(escape(incomplete) + "*"))
        return [word for word in words if word.startswith(incomplete)]

    return complete

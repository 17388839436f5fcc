"""What the commands share: the schema, and the variables, sections and arguments that it is run with."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from binschema.cli import messages, progress
from binschema.cli.call import NORMAND, Args, UsageError, number
from binschema.cli.inputs import STANDARD_INPUT, InputFile, InputOpener
from binschema.errors import Code, EncodeError, Error, SchemaError, SchemaWarning, suggestion
from binschema.limits import Limits

if TYPE_CHECKING:
    from binschema.report import Report, Trace
    from binschema.schema import Schema


class Job(ExitStack):
    """One command's inputs, each read when it is first asked for. They last as long as its `with` block."""

    def __init__(self, call: Args) -> None:
        super().__init__()
        self.call = call
        self.limits = Limits(**dict(call.limits))
        self.inputs = InputOpener(call, self.limits, self)

    def load(self, name: str) -> Schema:
        """The schema in a file, of a shipped name or on standard input, with the root that `--type` names."""
        from binschema.loader import load, loads

        call = self.call
        options: dict[str, Any] = {"import_dirs": call.import_dirs, "limits": self.limits}
        if name == "-":
            text = self.inputs.text(name, SchemaError).text
            schema = loads(text, call.language or "delbin", name=STANDARD_INPUT, **options)
        else:
            schema = load(name, language=call.language, **options)
        return schema if call.type is None else schema[call.type]

    @cached_property
    def schema(self) -> Schema:
        if (name := self.call.schema or self.call.source) is not None:
            return self.load(name)
        raise UsageError("say which schema to use with --schema SCHEMA; `binschema schemas` lists the shipped ones")

    @cached_property
    def running(self) -> dict[str, Any]:
        """The keyword arguments for `Schema.encode`."""
        call = self.call
        env, args = self._variables(), dict[str, Any](call.args)
        if self.schema.language == "normand":
            env = {name: _number_or_text(text) for name, text in env.items()} | dict(call.numbers) | dict(call.strings)
            state = {"offset": call.offset, "byte_order": call.byte_order, "labels": dict(call.labels)}
            args |= {name: value for name, value in state.items() if value}
        elif flag := call.gave(*NORMAND):
            raise UsageError(f"{flag} is for Normand text; other schemas take --env, --arg and --at")
        elif call.env:
            self._warn_of_misspelt(env)
        return {"env": env, "sections": self._sections(), "keys": self._keys(), "args": args, "payload": call.payload}

    @cached_property
    def reading(self) -> dict[str, Any]:
        """The keyword arguments for `Schema.decode` and the other methods that read data."""
        return {**self.running, "at": self.call.at}

    def file(self, name: str) -> InputFile:
        """The FILE argument. The options are checked first, so that a mistake in them does not wait for a pipe."""
        _ = self.reading
        data = self.inputs.file(name)
        self.refuse_idle_range()
        return data

    def each_file(self, names: Sequence[str], verb: str, work: Callable[[InputFile], bool]) -> int:
        """Do `work`, which says whether all was well, on every file. Returns the worst exit status."""
        status = 0
        about_file: set[str] = set()
        _ = self.reading
        with progress.showing(verb):
            for done, name in enumerate(names):
                # Under --strict a warning about one file must not fail the files after it.
                messages.warned.difference_update(about_file)
                earlier = set(messages.warned)
                progress.step(f"{verb} {name}", done, len(names))
                try:
                    data = self.file(name)
                except Error as failure:
                    data = None
                    status = max(status, messages.error(failure))
                about_file = messages.warned - earlier
                if data is not None and not work(data):
                    status = max(status, messages.BAD_DATA)
        return status

    def trace(self, data: InputFile) -> Trace:
        if self.schema.module.generates_only:
            raise UsageError(f"{self.schema.name} has no fields to show; `verify` compares a file with it", Code.TYPE)
        return self.schema.trace(data.content, exact=self.call.exact, **self.reading)

    def accepts(self, report: Report) -> bool:
        """Whether data with this report passes."""
        return report.ok and not (self.call.strict and (report.skipped or messages.warned))

    def explain(self, report: Report, data: InputFile) -> None:
        """Show the checks in `report` that failed or were skipped, its error, and any trailing bytes."""
        checks = () if report.ok and not report.skipped else report.checks_before_error
        messages.checks(checks, data.name, strict=self.call.strict, verbose=self.call.verbose)
        if report.error:
            messages.error(report.error, data.name)
        else:
            messages.trailing(report.trailing, data.name)
        if not report.ok:
            self.suggest_elf(data)

    def suggest_elf(self, data: InputFile) -> None:
        """After `data` has failed: if it is an ELF file that was read as plain bytes, name the other way to read it."""
        if not (data.image or self.call.input_formats) and data.head().startswith(b"\x7fELF"):
            messages.note("an ELF file is read as plain bytes; --input-format elf reads the image in it", data.name)

    def refuse_warnings(self) -> None:
        """Under `--strict`, stop before anything is written if there has been a warning."""
        if self.call.strict and messages.warned:
            raise EncodeError("--strict makes the warnings above an error; nothing was written")

    def refuse_idle_range(self) -> None:
        """Refuse --range where no input has addresses: ignoring it would give other bytes than were asked for."""
        if self.call.window and not self.inputs.image_bases:
            raise UsageError("--range chooses addresses, but no input is an Intel HEX, S-record, TI-TXT or ELF file")

    def _variables(self) -> dict[str, Any]:
        variables: dict[str, Any] = {}
        for file in self.call.env_files:
            from binschema.formats.values import env_file

            variables |= env_file.read(self.inputs.text(file, EncodeError))
        for name, value in self.call.env:
            if value is None and name not in os.environ:
                raise UsageError(
                    f"--env {name}: the process has no such variable; give it as {name}=VALUE", Code.VARIABLE
                )
            variables[name] = os.environ[name] if value is None else value
        return variables

    def _warn_of_misspelt(self, given: dict[str, Any]) -> None:
        """Warn of an --env that the schema does not read, if its name is close to one that is left out."""
        from binschema.expr.nodes import Env
        from binschema.model.dependencies import nodes_reached

        known = {
            node.name for node in nodes_reached(self.schema.module, self.schema.root.type) if isinstance(node, Env)
        }
        for name, _ in self.call.env:
            if name not in known:
                from difflib import get_close_matches

                if hint := suggestion(name, get_close_matches(name, known - given.keys(), cutoff=0.85)):
                    messages.warning(SchemaWarning(f"the schema does not use the variable `{name}`{hint}"))

    def _keys(self) -> dict[str, Any]:
        if not (self.call.keys or self.call.passphrases):
            return {}
        from binschema.cli.keys import read_keys

        return read_keys(self.call)

    def _sections(self) -> dict[str, Any]:
        formats, names = dict(self.call.input_formats), [name for name, _ in self.call.sections]
        for name in formats.keys() - {"", *names}:
            raise UsageError(f"--input-format names `{name}`, which is no --section{suggestion(name, names)}")
        # Without a name, --input-format is about FILE; `encode` has none, so there it is about the sections.
        unnamed = None if self.call.schema else formats.get("")
        sections: dict[str, Any] = {}
        for name, file in self.call.sections:
            if name in sections:
                raise UsageError(f"the section `{name}` is given twice", Code.REPEATED_NAME)
            sections[name] = self.inputs.section(file, formats.get(name, unnamed), name).content
        if unused := sections.keys() - {self.call.payload}:
            self._warn_of_unused(sorted(unused))
        return sections

    def _warn_of_unused(self, sections: list[str]) -> None:
        """Warn of sections that the schema does not name, as a misspelt one would leave its field as zeros."""
        from binschema.model.lookup import members_of
        from binschema.model.members import Field
        from binschema.model.types import Record

        root = self.schema.root.type
        members = members_of(root.members) if isinstance(root, Record) else ()
        known = [member.name for member in members if isinstance(member, Field) and member.name]
        known += [name.removeprefix("section ") for name in self.schema.lacks() if name.startswith("section ")]
        for name in sections:
            if name not in known:
                messages.warning(
                    SchemaWarning(f"the schema does not use the section `{name}`{suggestion(name, known)}")
                )


def _number_or_text(text: str) -> int | float | str:
    """A variable for Normand: a number if it spells one, since Normand's expressions do not convert text."""
    with suppress(ValueError):
        if any(map(str.isdigit, text)):
            return number(text)
    return text

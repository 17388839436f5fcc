"""What the commands share: the schema, and the variables, sections and arguments that it is run with."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from binschema.cli import messages, progress
from binschema.cli.call import NORMAND, Call, UsageError, number
from binschema.cli.inputs import STANDARD_INPUT, Data, Inputs
from binschema.errors import Code, EncodeError, Error, SchemaError, SchemaWarning, suggestion
from binschema.limits import Limits

if TYPE_CHECKING:
    from binschema.report import Report, Trace
    from binschema.schema import Schema


class Job(ExitStack):
    """One command's inputs, each read when it is first asked for. They last as long as its `with` block."""

    def __init__(self, call: Call) -> None:
        super().__init__()
        self.call = call
        self.limits = Limits(**dict(call.limits))
        self.inputs = Inputs(call, self.limits, self)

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
        """The keywords for `Schema.encode`."""
        call = self.call
        env, args = self._variables(), dict[str, Any](call.args)
        if self.schema.language == "normand":
            env = {name: _number_or_text(text) for name, text in env.items()} | dict(call.numbers) | dict(call.strings)
            state = {"offset": call.offset, "byte_order": call.byte_order, "labels": dict(call.labels)}
            args |= {name: value for name, value in state.items() if value}
        elif flag := call.gave(*NORMAND):
            raise UsageError(f"{flag} is for Normand text; other schemas take --env, --arg and --at")
        return {"env": env, "sections": self._sections(), "args": args, "payload": call.payload}

    @cached_property
    def reading(self) -> dict[str, Any]:
        """The keywords for `Schema.decode` and its like."""
        return {**self.running, "at": self.call.at}

    def file(self, name: str) -> Data:
        """The data to read with `reading`. A mistake in that is found first, before any wait for a pipe."""
        _ = self.reading
        data = self.inputs.file(name)
        self.refuse_idle_range()
        return data

    def each_file(self, names: Sequence[str], verb: str, work: Callable[[Data], bool]) -> int:
        """Do `work`, which says whether all was well, on every file. Returns the worst exit status."""
        status = 0
        _ = self.reading
        with progress.showing(verb):
            for done, name in enumerate(names):
                progress.step(f"{verb} {name}", done, len(names))
                try:
                    data = self.file(name)
                except Error as failure:
                    status = max(status, messages.error(failure))
                else:
                    status = max(status, 0 if work(data) else messages.BAD_DATA)
        return status

    def trace(self, data: Data) -> Trace:
        if self.schema.module.generates_only:
            raise UsageError(f"{self.schema.name} has no fields to show; `verify` compares a file with it", Code.TYPE)
        return self.schema.trace(data.content, exact=self.call.exact, **self.reading)

    def accepts(self, report: Report) -> bool:
        """Whether data with this report passes."""
        return report.ok and not (self.call.strict and (report.skipped or messages.warned))

    def explain(self, report: Report, data: Data) -> None:
        """Tell of all in `report` that did not pass, and of trailing bytes."""
        checks = report.checks_before_error
        messages.checks(checks, data.name, strict=self.call.strict, verbose=self.call.verbose)
        if report.error:
            messages.error(report.error, data.name)
        else:
            messages.trailing(report.trailing, data.name)

    def refuse_warnings(self) -> None:
        """Under `--strict`, stop before anything is written if there has been a warning."""
        if self.call.strict and messages.warned:
            raise EncodeError("--strict makes the warnings above an error; nothing was written")

    def refuse_idle_range(self) -> None:
        """A range that is ignored would give other bytes than were asked for."""
        if self.call.window and not self.inputs.images:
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
            sections[name] = self.inputs.section(file, formats.get(name, unnamed)).content
        if unused := sections.keys() - {self.call.payload}:
            self._warn_of_unused(sorted(unused))
        return sections

    def _warn_of_unused(self, sections: list[str]) -> None:
        """A misspelt section would leave the field that it was meant for as zeros."""
        from binschema.model.lookup import members_of
        from binschema.model.members import Field
        from binschema.model.types import Record

        root = self.schema.root.type
        members = members_of(root.members) if isinstance(root, Record) else ()
        known = [member.name for member in members if isinstance(member, Field) and member.name]
        known += [name.removeprefix("section ") for name in self.schema.lacks()]
        for name in sections:
            if name not in known:
                messages.warning(
                    SchemaWarning(f"the schema does not use the section `{name}`{suggestion(name, known)}")
                )


def _number_or_text(text: str) -> int | float | str:
    """Normand's expressions are Python's, in which text is never a number."""
    with suppress(ValueError):
        if any(map(str.isdigit, text)):
            return number(text)
    return text

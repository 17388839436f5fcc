"""`binschema decode --stream`: a line of JSON for each frame, as it arrives."""

from __future__ import annotations

import os
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from itertools import groupby

from binschema.base.paths import Keys, format_path, select
from binschema.cli import messages
from binschema.cli.arriving import chunks_of
from binschema.cli.call import FIRMWARE, Args, UsageError
from binschema.cli.inputs import STANDARD_INPUT
from binschema.cli.job import Job
from binschema.cli.output import Destination
from binschema.cli.stopping import Stop
from binschema.errors import DecodeError, Error, Fault, counted
from binschema.formats.values.json_values import to_json
from binschema.operations.frames.reader import Event, Frame, Reader, Skipped

_SLICE = 1 << 16


def run(job: Job, output: Destination, keys: Keys, format: str) -> int:
    """Write the part of each frame at `keys`, and return the exit status."""
    call = job.call
    if flag := call.gave(Args.at, Args.exact, Args.payload):
        raise UsageError(f"{flag} is about one struct in a file, so it cannot go with --stream")
    if format != "jsonl":
        raise UsageError(f"--stream writes jsonl, not {format}")
    if call.resync and call.no_verify:
        raise UsageError("--resync tells frames from noise by their checks, so it cannot go with --no-verify")
    inputs = {name: job.running[name] for name in ("env", "sections", "keys", "args")}
    reader = job.schema.reader(resync=call.resync, verify=not call.no_verify, **inputs)
    name, chunks = _source(job)
    if lacking := () if call.no_verify else job.schema.lacks(**job.running):
        messages.tell("error" if call.strict else "note", f"skips any check that needs {' or '.join(lacking)}", name)
        if call.strict:
            return messages.BAD_DATA
    printer, stop = _Printer(name, keys, call.strict), Stop(patient=not output.is_standard)
    with stop.catching(), suppress(KeyboardInterrupt), closing(chunks):
        output.write_live(printer.lines(reader, chunks, stop, call.resync))
    return stop.status or printer.status or (messages.BAD_DATA if call.strict and messages.warned else 0)


def _source(job: Job) -> tuple[str, Generator[bytes]]:
    """FILE's name for messages, and its chunks. A regular file is opened as every other command opens it."""
    name = job.call.file
    if name != "-" and (os.path.isfile(name) or not os.path.exists(name)):
        data = job.file(name)
        content = data.content
        if isinstance(content, os.PathLike):
            return data.name, chunks_of(os.fspath(content))
        return data.name, (content[at : at + _SLICE] for at in range(0, data.size, _SLICE))
    if flag := job.call.gave(*FIRMWARE):
        raise UsageError(f"{flag} needs a whole file, so with --stream it cannot apply to a pipe or a device")
    if name == "-":
        job.inputs.take_standard_input()
    return STANDARD_INPUT if name == "-" else name, chunks_of(name)


class _Printer:
    """Prints a stream's events. However the stream ends, the output ends normally, so that its file is kept."""

    def __init__(self, name: str, keys: Keys, strict: bool) -> None:
        self.status = 0
        self._name, self._keys, self._strict = name, keys, strict
        self._has_printed = False
        self._absence: Fault | None = None
        """Why the first frame that was left out has nothing at `keys`."""

    def lines(self, reader: Reader, chunks: Iterator[bytes], stop: Stop, resync: bool) -> Iterator[str]:
        try:
            for chunk in stop.until_stopped(chunks):
                yield from self._shown(reader.feed(chunk))
                reader.feed(b"")  # A fault that followed those frames is raised now, not after the next chunk.
            if resync or not stop.status:
                yield from self._shown(reader.close())
            if self._absence and not self._has_printed:
                raise UsageError(f"--select: in every frame, {self._absence.message}", self._absence.code)
        except Error as failure:
            self.status = messages.error(failure, self._name if isinstance(failure, DecodeError) else "")

    def _shown(self, events: list[Event]) -> Iterator[str]:
        for _, alike in groupby(events, type):
            lines = []
            for event in alike:
                if isinstance(event, Frame):
                    lines.append(self._line(event))
                elif event.error:
                    self._warn(event, event.error)
            yield "".join(lines)

    def _line(self, frame: Frame) -> str:
        """The selected part, or nothing for a frame that lacks it, such as another kind of message."""
        try:
            part = select(frame.value, self._keys)
        except Fault as fault:
            if not self._absence:
                self._absence = fault
                messages.note(f"frames that have no `{format_path(self._keys)}` are left out", self._name)
            return ""
        self._has_printed = True
        return to_json(part, indent=None) + "\n"

    def _warn(self, skipped: Skipped, error: DecodeError) -> None:
        what = f"skipped {counted(skipped.size, 'byte')} at offset {skipped.offset} ({skipped.offset:#x})"
        text = ": ".join(filter(None, [what, error.short_path, error.message]))
        messages.tell("warning", f"{text} [{error.code}]", self._name)
        if self._strict:
            self.status = self.status or messages.BAD_DATA

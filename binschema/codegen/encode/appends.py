"""Batches the generator's writes, so that neighbours go out in one `struct` call and late values can join them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from struct import Struct
from typing import TYPE_CHECKING

from binschema.codegen.struct_formats import byte_order, format_of, prefix
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.runtime.blob import LARGE

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


class QueuedWrite:
    """One queued write: `text` is the source of a number of the type `number`, or else of bytes.

    Bytes without a `size` are in a variable, and may be large unless the entry `is_short`. Those that the caller did
    not give are `computed`, and count against the limits.
    An entry that has an `index` is a slot: that variable gets its place in the buffer.
    `constant` has the bytes of a number that is known at compile time.
    """

    def __init__(self, text: str, size: int | None, number: t.Int | None = None, computed: bool = False) -> None:
        self.text = text
        self.size = size
        self.computed = computed
        self.is_short = size is not None and size < LARGE
        self.index: str | None = None
        self.constant: bytes | None = None
        self.type: t.Type | None = number
        if number is None and size is not None and format_of(string := t.Bytes(e.Const(size)), "little"):
            self.type = string


def _struct(layout: str, method: str) -> object:
    return getattr(Struct(layout), method)


def packed(w: Encoder, entries: list[QueuedWrite], into: str | None = None) -> str:
    """The source of the bytes of entries that have types, or of the call that packs them `into` a buffer and index."""
    types = [entry.type for entry in entries if entry.type]
    order, letters = byte_order(types), ""
    texts: list[str] = []
    for entry, type_ in zip(entries, types, strict=True):
        letter, text = format_of(type_, order) or "", entry.text
        if isinstance(type_, t.Int) and letter.endswith("s"):
            text = f"({text}).to_bytes({entry.size}, {w.order(type_.endian)}{', signed=True' * type_.signed})"
        letters, texts = letters + letter, [*texts, text]
    method = "pack_into" if into else "pack"
    if not into and all(entry.constant is not None for entry in entries):
        return repr(b"".join(entry.constant or b"" for entry in entries))
    function = w.constant(w.program.shared(_struct, prefix(order) + letters, method), method)
    return f"{function}({', '.join([into, *texts] if into else texts)})"


class Appends:
    """The queue of writes that are not yet in the output `out`. `flushes` counts how often it has been emptied.

    One that `is_passed_on` has had its entries used as they are, and has no output.
    """

    def __init__(self, w: Encoder, out: str) -> None:
        self.w = w
        self.out = out
        self.entries: list[QueuedWrite] = []
        self.flushes = 0
        self.is_passed_on = False
        self._start = ""
        self._noted_at: int | None = None

    def note_start(self) -> None:
        """Save the position in a variable, unless one has it already."""
        code = self.w.code
        if not self._has_start():
            self._start, self._noted_at = code.optional("start", self.position()), len(code.lines) - 1

    def _has_start(self) -> bool:
        """Whether `_start` holds the position before the entries."""
        code, line = self.w.code, self._noted_at
        if not self.entries and line is not None and (code.mentions(self.out, line) or not code.is_same_block(line)):
            self._noted_at = None
        return self._noted_at is not None

    def add(self, entry: QueuedWrite) -> QueuedWrite:
        if len(self.entries) >= 64:
            self.flush()
        self.note_start()
        self.entries.append(entry)
        return entry

    def length(self, first: int = 0) -> list[str]:
        """The sources of the addends that make up the size of the entries, from the one numbered `first` on."""
        entries = self.entries[first:]
        fixed = sum(entry.size or 0 for entry in entries)
        return [*(f"len({entry.text})" for entry in entries if entry.size is None), *[str(fixed)] * bool(fixed)]

    def position(self) -> str:
        return " + ".join([self._start, *self.length()]) if self._has_start() else f"len({self.out}) + {self.out}.held"

    def flush(self) -> None:
        code, out = self.w.code, self.out
        assert not self.is_passed_on, "these bytes can no longer be changed"
        self.flushes += 1
        for is_packed, group in groupby(self.entries, key=lambda entry: entry.type is not None):
            entries, offset = list(group), 0
            for entry in entries:
                if entry.index:
                    code.line(f"{entry.index} = len({out}){f' + {offset}' * bool(offset)}", entry.index)
                offset += (entry.size or 0) * is_packed
                if is_packed:
                    continue
                if entry.index or entry.is_short:
                    code.line(f"{out} += {entry.text}")
                elif entry.computed:
                    code.line(f"{out}.add({entry.text})")
                else:
                    code.when(f"len({entry.text}) < {LARGE:#x}", f"{out} += {entry.text}")
                    with code.block("else"):
                        code.line(f"{out}.hold({entry.text})")
            if is_packed:
                code.line(f"{out} += {packed(self.w, entries)}")
        self.entries = []


class ByteCounter:
    """Measures how many bytes are written after it is made: `length()` gives the source of that number."""

    def __init__(self, w: Encoder) -> None:
        self._appends = w.appends
        self._flushes, self._first = w.appends.flushes, len(w.appends.entries)
        self.start = w.code.optional("start", w.position())

    def length(self) -> str:
        if self._appends.flushes == self._flushes:
            return " + ".join(self._appends.length(self._first)) or "0"
        return f"{self._appends.position()} - {self.start}"


class Apart:
    """The result of `apart`: the queued `entries` if they are all, or else the variable `output` that has the bytes."""

    entries: list[QueuedWrite]
    output: str | None = None

    def source(self, w: Encoder) -> str:
        """The source of its bytes, or of its output."""
        if self.output:
            return self.output
        if all(entry.type for entry in self.entries):
            return packed(w, self.entries) if self.entries else "b''"
        return self.entries[0].text

    def sealed(self, w: Encoder) -> str:
        """The source of its bytes, which can no longer change."""
        return f"cx.sealed({self.output})" if self.output else f"bytes({self.source(w)})"


@contextmanager
def apart(w: Encoder, origin: str = "") -> Iterator[Apart]:
    """Within the block, write to a separate output, whose first byte is at `origin` in the file.

    The generated code creates that output only if a plain expression cannot give the bytes.
    """
    if w.shares_bytes:
        w.sync()
    result, name = Apart(), w.code.optional("part", f"cx.output({origin})")
    first = len(w.code.lines)
    with w.setting(data=name, appends=Appends(w, name)):
        yield result
        entries = result.entries = w.appends.entries
        is_one = len(entries) == 1 or all(entry.type for entry in entries)
        if not is_one or any(entry.index for entry in entries) or w.code.mentions(name, first):
            w.sync()
            result.output = name
        w.appends.is_passed_on = result.output is None

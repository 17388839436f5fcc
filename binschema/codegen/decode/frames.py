"""The decoder of one frame of a stream, where `end` is only the end of what has arrived so far.

It raises `Incomplete` where it needs bytes beyond that, and `Endless` where the result would depend on it.
Inside a window, a delimiter or a codec all the bytes are there, so the code is that of the usual decoder.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.codegen.decode.decoder import DecodeMode, Decoder
from binschema.codegen.program import Program
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import SourceBuilder
from binschema.codegen.struct_formats import format_of
from binschema.errors import Fault
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.module import Definition
from binschema.runtime import codecs
from binschema.runtime.decode.arrival import IncompletePeek, await_delimiter, endless, final, shortage


def frame_decoder(program: Program, definition: Definition) -> str:
    """The name of the function that decodes a definition which may not have arrived whole."""

    def write(code: SourceBuilder, name: str) -> None:
        FrameDecoder(program, code, definition, DecodeMode()).write(name)

    return program.declare(definition, "receive", None, write)


def takes_the_rest(type_: t.Type) -> bool:
    """Whether the type itself, whatever it holds, runs to the end of its window."""
    match type_:
        case t.Bytes(None) | t.Text(None) | t.Array(_, None, None, None) | t.Array(lenient=True) | t.Trimmed():
            return True
        case t.Coded(ragged=False):
            return not codecs.family(type_.codec, type_.custom).ends_itself
    return False


class FrameDecoder(Decoder):
    """Writes the decoding function for a frame whose bytes may not all have arrived.

    `bounded` is on inside a type that is known to be complete. `_outer` is the type around the current one.
    """

    bounded = False
    _outer: t.Type | None = None
    _field: m.Field | None = None

    def read(self, type_: t.Type, target: str, key: ExtrasKey) -> None:
        if self.bounded:
            super().read(type_, target, key)
        elif _bounds(self._outer, type_):
            with self._whole():
                super().read(type_, target, key)
        else:
            if takes_the_rest(type_):
                self.code.line(self._refusal())
            elif isinstance(type_, t.Delimited):
                arguments = self.delimiter(type_), type_.pattern is not None, self.data, self.position(), self.end
                self.code.line(self.call(await_delimiter, *arguments))
            outer, self._outer = self._outer, type_
            super().read(type_, target, key)
            self._outer = outer

    @contextmanager
    def _whole(self) -> Iterator[None]:
        self.bounded = True
        if self.reach.absolute or self.reach.has_regions:
            yield  # A field may lie beyond its window, so bytes that are lacking may yet come.
        else:
            with self.code.block("try"):
                yield
            with self.code.block(f"except {self.constant(Fault)} as failure"):
                self.code.line(f"raise {self.call(final, 'failure')} from None")
        self.bounded = False

    def _refusal(self) -> str:
        return self.call(
            endless, self.site(self._field, self._field.name) if self._field else self.site(self.definition)
        )

    def field(self, field: m.Field) -> None:
        outer, self._field = self._field, field
        super().field(field)
        self._field = outer

    def function_for(self, definition: Definition) -> str:
        return super().function_for(definition) if self.bounded else frame_decoder(self.program, definition)

    def resumes_arrays(self) -> bool:
        # The elements that are passed over could have set a variable on which the layout depends.
        if self.bounded or self.data != "data" or m.Assign in self.reach.kinds:
            return False
        # Or they could have enlarged a struct that something follows.
        inner = (self.module.definitions.get(name) for name in self.reach.usages if name != self.program.root.name)
        return not (self.reach.has_regions and any(it and self.program.regions.is_host(it) for it in inner))

    def prepare(self, members: tuple[m.Member, ...], index: int) -> None:
        if self.bounded or id(members[index]) in self.loaded:
            return super().prepare(members, index)
        # The usual decoder leaves a run unchecked before a byte string, whose check covers it. So hide that.
        strings = (at for at in range(index + 1, len(members)) if _is_long_string(members[at]))
        return super().prepare(members[: next(strings, None)], index)

    def short(self, size: object) -> str:
        if self.bounded or self.data != "data":
            return super().short(size)
        return self.call(shortage, size, self.position())

    def look(self, node: e.Lookahead) -> str:
        return super().look(node) if self.bounded or isinstance(node, e.Peek) else self._refusal()

    def past_end(self, size: int) -> str:
        if self.bounded or self.data != "data":
            return super().past_end(size)
        return self.call(IncompletePeek, self.position(size))

    def substream(self, node: e.Substream) -> str:
        needs_its_end = self.reach.absolute or not self.reach.attrs.isdisjoint(("size", "is_at_end"))
        return self._refusal() if needs_its_end and not self.bounded else super().substream(node)

    def remaining(self) -> str:
        return super().remaining() if self.bounded else self._refusal()


def _bounds(outer: t.Type | None, type_: t.Type) -> bool:
    """Whether `type_` is the content of `outer`, and has all its bytes once that is entered."""
    match outer:
        case t.Window() | t.Delimited() | t.Coded(ragged=False) | t.Trimmed() | t.BitString(size=int()):
            return True
        case t.Over(source):
            return type_ is not source
    return False


def _is_long_string(member: m.Member) -> bool:
    return isinstance(member, m.Field) and isinstance(member.type, t.Bytes) and not format_of(member.type, "little")

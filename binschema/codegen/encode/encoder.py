"""The writer of one encoding function."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.base.node import Node
from binschema.codegen import statements
from binschema.codegen.encode import arrays, bits, checks, composition, records, scalars, wrappers
from binschema.codegen.encode.sizes import links
from binschema.codegen.program import Program
from binschema.codegen.record_state import Key
from binschema.codegen.source import Lazy, SourceBuilder
from binschema.codegen.writer import FunctionWriter
from binschema.expr.nodes import Expr
from binschema.expr.operators import FAILURES
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.module import Definition
from binschema.runtime.encode import placement


def encoder(program: Program, definition: Definition, overlaps: bool) -> str:
    """The name of the function that encodes a definition. With `overlaps`, its output is an `Overlay`."""

    def write(code: SourceBuilder, name: str) -> None:
        Encoder(program, code, definition, overlaps).write_function(name)

    return program.declare(definition, "encode", overlaps, write)


class Encoder(FunctionWriter):
    """`here` always holds the place that a failure is reported at; `place` names the current value's.

    `room` is the size of the window directly around a type, which it fills if it is open and omitted.
    `watched` is on inside a field whose value something depends on, and `field_at` is the field's offset.
    """

    writes = True

    def __init__(self, program: Program, code: SourceBuilder, definition: Definition, overlaps: bool) -> None:
        super().__init__(program, code, definition, "out")
        self.overlaps = overlaps
        self.place = "at"
        self.room = "0"
        self.watched = False
        self.field_at: Expr | None = None
        self.word: bits.Word | None = None

    def write_function(self, name: str) -> None:
        code, definition = self.code, self.definition
        extras, key = code.fresh("extras"), code.fresh("key")
        parameters = ["cx", "out", "p", "at", "given", *["up"] * (definition.name in self.reach.outward)]
        parameters += [] if isinstance(definition.type, t.Record) else [extras, key]
        parameters += ["links", *self.parameters.values()] if self.parameters else []
        with code.block(f"def {name}({', '.join(parameters)})"):
            code.line("here = at")
            with code.block("try"):
                if recursive := definition.name in self.reach.recursive:
                    code.line("cx.descend()")
                if (calls := self.reach.branching.get(definition.name)) and not self.module.generates_only:
                    code.when("given is None", f"cx.branch({calls}, 0)")
                statements.declare(self, [definition.type])
                value = code.fresh("tree")
                self.write(definition.type, "given", value, Key(Lazy.existing(code, extras), "", key))
                if recursive:
                    code.line("cx.depth -= 1")
                code.line(f"return {value}, p")
            with code.block(f"except {self.constant(FAILURES, 'FAILURES')} as failure"):
                code.line("raise cx.error(failure, here) from failure.__cause__")

    def write(self, type_: t.Type, given: str, target: str, key: Key, room: str = "0") -> None:
        self.room = room
        match type_:
            case t.Int() | t.Float() | t.VarInt() | t.Bytes() | t.Text() | t.External():
                scalars.write(self, type_, given, target, key)
            case t.Array():
                arrays.write(self, type_, given, target, key)
            case t.Record():
                records.write(self, type_, given, target)
            case t.Inline():
                records.write_inline(self, type_, key)
            case t.Named():
                self._write_named(type_, given, target, key)
            case t.Window() | t.Delimited() | t.Coded():
                wrappers.write(self, type_, given, target, key)
            case t.Bits():
                bits.write(self, type_, given, target, key)
            case _:
                composition.write(self, type_, given, target, key)

    def _write_named(self, use: t.Named, given: str, target: str, key: Key) -> None:
        definition = self.module.definitions[use.name]
        if self.module.generates_only and self.definition is not self.program.root:
            # No values bound how often such definitions use each other.
            self.code.line("cx.turn()")
        arguments = ["cx", self.data, "p", self.place, given, *[self.frame] * (use.name in self.reach.outward)]
        arguments += [] if isinstance(definition.type, t.Record) else [key.extras.name, key.source()]
        arguments += [links(self, use), *self.arguments(use)] if definition.parameters else []
        self.code.line(f"{target}, p = {encoder(self.program, definition, self.overlaps)}({', '.join(arguments)})")

    def put(self, data: str, given: str | None, size: int | None = None) -> None:
        """Write the bytes `data`, firmly if the variable `given` was. Without a `size`, `data` is a variable."""
        if self.overlaps:
            self.code.line(f"{self.data}.put(p, {data}, {self.place}{f', {given} is not None' if given else ''})")
        else:
            self.code.line(f"{self.data}.{'append' if size is None else 'write'}({data})")
        self.code.line(f"p += {f'len({data})' if size is None else size}")

    def reserve(self, size: int) -> None:
        zeros = repr(bytes(size))
        self.code.line(f"{self.data}.put(p, {zeros}, given=False)" if self.overlaps else f"{self.data}.write({zeros})")
        self.code.line(f"p += {size}")

    def pad(self, stop: str, fill: int, stored: str) -> None:
        self.code.line(f"p = {self.call(placement.pad, 'cx', self.data, 'p', stop, fill, stored)}")

    def stored(self, key: Key, role: str) -> str:
        """The source of what rode in the tree for this value, or None."""
        return f"{key.extras.name}.get({key.source(role)})"

    @contextmanager
    def at(self, place: str, hint: str = "place") -> Iterator[None]:
        """Write a value whose place is `place`."""
        outer, self.place = self.place, self.code.fresh(hint)
        self.code.line(f"here = {self.place} = {place}")
        yield
        self.place = outer

    def back(self) -> None:
        """Report failures at the current value again, after its parts."""
        self.code.line(f"here = {self.place}")

    def remaining(self) -> str:
        raise AssertionError("a schema that reads its input as a whole is refused before it is compiled")

    def located(self, member: Node, text: str) -> str:
        return f"(here := ({self.record.at if self.scope.record else 'at'}, {self.site(member)})) and ({text})"

    def shortcut(self, loop: m.Loop) -> bool:
        return arrays.write_constant_loop(self, loop)

    def field(self, field: m.Field) -> None:
        records.write_field(self, field)

    def let(self, let: m.Let) -> None:
        records.write_let(self, let)

    def constraint(self, constraint: m.Assert) -> None:
        checks.constraint(self, constraint)

"""The writer of one packing function."""

from __future__ import annotations

from struct import Struct

from binschema.base.node import Node, walk
from binschema.codegen.program import Program
from binschema.codegen.shortcut import records
from binschema.codegen.shortcut.types import Unsupported, Word
from binschema.codegen.source import SourceBuilder
from binschema.codegen.struct_formats import byte_order, format_of, prefix
from binschema.codegen.writer import FunctionWriter
from binschema.expr import nodes as e
from binschema.expr.emit import CHOICE, NOT
from binschema.expr.fold import constant
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.module import Definition
from binschema.model.timing import looks_ahead

# How many nodes of other definitions may be written out in one function.
_BUDGET = 2000
_SIMPLE = (e.Const, e.Ref, e.Attr, e.This, e.Unary, e.Binary, e.Conditional, e.Call, e.Function)


class Packer(FunctionWriter):
    """`run` holds the fixed values that wait to be packed in one call, and `given` the records being written."""

    writes = True

    def __init__(self, program: Program, code: SourceBuilder, definition: Definition) -> None:
        super().__init__(program, code, definition, "out")
        self.run: list[tuple[t.Type, str]] = []
        self.given: list[records.Given] = []
        self.word: Word | None = None
        self.budget = _BUDGET

    def refuse(self, test: str) -> None:
        """Leave these values to the general code where `test` holds."""
        self.code.when(test, "raise ValueError")

    def append(self, data: str) -> None:
        self.sync()
        self.code.line(f"out += {data}")

    def sync(self) -> None:
        if not self.run:
            return
        order = byte_order(type_ for type_, _ in self.run)
        letters, texts = [format_of(type_, order) or "" for type_, _ in self.run], []
        for letter, (type_, text) in zip(letters, self.run, strict=True):
            if letter.endswith("s") and isinstance(type_, t.Float):
                raise Unsupported
            if letter.endswith("s") and isinstance(type_, t.Int):
                text = f"int.to_bytes({text}, {type_.bits // 8}, {self.order(type_.endian)}, signed={type_.signed})"
            texts.append(text)
        pack = self.constant(Struct(prefix(order) + "".join(letters)).pack, "pack")
        self.code.line(f"out += {pack}({', '.join(texts)})")
        self.run.clear()

    def position(self) -> str:
        return f"len(out) + {sum(self.layout.size(type_) or 0 for type_, _ in self.run)}".removesuffix(" + 0")

    def source(self, expr: e.Expr, least: int = CHOICE) -> str:
        return super().source(self._simple(expr), least)

    def number(self, expr: e.Expr, least: int = CHOICE) -> str:
        return super().number(self._simple(expr), least)

    def _simple(self, expr: e.Expr) -> e.Expr:
        """An expression of earlier values alone, which can neither warn nor call out."""
        for node in walk(expr):
            match node:
                case e.Function(pure=False):
                    raise Unsupported
                case e.Binary("<<64" | ">>64", _, by) if not 0 < (constant(by) or 0) < 64:
                    raise Unsupported
                case e.OffsetOf(_, None) if self.reader and isinstance(self.reader.value, e.Checksum):
                    pass
                case _ if not isinstance(node, _SIMPLE):
                    raise Unsupported
        if self.scope.record and looks_ahead(expr, self.record.ahead, self.reader.name if self.reader else None):
            raise Unsupported
        return expr

    def prepare(self, members: tuple[m.Member, ...], index: int) -> None:
        if not isinstance(members[index], m.Field | m.Let | m.If | m.Assert):
            raise Unsupported
        records.find_length(self, members, index)

    def field(self, field: m.Field) -> None:
        records.write_field(self, field)

    def let(self, let: m.Let) -> None:
        records.write_let(self, let)

    def constraint(self, constraint: m.Assert) -> None:
        self.refuse(f"not {self.number(constraint.test, NOT)}")

    def located(self, member: Node, text: str) -> str:
        return text

    def remaining(self) -> str:
        raise Unsupported

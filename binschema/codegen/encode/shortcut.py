"""The generator's fast code, for values that need no help: complete, consistent and in their plain form.

It keeps no books and explains nothing. On anything else it raises, and the general code runs in its place, so
it never has to decide what a doubtful value means. Lengths, constants and virtual members may be left out.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import starmap
from operator import itemgetter
from struct import Struct, pack
from typing import Any

from binschema.codegen import statements, trees
from binschema.codegen.code import Code, Lazy
from binschema.codegen.function import Function
from binschema.codegen.packing import byte_order, format_of, plain_fields, plain_number, prefix, struct_of
from binschema.codegen.program import Program
from binschema.codegen.state import RecordState
from binschema.expr import nodes as e
from binschema.expr.emit import NOT
from binschema.expr.fold import constant
from binschema.expr.linear import as_sum
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.module import Definition
from binschema.model.timing import looks_ahead
from binschema.node import Node, walk
from binschema.runtime.scalars import write_leb128

_BUDGET = 2000
_SIMPLE = (e.Const, e.Ref, e.Attr, e.This, e.Unary, e.Binary, e.Conditional, e.Call, e.Function)


class _Unsupported(Exception):
    """The type needs the general code, whatever its values."""


def shortcut(program: Program, definition: Definition, part: t.Type | None = None) -> Callable[..., Any] | None:
    """`pack(cx, given, *arguments) -> bytes` for the definition, or `pack(cx, given)` for a `part` of it."""

    def write(code: Code, name: str) -> None:
        writer = _Shortcut(program, code, definition)
        with code.block(f"def {name}({', '.join(['cx', 'given', *(() if part else writer.parameters.values())])})"):
            code.line("out = bytearray()")
            writer.write(part or definition.type, "given", last=True)
            writer.flush()
            code.line("return out")

    name = program.declare(definition, "pack", part, write)
    try:
        return program.function(name)
    except _Unsupported:
        program.withdraw(name)
        return None


class _Keys:
    """Accounts for a record's keys: those that were read, and those that need only agree if they are there."""

    def __init__(self, code: Code, given: str) -> None:
        self.given = given
        self.read = 0
        self.also = Lazy(code, "keys", "0")
        self.optional: list[tuple[str, str]] = []


class _Shortcut(Function):
    """`run` holds the fixed values that wait to be packed in one call.

    By the `id` of fields: `lengths` has what each length is taken from, `agreed` the fields that it is taken
    from, and `fetched` those whose value has been got early for that.
    """

    writes = True

    def __init__(self, program: Program, code: Code, definition: Definition) -> None:
        super().__init__(program, code, definition, "out")
        self.run: list[tuple[t.Type, str]] = []
        self.keys: list[tuple[_Keys, int]] = []
        self.lengths: dict[int, tuple[m.Field, int]] = {}
        self.fetched: set[int] = set()
        self.agreed: set[int] = set()
        self.last: m.Member | None = None
        self.word: str | None = None
        self.shift = self.used = 0
        self.budget = _BUDGET

    def refuse(self, test: str) -> None:
        self.code.when(test, "raise ValueError")

    def source(self, expr: e.Expr, least: int = 0) -> str:
        return super().source(self._simple(expr), least)

    def number(self, expr: e.Expr, least: int = 0) -> str:
        return super().number(self._simple(expr), least)

    def _simple(self, expr: e.Expr) -> e.Expr:
        ahead = self.record.ahead if self.scope.record else ()
        nodes = list(walk(expr))
        impure = any(isinstance(node, e.Function) and not node.pure for node in nodes)
        warns = any(
            isinstance(node, e.Binary) and node.op.endswith("64") and not 0 < (constant(node.right) or 0) < 64
            for node in nodes
        )
        if impure or warns or looks_ahead(expr, ahead) or not all(isinstance(node, _SIMPLE) for node in nodes):
            raise _Unsupported
        return expr

    def flush(self) -> None:
        if self.run:
            order = byte_order(type_ for type_, _ in self.run)
            letters, texts = [format_of(type_, order) or "" for type_, _ in self.run], []
            for letter, (type_, text) in zip(letters, self.run, strict=True):
                if letter.endswith("s") and isinstance(type_, t.Int):
                    text = f"int.to_bytes({text}, {type_.bits // 8}, {self.order(type_.endian)}, signed={type_.signed})"
                elif letter.endswith("s") and isinstance(type_, t.Float):
                    raise _Unsupported
                texts.append(text)
            self.code.line(
                f"out += {self.constant(Struct(prefix(order) + ''.join(letters)).pack, 'pack')}({', '.join(texts)})"
            )
            self.run.clear()

    sync = flush

    def write(self, type_: t.Type, value: str, last: bool) -> None:
        """`last` says that nothing follows in the window, so that an open type cannot be misread."""
        code = self.code
        if (self.layout.is_open(type_) and not last) or isinstance(getattr(type_, "endian", None), e.Expr):
            raise _Unsupported
        match type_:
            case t.Int() | t.Flag() if self.word:
                self._write_bits(type_, value)
            case t.Int(bcd=False):
                self.run.append((type_, self._as_number(type_, value)))
            case t.Record(members, align=1):
                self._write_record(type_, members, value, last)
            case t.Inline(members):
                statements.members(self, members)
            case t.Named(name) if name not in self.survey.recursive and self.budget > 0:
                self.budget -= self.survey.usages[name].size
                with self.inlined(type_) as body:
                    self.write(body, value, last)
            case _ if self.word:
                raise _Unsupported
            case t.Bits(size, inner, endian):
                self.word, self.shift, self.used = (word := code.assign("word", "0")), 0, 0
                self.write(inner, value, last)
                self.word = None
                self.run.append((t.Int(size * 8, endian=endian), word))
            case t.Float() if self.reader and not (self.is_read(self.reader.name) or self.reader.requires):
                self.refuse(f"{value} != {value}")
                self.run.append((type_, value))
            case t.VarInt(signed):
                self.refuse(f"{value}.__class__ is not int")
                self._append(self.call(write_leb128, value, signed, None, "cx.limits"))
            case t.Bytes(count):
                self._as_bytes(value)
                self._measure(type_, f"len({value})", count)
                if format_of(type_, "little"):
                    self.run.append((type_, value))
                else:
                    self._append(value)
            case t.Text(size, encoding, padded, snug=False) if padded and size:
                self.refuse(f"'\\0' in {value}")
                stored, room = code.assign("stored", f"str.encode({value}, {encoding!a})"), self.size(size)
                self.refuse(f"not len({stored}) <= {room} <= 4096")
                self._append(f"{stored}.ljust({room}, b'\\0')")
            case t.Delimited(t.Text(None, encoding), b"\0", None, 1):
                stored = code.assign("stored", f"str.encode({value}, {encoding!a})")
                self.refuse(f"0 in {stored}")
                self._append(f"{stored} + b'\\0'")
            case t.Array(element, count, None, None, lenient, None, None) if not (lenient and count):
                self.refuse(f"{value}.__class__ is not list")
                self._measure(type_, f"len({value})", count)
                self._write_elements(element, value)
            case t.Window(size, inner):
                self.flush()
                start = code.assign("start", "len(out)")
                self.write(inner, value, last=True)
                self.flush()
                self._measure(type_, f"len(out) - {start}", size)
            case _:
                raise _Unsupported

    def _append(self, data: str) -> None:
        self.flush()
        self.code.line(f"out += {data}")

    def _as_number(self, type_: t.Int, value: str) -> str:
        return f"{self.constant(self.integer(type_).numbers, 'numbers')}.get({value}, {value})" if type_.enum else value

    def _as_bytes(self, value: str) -> None:
        if value not in self.assigned:
            self.code.when(f"{value}.__class__ is not bytes", f"{value} = bytes.fromhex({value})")
            self.assigned.add(value)

    def _measure(self, sized: t.Type, actual: str, stated: e.Expr | None) -> None:
        if stated is not None and not (id(self.reader) in self.agreed and self.reader and self.reader.type is sized):
            self.refuse(f"{actual} != {self.number(stated, NOT + 2)}")

    def _write_bits(self, type_: t.Int | t.Flag, value: str) -> None:
        scalar = self.scalar(type_)
        mask = (1 << scalar.bits) - 1
        if self.used & mask << self.shift or (isinstance(type_, t.Int) and type_.bcd):
            raise _Unsupported
        self.used |= mask << self.shift
        number, low, high = value, 0, 1
        if isinstance(type_, t.Int):
            number = self.code.assign("number", self._as_number(type_, value)) if type_.enum else value
            low, high = self.integer(type_).low, self.integer(type_).high
        self.refuse(f"not {low} <= {number} <= {high}")
        self.code.line(f"{self.word} |= {f'({number} & {mask})' if low else number} << {self.shift}")

    def _write_elements(self, element: t.Type, items: str) -> None:
        code, fields = self.code, plain_fields(self.module, element)
        self.flush()
        if not self.layout.least(element):
            raise _Unsupported
        if layout := plain_number(element):
            code.line(f"out += {self.constant(pack)}(f'{layout[0]}{{len({items})}}{layout[1]}', *{items})")
        elif len(fields) > 1 and all(plain_number(field.type) for field in fields):
            # Each has at least these keys, or getting them fails, so the sum tells that none has more.
            self.refuse(f"sum(map(len, {items})) != {len(fields)} * len({items})")
            rows = f"map({self.constant(itemgetter(*(field.name for field in fields)), 'fields')}, {items})"
            code.line(f"out += b''.join({self.call(starmap, self.constant(struct_of(fields).pack, 'pack'), rows)})")
        else:
            with statements.branch(self, f"for {(item := code.fresh('item'))} in {items}"):
                self.write(element, item, last=False)

    def _write_record(self, record: t.Record, members: tuple[m.Member, ...], given: str, last: bool) -> None:
        code, outer, outer_last = self.code, self.scope, self.last
        self.scope = outer.inside(record)
        state = RecordState(code, self.scope, self.layout, "out", Lazy.existing(code, given), given, "0")
        self.records[id(self.scope)] = state
        # Its order being given, nothing is put in a tree.
        state.order = ()
        for name in state.locals.keys() - state.certain:
            code.line(f"{state.locals[name]} = None")
        self.keys.append((keys := _Keys(code, given), self.branches))
        self.last = next(reversed(stored_fields(members)), None) if last else None
        statements.members(self, members)
        self.keys.pop()
        count = f"{keys.read}{f' + {keys.also.made}' if keys.also.made else ''}"
        if not keys.read:
            self.refuse(f"{given}.__class__ is not dict")
        with code.block(f"if len({given}) != {count}"):
            agreeing = [
                f"({name!a} in {given} and {given}[{name!a}] == {local})" for name, local in dict(keys.optional).items()
            ]
            self.refuse(f"len({given}) != {' + '.join([count, *agreeing])}")
        self.scope, self.last = outer, outer_last

    def prepare(self, members: tuple[m.Member, ...], index: int) -> None:
        """See whether the member is the length of one that follows it in the same branch."""
        length = members[index]
        if not isinstance(length, m.Field | m.Let | m.If | m.Assert):
            raise _Unsupported
        if not (isinstance(length, m.Field) and length.name and isinstance(length.type, t.Int | t.VarInt)):
            return
        if getattr(length.type, "enum", "") or length.default or not (length.value or self.is_read(length.name)):
            return
        for field in (member for member in members[index + 1 :] if isinstance(member, m.Field) and member.name):
            type_, each = field.type, 1
            if isinstance(type_, t.Window) and isinstance(type_.inner, t.Array) and not type_.inner.count:
                stated, each = type_.size, self.layout.size(type_.inner.element) or 0
            elif isinstance(type_, t.Bytes | t.Array):
                stated = type_.count or e.Const(0)
            else:
                continue
            total, own = as_sum(stated), field.name or ""
            counts = [e.CountOf(e.Ref(own)), *[e.SizeOf(e.Stored(own))] * isinstance(type_, t.Bytes)]
            if length.value in counts and not field.value:
                self.lengths[id(length)] = field, 0
            elif not (length.value or field.value) and each and total.terms == {e.Ref(length.name): each}:
                if total.offset % each:
                    continue
                self.lengths[id(length)] = field, total.offset // each
                if not isinstance(type_, t.Window):
                    self.agreed.add(id(field))
            else:
                continue
            return

    def _fetch(self, field: m.Field) -> str:
        """The local that holds what is given for a named field."""
        (keys, branches), local = self.keys[-1], self.record.locals[field.name or ""]
        if id(field) not in self.fetched:
            self.fetched.add(id(field))
            self.assigned.discard(local)
            self.code.line(f"{local} = {keys.given}[{field.name!a}]")
            if self.branches == branches:
                keys.read += 1
            else:
                self.code.line(f"{keys.also.name} += 1")
        return local

    def field(self, field: m.Field) -> None:
        code, local = self.code, self.record.locals.get(field.name or "", "None")
        placed = field.at is not None and (not self.word or constant(field.at) is None)
        if placed or field.align or field.unless or (field.name is None and not trees.is_inline(field)):
            raise _Unsupported
        if id(field) in self.lengths:
            content, plus = self.lengths.pop(id(field))
            items = self._fetch(content)
            if isinstance(content.type, t.Bytes):
                self._as_bytes(items)
            code.line(f"{local} = len({items}){f' - {plus}' if plus else ''}")
            self.keys[-1][0].optional.append((field.name or "", local))
        elif field.value is not None:
            if not (field.fixed and isinstance(field.value, e.Const) and isinstance(field.type, t.Int | t.Bytes)):
                raise _Unsupported
            value = field.value.value
            if isinstance(field.type, t.Bytes) and not isinstance(value, bytes):
                raise _Unsupported
            shown = (
                self.integer(field.type).named(value)
                if isinstance(field.type, t.Int) and isinstance(value, int)
                else value
            )
            code.line(f"{local} = {self.emitter.literal(shown)}")
            self.keys[-1][0].optional.append((field.name or "", local))
        elif field.name is not None:
            self._fetch(field)
        shift, self.reader = self.shift, field
        self.shift += (constant(field.at) or 0) if self.word else 0
        self.write(field.type, local, last=field is self.last)
        self.shift = shift
        self.fetched.discard(id(field))
        if field.name is not None:
            self._bind(field, field.type)

    def let(self, let: m.Let) -> None:
        self._simple(let.value)
        local = self.record.locals[let.name]
        self.code.line(f"{local} = {trees.let_value(self, let)}")
        if not let.hidden:
            self.keys[-1][0].optional.append((let.name, local))
        self._bind(let, let)

    def _bind(self, member: m.Field | m.Let, what: t.Type | m.Let) -> None:
        name = member.name or ""
        self.record.ahead.discard(name)
        self.scope.bound[name] = member
        if member.requires:
            with self.about(self.record.locals[name], what):
                self.refuse(f"not {self.number(member.requires, NOT)}")

    def constraint(self, constraint: m.Assert) -> None:
        self.refuse(f"not {self.number(constraint.test, NOT)}")

    def located(self, member: Node, text: str) -> str:
        return text

    def remaining(self) -> str:
        raise _Unsupported

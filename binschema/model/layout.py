"""Static sizes and offsets: what the schema alone says about where bytes lie."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import assert_never

from binschema.base.node import walk
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.functions import align_up
from binschema.model import types as t
from binschema.model.members import Field, If, Let, Loop, Member, Region, Statement
from binschema.model.module import Module

_IN_PARENT = Region("parent")


def stored_fields(members: Iterable[Member]) -> list[Field]:
    """The fields that occupy space in a record, from all its branches and loops.

    A field that holds an `Inline` counts as one; the fields inside it are not listed.
    """
    fields: list[Field] = []
    for member in members:
        match member:
            case Field():
                fields.append(member)
            case If():
                fields += stored_fields(member.then + member.otherwise)
            case Loop():
                fields += stored_fields(member.members)
            case Let() | Statement():
                pass
            case _:
                assert_never(member)
    return fields


def split_at_end(record: t.Record) -> tuple[tuple[Member, ...], tuple[Member, ...]]:
    """The members up to the last stored one, and those after it that are evaluated once the record's size is known."""
    members = record.members
    count = len(members)
    while count and not stored_fields(members[count - 1 : count]):
        count -= 1
    measures = any(isinstance(node, e.Range) for member in members[count:] for node in walk(member))
    return (members[:count], members[count:]) if measures else (members, ())


def hosts_children(module: Module, members: Iterable[Member]) -> bool:
    """Whether a definition that these members use puts a field of its own among them."""
    types = [field.type for field in stored_fields(members)]
    for type_ in types:
        if isinstance(type_, t.Wrapper):
            types.append(type_.inner)
        elif isinstance(type_, t.Array):
            types.append(type_.element)
        elif isinstance(type_, t.Named):
            record = module.definitions[type_.name].type
            members = record.members if isinstance(record, t.Record) else ()
            if any(field.placement.region == _IN_PARENT for field in stored_fields(members)):
                return True
    return False


class Layout:
    """Answers questions about the sizes of a module's types. Sizes are in bytes, or in bits with `in_bits`."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self._known: dict[tuple[str, str], object] = {}

    def _of_definition[T](self, question: str, key: str, answer: Callable[[t.Type, bool], T], recursive: T) -> T:
        """Cache `answer` for a definition. A definition that refers to itself meanwhile gets `recursive`."""
        if (question, key) not in self._known:
            definition = self.module.definitions[key]
            self._known[question, key] = recursive
            self._known[question, key] = answer(definition.type, definition.in_bits)
        return self._known[question, key]  # type: ignore[return-value]

    def size(self, type_: t.Type, in_bits: bool = False) -> int | None:
        """The type's size if that is constant, else None."""
        match type_:
            case t.Int(bits) | t.Float(bits):
                return bits if in_bits else bits // 8
            case t.Digits(digits):
                return digits + type_.padding
            case t.Uuid():
                return 16
            case t.Scaled(stored):
                return self.size(stored, in_bits)
            case t.Flag():
                return 1
            case t.Bits(size):
                return size
            case t.BitField(number):
                return self.size(number, in_bits=True)
            case t.BitString(inner, _, size):
                used = self.size(inner)
                return size or (used and (used + 7) // 8)
            case t.Window(size):
                return constant(size)
            case t.Bytes(size) | t.Text(size):
                count = constant(size)
                return count * 8 if count and in_bits else count
            case t.Array(element, size, None, None, False) if (count := constant(size)) is not None:
                each = self.size(element, in_bits) if count else 0
                return None if each is None else each * count
            case t.Record(members) | t.Inline(members):
                end = None if hosts_children(self.module, members) else self._place(members, in_bits, {})
                return align_up(end, type_.align) if end and isinstance(type_, t.Record) else end
            case t.Named(name):
                return self._of_definition("size", name, self.size, None)
            case t.Computed():
                return 0
            case t.Over(source):
                return self.size(source)
            case t.Mapped(source, _, result):
                first, second = self.size(source), self.size(result)
                return None if first is None or second is None else first + second
            case t.Select(_, then, otherwise):
                first = self.size(then)
                return first if otherwise is None or self.size(otherwise) == first else None
            case t.VarInt() | t.Array() | t.Delimited() | t.Coded() | t.Trimmed() | t.External():
                return None
            case _:
                assert_never(type_)

    def offsets(self, record: t.Record | t.Inline, in_bits: bool = False) -> dict[str, int]:
        """The offset of each named field that always has the same one. Fields inside an `Inline` are left out."""
        found: dict[str, int | None] = {}
        self._place(record.members, in_bits, found)
        return {name: offset for name, offset in found.items() if offset is not None}

    def _place(self, members: tuple[Member, ...], in_bits: bool, found: dict[str, int | None]) -> int | None:
        """Lay out `members`, putting their offsets in `found`. Returns the total size if that is constant."""

        def place(members: Iterable[Member], cursor: int | None) -> tuple[int | None, int, int | None]:
            """The cursor afterwards, and the least and the most that the furthest end can be."""
            least = 0
            ends: list[int | None] = [0]
            for member in members:
                match member:
                    case If():
                        one, other = place(member.then, cursor), place(member.otherwise, cursor)
                        cursor = one[0] if one[0] == other[0] else None
                        least = max(least, min(one[1], other[1]))
                        ends += [one[2], other[2]]
                    case Loop() if stored_fields(member.members):
                        cursor = None
                        ends.append(None)
                    case Field() if not member.placement.is_elsewhere:
                        start = cursor if member.placement.at is None else constant(member.placement.at)
                        if member.placement.align is not None:
                            multiple = constant(member.placement.align)
                            start = align_up(start, multiple) if start is not None and multiple else None
                        if member.name is not None:
                            found[member.name] = start if found.get(member.name, start) == start else None
                        size = self.size(member.type, in_bits)
                        ends.append(None if start is None or size is None else start + size)
                        least = max(least, ends[-1] or 0)
                        cursor = ends[-1] if member.placement.at is None else cursor
                    case Field() | Loop() | Let() | Statement():
                        pass
                    case _:
                        assert_never(member)
            return cursor, least, None if None in ends else max(end or 0 for end in ends)

        _, least, most = place(members, 0)
        return most if least == most else None

    def least(self, type_: t.Type, in_bits: bool = False) -> int:
        """A lower bound on the type's size."""
        if (size := self.size(type_, in_bits)) is not None:
            return size
        match type_:
            case t.VarInt() | t.Scaled():
                return 1
            case t.BitString(inner):
                return (self.least(inner) + 7) // 8
            case t.Delimited(_, delimiter, None, ending=None):
                return len(delimiter)
            case t.Over(inner) | t.Mapped(inner) | t.Window(_, inner):
                return self.least(inner)
            case t.Named(name):
                return self._of_definition("least", name, self.least, 0)
            case t.Record(members) | t.Inline(members):
                fields = [m for m in members if isinstance(m, Field) and not m.placement.is_elsewhere]
                placed = [self.least(field.type, in_bits) for field in fields if field.placement.at is not None]
                return max([sum(self.least(f.type, in_bits) for f in fields if f.placement.at is None), *placed])
            case (
                t.Primitive()
                | t.Wrapper()
                | t.Bytes()
                | t.Text()
                | t.Array()
                | t.Computed()
                | t.Select()
                | t.External()
            ):
                return 0
            case _:
                assert_never(type_)

    def is_open(self, type_: t.Type, streams: bool = True) -> bool:
        """Whether the type may consume the rest of its window, as `[u8]` does.

        A `Coded` stream counts as open only if `streams` is set.
        """
        match type_:
            case t.Coded(_, inner, ragged):
                return self.is_open(inner, streams) if ragged else streams
            case t.Bytes(None) | t.Text(None) | t.Array(_, None, None, None) | t.Array(lenient=True) | t.Trimmed():
                return True
            case t.BitString(inner, _, size):
                return size is None and self.is_open(inner, streams)
            case t.Array(inner) | t.Over(inner):
                return self.is_open(inner, streams)
            case t.Record(members) | t.Inline(members):
                return any(
                    self.is_open(f.type, streams) for f in stored_fields(members) if not f.placement.is_elsewhere
                )
            case t.Named(name):
                return self._of_definition(f"open {streams}", name, lambda body, _: self.is_open(body, streams), False)
            case t.Mapped(first, _, second) | t.Select(_, first, second):
                return self.is_open(first, streams) or (second is not None and self.is_open(second, streams))
            case (
                t.Primitive()
                | t.Bytes()
                | t.Text()
                | t.Window()
                | t.Delimited()
                | t.Bits()
                | t.BitField()
                | t.Computed()
                | t.External()
            ):
                return False
            case _:
                assert_never(type_)

    def is_virtual(self, type_: t.Type, in_bits: bool = False) -> bool:
        """Whether the type's value is computed from other values instead of being read from the data."""
        match type_:
            case t.Computed():
                return True
            case t.Over(source):
                return self.is_virtual(source)
            case t.Mapped(first, _, second) | t.Select(_, first, second):
                return self.is_virtual(first) and (second is None or self.is_virtual(second))
            case t.Named(name):
                return self._of_definition("virtual", name, self.is_virtual, True)
            case t.Record(members):
                return bool(fields := stored_fields(members)) and all(self.is_virtual(f.type) for f in fields)
            case t.Primitive() | t.Wrapper() | t.Bytes() | t.Text() | t.Array() | t.Inline() | t.External():
                return False
            case _:
                assert_never(type_)

    def measure(self, record: t.Record, expr: e.Expr) -> int | None:
        """The value of a `SizeOf`, `OffsetOf` or `CountOf` in `record` if that is constant, else None."""
        match expr:
            case e.OffsetOf(name, None):
                return self.offsets(record).get(name)
            case e.SizeOf(e.Extent(start, stop, None)):
                first = 0 if start is None else self.measure(record, start)
                last = self.size(record) if stop is None else self.measure(record, stop)
                return None if first is None or last is None or last < first else last - first
            case e.SizeOf(e.Stored(name, None, False)) | e.CountOf(e.Ref(name, 0)):
                stored = next((m.type for m in record.members if isinstance(m, Field) and m.name == name), None)
                size = None if stored is None else self.size(stored)
                if isinstance(expr, e.SizeOf) or size is None:
                    return size
                return constant(stored.count) if isinstance(stored, (t.Bytes, t.Array)) else None
        return constant(expr)

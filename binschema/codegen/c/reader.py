"""Writes the functions that read records into their C structs, and adds each member to its struct on the way.

A reader keeps `p <= end`, where `end` is that of the window. It checks constants and the constraints that read only
their own field. All other checks wait for the `checker`, which has the whole tree.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.codegen.c import (
    checks,
    computed,
    expressions,
    members,
    numbers,
    read_arrays,
    read_scalars,
    regions,
    structs,
)
from binschema.codegen.c.defaults import write_initialiser
from binschema.codegen.c.function import Function, string
from binschema.codegen.c.read_placement import align, placed
from binschema.codegen.c.shapes import Frame, Number, Shape, Struct, Value, member, value_of
from binschema.codegen.c.unit import Unit
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import Scope, content
from binschema.model.members import Assert, Field, If, Let, Member
from binschema.model.module import plain_name

POSITION = {"position": "size_t *position", "end": "size_t end"}


def write_reader(unit: Unit, struct: Struct) -> None:
    f = Reader(unit, struct)
    with f.capture() as body:
        f.record()
    f.line("size_t p = *position;")
    f.lines += body
    f.line("*position = p;")
    f.line("return @OK;")
    parameters = {"c": "@reader *c", **f.context(own=""), **regions.PARAMETERS, **POSITION}
    struct.functions["read"] = f.finish(unit.claim("read", struct.name), parameters)
    unit.types.append(struct)


class Reader(Function):
    """`end` names the window's end. Among bit fields, `word` is their integer and `shift` the current record's."""

    is_reading = True

    def __init__(self, unit: Unit, struct: Struct) -> None:
        super().__init__(unit, struct)
        self.end = "end"
        self.word: read_scalars.Word | None = None
        self.shift = numbers.known(0)
        self.base = self.top = ""
        self.branches = 0
        self.knows_end = False

    def for_element(self) -> Reader:
        """The writer of a function about one element of the array that is being read."""
        f = Reader(self.unit, self.frame.struct)
        f.frame.bound, f.current_field = dict(self.frame.bound), self.current_field
        f.outer, f.whole = "region", "whole"
        f.label, f.span, f.index = self.label, self.span, "index"
        return f

    # Shapes

    def shape_of(self, type_: t.Type, name: str, in_bits: bool, is_element: bool = False) -> Shape:
        """The shape of a type. The structs and iterators that it needs are written now."""
        struct = self.frame.struct
        match type_:
            case t.Window(_, inner) | t.Delimited(inner) | t.Bits(_, inner):
                return self.shape_of(inner, name, in_bits or isinstance(type_, t.Bits), is_element)
            case t.Array() | t.Bytes() if in_bits or isinstance(type_, t.Array):
                return read_arrays.shape_of(self, type_, name, in_bits, is_element)
            case t.Record():
                return self._struct(struct.scope.inside(type_), f"{struct.name}.{name}".lstrip("."), "", in_bits, {})
            case t.Named(key):
                definition = self.unit.module.definitions[key]
                if not isinstance(definition.type, t.Record):
                    raise self.refusal(f"`{plain_name(key)}`, which is not a struct", type_)
                with self.capture():
                    given = self.argument_values(type_)
                shapes = {name: structs.parameter_shape(self, key, name, value) for name, value in given.items()}
                scope = self.unit.names.of(definition).inside(definition.type)
                return self._struct(scope, plain_name(key), definition.doc, in_bits, shapes)
        return structs.scalar_shape(self, type_)

    def _struct(self, scope: Scope, name: str, doc: str, in_bits: bool, parameters: dict[str, Shape]) -> Struct:
        assert scope.record
        parent = self.frame.struct if structs.reads_parent(scope.record, scope) else None
        if (id(scope.record), parent) not in self.unit.structs:
            struct = structs.new_struct(self.unit, scope, name, doc, parent, in_bits)
            for parameter, shape in parameters.items():
                structs.add_parameter(struct, parameter, shape)
            if in_bits:
                # Its fields are read where it is used. This round of them only finds its members.
                f = Reader(self.unit, struct)
                f.word = read_scalars.Word("word", 64)
                f.record()
                self.unit.types.append(struct)
            else:
                write_reader(self.unit, struct)
            write_initialiser(self.unit, struct)
        return self.unit.structs[id(scope.record), parent]

    def argument_values(self, use: t.Named) -> dict[str, Value]:
        return {name: expressions.value(self, expr) for name, expr in self.unit.arguments_of(use).items()}

    # Records

    def record(self) -> None:
        """Read the record of the current frame."""
        struct, outer = self.frame.struct, (self.base, self.top, self.branches, self.knows_end)
        record, self.branches, self.knows_end = struct.record, 0, False
        fields = [] if self.word else stored_fields(record.members)
        is_host = regions.is_host(self, struct)
        is_tiled = is_host or any(field.placement.at and not field.placement.region for field in fields)
        self.top = "region.top" if is_host else self.fresh("top") if is_tiled else ""
        self.base = "0" if struct is self.unit.root else self.fresh("base")
        count = len(record.members)
        while count and not stored_fields(record.members[count - 1 : count]):
            count -= 1
        with self.capture() as body:
            self.members(record.members[:count])
            if is_tiled:
                self.line(f"if (p < {self.top}) p = {self.top};")
            if record.align > 1:
                align(self, self.base, numbers.known(record.align))
            if span := members.kept_span(self, ""):
                self.line(f"{span}.end = p;")
            self.knows_end = True
            self.members(record.members[count:])
        if self.base != "0" and self.mentions(body, self.base):
            self.line(f"const size_t {self.base} = p;")
        if is_host:
            self.line("@region region = {p, end, p, 0, 0};")
            if kept := members.kept_span(self, "the region"):
                self.line(f"{kept}.start = p;")
                self.line(f"{kept}.end = end;")
        elif is_tiled:
            self.line(f"size_t {self.top} = p;")
        self._clear()
        if span:
            self.line(f"{span}.start = p;")
        self.lines += body
        self.base, self.top, self.branches, self.knows_end = outer

    def _clear(self) -> None:
        """Zero the members that may stay absent."""
        frame = self.frame
        for slot in frame.struct.all_slots:
            if slot.flag:
                self.line(f"{frame[slot.flag]} = false;")
                spans = (members.kept_span(self, it.name or "") for it in slot.members[:1])
                for part in filter(None, [not slot.alias and frame[slot.name], *spans]):
                    self.line(f"memset(&{part}, 0, sizeof {part});")

    def members(self, listed: tuple[Member, ...]) -> None:
        for each in listed:
            with self.about(each):
                span = (mark := checks.mark_of(self, each)) and members.kept_span(self, mark)
                if span and not isinstance(each, If):
                    self.line(f"{span}.start = p;")
                if isinstance(each, Field):
                    self._field(each)
                elif isinstance(each, Let):
                    self._let(each)
                elif isinstance(each, If):
                    test, arms = expressions.test(self, each.test), []
                    if span:
                        self.line(f"{span}.end = {test.code} ? 1 : 0;")
                    self.branches += 1
                    for arm in (each.then, each.otherwise):
                        with self.branch() as lines:
                            self.members(arm)
                        arms.append(lines)
                    self.branches -= 1
                    self.choose(test.code, *arms)
                elif isinstance(each, Assert) and each.fatal:
                    checks.insist(self, each.test)

    def _let(self, let: Let) -> None:
        is_optional = computed.needs_hooks(self, let.value)
        supplied = computed.supplied(self, let.value)
        with self.capture() as lines, self.guarded():
            value = expressions.value(self, let.value)
            slot = structs.add_member(
                self.frame.struct, let, structs.value_shape(value), is_optional or self.branches > 0
            )
            if not slot.alias:
                structs.assign(self, self.frame[slot.name], slot.shape, value)
            if slot.flag:
                self.line(f"{self.frame[slot.flag]} = true;")
        if is_optional:
            self.choose(supplied.code, lines, [])
        else:
            self.lines += lines
            self.frame.bound[let.name] = slot

    def _field(self, field: Field) -> None:
        struct, target, slot = self.frame.struct, "", None
        self.current_field = field.name
        if isinstance(content(field.type), t.Inline):
            shape: Shape = struct
        elif field.name:
            known = struct.slot_of.get(id(field))
            shape = known.shape if known else self.shape_of(field.type, field.name, self.word is not None)
            slot = structs.add_member(struct, field, shape, self.branches > 0)
            target = self.frame[slot.name]
        else:
            shape, target = structs.scalar_shape(self, content(field.type)), self.fresh("unnamed")
            self.line(f"{shape.c_type} {target};")
        span = members.kept_span(self, field.name) if field.name else None
        size = self.layout.size(field.type)
        with placed(self, field):
            start = self.local("size_t", "start", "p") if size is None and not field.name and field.value else None
            if span:
                self.line(f"{span}.start = p;")
            self.read(field.type, shape, target)
            if span:
                self.line(f"{span}.end = p{f' + {self.word.bits // 8}' if self.word else ''};")
            if slot and field.name:
                if slot.flag:
                    self.line(f"{self.frame[slot.flag]} = true;")
                self.frame.bound[field.name] = slot
            self.current_field = None
            self.offset = self.position = start or ("p" if self.word or not size else f"p - {size}")
            if target:
                checks.field_checks(self, field, value_of(target, shape, self.frame), early=True)

    # Types

    def length(self, expr: e.Expr, reason: str = "BAD_LENGTH") -> Number:
        """A size, count or offset, which must not be negative."""
        number = numbers.held(self, expressions.number(self, expr), "length")
        return numbers.within(self, number, 0, max(number.high, 0), reason)

    def need(self, size: Number) -> str:
        """Fail unless the window has so many bytes left, and give that number as a `size_t`."""
        self.fail_if(numbers.compare("<", members.distance("p", self.end), size).code, "TRUNCATED")
        return numbers.cast(size, "size_t")

    @contextmanager
    def _window(self, end: str) -> Iterator[None]:
        outer, self.end = self.end, end
        yield
        self.end = outer

    def read(self, type_: t.Type, shape: Shape, target: str) -> None:
        """Read a value into the lvalue `target`, and move past it."""
        match type_:
            case t.Window(_, inner) if self.word:
                self.read(inner, shape, target)
            case t.Window(size, inner, exact):
                stop = self.local("size_t", "stop", f"p + {self.need(self.length(size))}")
                with self._window(stop):
                    self.read(inner, shape, target)
                self.fail_if(f"p != {stop}" if exact else "false", "BAD_LENGTH")
                self.line(f"p = {stop};")
            case t.Delimited(inner, mark, None, step) if mark:
                found = f"@find(c->data, p, {self.end}, {string(mark)}, {len(mark)}, {step})"
                stop = self.local("size_t", "stop", found)
                self.fail_if(f"{stop} == {self.end}", "TRUNCATED")
                with self._window(stop):
                    self.read(inner, shape, target)
                if self.lines[-1] != f"p = {stop};":
                    self.fail_if(f"p != {stop}", "BAD_LENGTH")
                self.line(f"p += {len(mark)};")
            case t.Bits(size, inner, endian) if size <= 8 and not self.word:
                self.word, self.shift = read_scalars.load_word(self, size, endian), numbers.known(0)
                self.read(inner, shape, target)
                self.word = None
                self.line(f"p += {size};")
            case t.Inline(inner_members) if self.word:
                self.members(inner_members)
            case t.Named() | t.Record():
                assert isinstance(shape, Struct)
                self._read_struct(type_, shape, target)
            case t.Array() | t.Bytes() if self.word or isinstance(type_, t.Array):
                read_arrays.read(self, type_, shape, target)
            case _:
                read_scalars.read(self, type_, shape, target)

    def _read_struct(self, type_: t.Named | t.Record, struct: Struct, target: str) -> None:
        values = self.argument_values(type_).values() if isinstance(type_, t.Named) else ()
        for slot, value in zip(struct.parameters, values, strict=True):
            structs.assign(self, member(target, slot.name), slot.shape, value)
        frame = Frame(struct, target, self.frame)
        if function := struct.functions.get("read"):
            self.line(f"@TRY({function.call(self.arguments(frame) | {'end': self.end})});")
        else:
            with members.inside(self, frame):
                self.record()

"""Writes the functions that lay a struct's values out as bytes.

One function both measures and stores a record. It works on `self`, a copy of the caller's `in`, and `inference`
changes the copy's lengths and offsets while it measures. A record in which something changes is measured until
nothing does. Computed numbers and digests are left as zeros for the `backfill`, unless the layout needs them.
"""

from __future__ import annotations

from binschema.codegen.c import expressions, inference, members, numbers, read_scalars, structs, write_values
from binschema.codegen.c.function import Function, Signature, bare, string
from binschema.codegen.c.inference import Fit
from binschema.codegen.c.regions import PARAMETERS, is_host
from binschema.codegen.c.shapes import Frame, Integer, Number, Shape, String, Struct, member
from binschema.codegen.c.unit import Unit
from binschema.codegen.c.write_placement import Space, merging, overlaps, placed
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import content, members_of
from binschema.model.members import Field, If, Let, Member


def writer_of(unit: Unit, struct: Struct) -> Signature:
    if not (function := struct.functions.get("write")):
        f = Writer(unit, struct)
        f.record()
        f.line("return c->status;")
        function = struct.functions["write"] = f.finish(unit.claim("write", struct.name), f.parameters())
    return function


def settler_of(unit: Unit, struct: Struct) -> Signature:
    """The function that measures a struct until its values stop changing, and then writes it."""
    if function := struct.functions.get("settle"):
        return function
    write = writer_of(unit, struct)
    if not struct.repeats:
        return write
    f = Writer(unit, struct)
    arguments = f.arguments(f.frame)
    arguments["outer"] = "outer"
    shared = {name: f.local("@region", f"{name}_before", f"*{name}") for name in PARAMETERS if name in write.parameters}
    restoring = [f"*{name} = {copy};" for name, copy in shared.items()]
    with f.block("for (unsigned pass = 0; pass < @MOST_PASSES; pass++)"):
        f.line("@writer trial = @trial(c, pass == 0);")
        f.line(f"{struct.c_type} before;")
        f.lines += restoring
        f.line("memcpy(&before, self, sizeof before);")
        f.line(f"@TRY({write.call(arguments | {'c': '&trial'})});")
        f.line("if (pass == 0 || memcmp(&before, self, sizeof before) != 0) continue;")
        with f.block("if (c->mode == @MEASURE)"):
            f.line("c->p = trial.p;")
            f.line("return @OK;")
        f.lines += restoring
        f.line(f"return {write.call(arguments)};")
    f.line(f"return @fail(c->error, @BAD_LENGTH, {f.site});")
    function = struct.functions["settle"] = f.finish(unit.claim("settle", struct.name), f.parameters())
    return function


class Writer(Function):
    """Among bit fields, `word` collects them and `shift` is the current record's place in it.

    `member` is the current field, with its `field_at` and `fill`. `value_fill` names the byte that pads its value, if
    that is a computed byte string.
    """

    is_laying_out = True
    is_encoding = True

    def __init__(self, unit: Unit, struct: Struct) -> None:
        super().__init__(unit, struct)
        self.struct = struct
        self.frame.given = self._frames(struct, "in", "parent_in")
        if self.frame.parent:
            self.frame.parent.given = self.frame.given.parent
        if self.root is not self.frame:
            self.root.given = Frame(unit.root, "*root_in")
        self.offset = self.position = "c->p"
        self.word: read_scalars.Word | None = None
        self.shift = numbers.known(0)
        self.space = Space("", "", "")
        self.member: Field | None = None
        self.field_at: e.Expr | None = None
        self.fill = 0
        self.value_fill: str | None = None

    def parameters(self) -> dict[str, str]:
        found = {"c": "@writer *c"}
        for name, declared in self.context(own="", outer="").items():
            given = "in" if name == "self" else f"{name}_in"
            found |= {given: f"const {declared.removesuffix(name)}{given}", name: declared}
        return found | PARAMETERS

    def is_handmade(self) -> Number:
        """Whether the caller's struct did not come from decoding, where a zero is what was stored."""
        end = f"in->{members.span_name(self, self.struct, '')}.end"
        return numbers.compare("==", numbers.size(end), numbers.known(0))

    def put(self, function: str, *arguments: object) -> None:
        self.line(f'@put{function}(c, {", ".join(bare(str(it)) for it in arguments)}, "{self.label}");')

    # Records

    def record(self) -> None:
        struct = self.frame.struct
        record, outer, hosts = struct.record, self.space, is_host(self, struct)
        fields = [] if self.word else [it for it in stored_fields(record.members) if not it.placement.region]
        is_tiled = hosts or any(field.placement.at for field in fields)
        base = "0" if struct is self.unit.root else self.fresh("base")
        space = Space(base, *(("region.top", "region.tail") if hosts else map(self.fresh, ("top", "tail"))))
        whole = self.frame[members.span_name(self, struct, "")] if is_tiled else members.kept_span(self, "")
        self.space, tail = space, ""
        with self.capture() as body:
            self.members(record.members)
            if is_tiled:
                self.line(f"if (c->p < {space.top}) c->p = {space.top};")
            if hosts or self.mentions(body, space.tail):
                fixed = f"{self.frame[members.span_name(self, struct, 'fixed part')]}.end"
                tail = f"c->p + (c->is_first ? 0 : {fixed})"
                self.line(f"{fixed} = {bare(members.distance(base, 'c->p').code)};")
                self.line(f"if (c->p < {space.tail}) c->p = {space.tail};")
            if record.align > 1:
                self.put("_alignment", base, record.align, record.fill)
        if base != "0" and self.mentions(body, base):
            self.line(f"const size_t {base} = c->p;")
        if struct.has_stored_flag:
            self.line(f"{self.frame['at_.is_stored_']} = c->mode != @MEASURE;")
        if hosts:
            self.line(f"@region region = {{c->p, 0, c->p, {tail}, 0}};")
        elif is_tiled:
            self.line(f"size_t {space.top} = c->p{f', {space.tail} = {tail}' * bool(tail)};")
        if is_tiled:
            struct.repeats = self.unit.confirms = True
            self.put("_background", whole, record.fill)
        if whole:
            self.line(f"{whole}.start = c->p;")
        with merging(self, not record.fill if is_tiled and (record.fill or overlaps(self, fields)) else None):
            self.lines += body
        if whole:
            self.line(f"{whole}.end = c->p;")
        self.space = outer

    def members(self, listed: tuple[Member, ...]) -> None:
        for each in listed:
            with self.about(each):
                slot = self.frame.struct.slot_of.get(id(each))
                if isinstance(each, Field):
                    self._field(each)
                elif isinstance(each, If):
                    self._branches(each)
                if slot and isinstance(each, (Field, Let)):
                    self.frame.bound[each.name or ""] = slot
                    if slot.flag and (id(self.frame.struct.record), slot.flag) in self.unit.facts.laid_out:
                        self.line(f"{self.frame[slot.flag]} = true;")

    def _branches(self, choice: If) -> None:
        struct = self.frame.struct
        for declared in members_of([choice]):
            slot = struct.slot_of.get(id(declared))
            if slot and slot.members[0] is declared and (id(struct.record), slot.flag) in self.unit.facts.laid_out:
                clearing = f"{self.frame[slot.flag]} = false;"
                self.lines += [] if any(line.strip() == clearing for line in self.lines) else [clearing]
        arms = []
        for arm in (choice.then, choice.otherwise):
            with self.branch() as lines:
                self.members(arm)
            arms.append(lines)
        if any(arms):
            with self.ahead_of(arms):
                self.choose(expressions.test(self, choice.test).code, *arms)

    def _field(self, field: Field) -> None:
        struct, outer = self.frame.struct, (self.member, self.field_at, self.fill)
        self.member, self.field_at, self.current_field = field, field.placement.at, field.name
        self.fill = struct.record.fill if field.placement.fill is None else field.placement.fill
        assert self.frame.given
        if isinstance(content(field.type), t.Inline):
            shape: Shape = struct
            target = given = ""
        elif field.name:
            slot = struct.slot_of[id(field)]
            shape, target, given = slot.shape, self.frame[slot.name], self.frame.given[slot.name]
        else:
            shape, target = structs.scalar_shape(self, content(field.type)), self.fresh("unnamed")
            self.line(f"{shape.c_type} {target};")
            self.line(f"memset(&{(given := target)}, 0, sizeof {target});")
        span = members.kept_span(self, field.name) if field.name else None
        hoisted = len(self.preamble)
        with placed(self, field):
            if span:
                self.line(f"{span}.start = c->p;")
            write_values.prepare(self, field, shape, target, given)
            self.write(field.type, shape, target, given)
            if isinstance(shape, String) and len(self.preamble) > hoisted:
                # Its computed bytes last no longer than this call.
                self.line(f"{target} = {given};")
            if span:
                self.line(f"{span}.end = c->p;")
        self.member, self.field_at, self.fill = outer
        self.current_field = None

    # Types

    def write(self, type_: t.Type, shape: Shape, target: str, given: str, is_element: bool = False) -> None:
        """Write the value in the lvalue `target`, which the caller gave as `given`."""
        match type_:
            case t.Window(_, inner) if self.word:
                self.write(inner, shape, target, given)
            case t.Window(size, inner, exact, fill):
                start = self.local("size_t", "start", "c->p")
                self.write(inner, shape, target, given, is_element)
                how = Fit.EXACT if exact else Fit.FOLLOWS if self.layout.is_open(inner) else Fit.PADS
                used = numbers.size(self.local("size_t", "used", f"c->p - {start}"))
                inference.fit(self, size, used, how, self.fill if fill is None else fill)
            case t.Delimited(inner, mark, _, step):
                start = self.local("size_t", "start", "c->p")
                self.write(inner, shape, target, given, is_element)
                self.put("_terminator", start, string(mark), len(mark), step)
            case t.Bits(size, inner, endian):
                self.word, self.shift = read_scalars.Word(self.fresh("bits"), size * 8), numbers.known(0)
                self.line(f"@bits {(name := self.word.name)} = {{0, 0}};")
                self.write(inner, shape, target, given)
                self.word = None
                self.put("_word", f"{name}.word", f"{name}.given", size, read_scalars.is_big(self, endian))
            case t.Inline(inner_members):
                self.members(inner_members)
            case t.Named() | t.Record():
                assert isinstance(shape, Struct)
                self._write_struct(type_, shape, target, given, settles=is_element)
            case _:
                write_values.write(self, type_, shape, target, given)

    def _write_struct(self, type_: t.Type, struct: Struct, target: str, given: str, settles: bool) -> None:
        """Write a nested struct. An element `settles` by itself, as no copy of it outlasts this."""
        facts, key = self.unit.facts, id(struct.record)
        exprs = self.unit.arguments_of(type_) if isinstance(type_, t.Named) else {}
        pairs = zip(struct.parameters, exprs.items(), strict=True)
        passed = [(slot, name, expr) for slot, (name, expr) in pairs if (key, name) in facts.laid_out]
        for slot, name, expr in passed:
            structs.assign(self, member(target, slot.name), slot.shape, expressions.value(self, expr))
            if (key, name) not in facts.solved_parameters and inference.terms_of(self, expr):
                facts.solved_parameters.add((key, name))
                facts.changed = True
        frame = Frame(struct, target, self.frame, Frame(struct, given, self.frame.given))
        if struct.in_bits:
            with members.inside(self, frame):
                self.record()
        else:
            function = (settler_of if settles else writer_of)(self.unit, struct)
            self.line(f"@TRY({function.call(self.arguments(frame))});")
        self.frame.struct.repeats |= struct.repeats and not settles
        for slot, name, expr in passed:
            if (key, name) in facts.solved_parameters and isinstance(shape := slot.shape, Integer):
                solved = Number(member(target, slot.name), shape.low, shape.high, shape.c_type)
                inference.fit(self, expr, solved, Fit.EXACT)

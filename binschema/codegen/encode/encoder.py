"""The writer of one encoding function."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children
from binschema.codegen import statements
from binschema.codegen.encode import (
    arrays,
    bits,
    checks,
    deferral,
    late_reads,
    lengths,
    records,
    scalars,
    slots,
    specialisation,
    windows,
    wrappers,
)
from binschema.codegen.encode.appends import Appends, ByteCounter, QueuedWrite
from binschema.codegen.encode.progress import Progress
from binschema.codegen.encode.specialisation import Facts
from binschema.codegen.program import Program
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import LazyLocal, Setting, SourceBuilder
from binschema.codegen.writer import FunctionWriter
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.module import Definition
from binschema.model.timing import is_value, ranges_read
from binschema.runtime.encode.output import Rank
from binschema.runtime.locations import IndexVariable, Site

if TYPE_CHECKING:
    from binschema.codegen.encode import placed


class EncodeMode(NamedTuple):
    """What an encoding function does beyond writing bytes. Each costs time, so code is written only for what is used.

    - `holding`: some given values must stay as they are, under `keep` or in a patch.
    - `tree`: it returns the value as it would be decoded.
    - `marks`: other members may lie over its bytes, so it says which of them are omitted or fill.
    - `sources`: it tells `cx.wrote` of each field, so that a byte can be traced to the schema.
    - `facts`: what is known of its inputs, arguments and values.
    """

    holding: bool = False
    tree: bool = False
    marks: bool = False
    sources: bool = False
    facts: Facts = Facts()


def encoder(program: Program, definition: Definition, mode: EncodeMode) -> str:
    """The name of the function that encodes a definition."""

    def write(code: SourceBuilder, name: str) -> None:
        Encoder(program, code, definition, mode).write_function(name)

    return program.declare(definition, "encode", mode, write)


class Subject(NamedTuple):
    """What the writer knows of the field whose value it is writing.

    - `needed`: an expression reads the value.
    - `held`: the source of whether a patch or `keep` requires the given value to stay.
    - `rank`: the source of its `Rank`, for where fields overlap.
    - `inferred_from`: the source of the name of the field that it was inferred from, for messages.
    - `is_default`: the variable that says whether the value is the field's default, if that is worth knowing.
    - `is_zero`: it is a number or a flag that is known to be omitted.
    """

    field: m.Field | None = None
    needed: bool = False
    held: str = "False"
    rank: str | None = None
    inferred_from: str | None = None
    is_default: str | None = None
    is_zero: bool = False


class Encoder(FunctionWriter):
    """The writer of one encoding function.

    - `appends` has what waits to be written to the output, and `word` the bit fields being gathered.
    - `watched`: the value is wanted as it would be decoded. `marks`: as in `EncodeMode`, for the current member.
    - `room`: the size of the window directly around a type, which it fills if it is open and omitted.
    - `trusted`: the variables that are known to hold a value in its plain form and in range.
    - `facts`: what is known in the current definition. `literals` has the keys of variables that hold a `{...}`.
    - `window`: the variable for the innermost window, if anything looks ahead. `questions` numbers those nodes,
      and `spots` has the variable for where each that is anchored looks from.
    - `links`: for each parameter that a size is solved for, the variable with the terms behind it.
    """

    writes = True

    def __init__(self, program: Program, code: SourceBuilder, definition: Definition, mode: EncodeMode) -> None:
        super().__init__(program, code, definition, "out")
        self.mode = mode
        self.appends = Appends(self, "out")
        self.word: bits.WordWriter | None = None
        self.region: placed.Assembly | None = None
        self.watched = mode.tree
        self.marks = mode.marks
        self.room = "0"
        self.subject = Subject()
        self.trusted: set[str] = set()
        self.facts = mode.facts
        self.literals: dict[str, frozenset[str] | None] = {}
        self.links = {name: code.fresh(f"{name}_terms") for name in program.planner.uses.solved_parameters(definition)}
        self.window = code.fresh("window") if definition.name in self.reach.looking else "None"
        self.questions: dict[int, int] = {}
        self.spots: dict[int, str] = {}
        self.progresses: dict[int, Progress] = {}

    def write_function(self, name: str) -> None:
        code, definition = self.code, self.definition
        value, extras, key = code.fresh("values"), code.fresh("extras"), code.fresh("key")
        self.literals[value] = self.facts.keys
        parameters = ["cx", "out", value, *self._surroundings(definition, "at", "up")]
        parameters += [] if isinstance(definition.type, t.Record) else [extras, key]
        parameters += [*self.parameters.values(), *self.links.values(), *self.context_parameters()]
        with code.block(f"def {name}({', '.join(parameters)})"):
            if recursive := definition.name in self.reach.recursive:
                code.line("cx.descend()")
            if (calls := self.reach.branching.get(definition.name)) and not self.module.generates_only:
                code.when(f"{value} is None", f"cx.branch({calls}, 0)")
            statements.declare(self, [definition.type])
            self.write(definition.type, value, ExtrasKey(LazyLocal.existing(code, extras), "", key))
            self.sync()
            if recursive:
                code.line("cx.depth -= 1")
            if self.watched:
                code.line(f"return {value}")

    def context_parameters(self) -> list[str]:
        return super().context_parameters() + [f"{self.window}=None"] * (self.definition.name in self.reach.looking)

    def context_arguments(self, use: t.Named) -> list[str]:
        return super().context_arguments(use) + [self.window] * (use.name in self.reach.looking)

    def _surroundings(self, definition: Definition, place: str, enclosure: str) -> list[str]:
        """The place and the enclosure as arguments, if the definition takes them: its work may be deferred."""
        name = definition.name
        return [*[place] * (name in self.reach.deferring), *[enclosure] * (name in self.reach.outward)]

    def write(self, type_: t.Type, value: str, key: ExtrasKey, room: str = "0") -> None:
        self.room = room
        match type_:
            case t.Int() | t.Float() | t.VarInt() | t.Bytes() | t.Text() | t.External():
                with self.ranked():
                    scalars.write(self, type_, value, key)
            case t.Digits() | t.Uuid() | t.Scaled():
                with self.ranked(not isinstance(type_, t.Scaled)):
                    from binschema.codegen.encode import numbers

                    numbers.write(self, type_, value, key)
            case t.Array():
                arrays.write(self, type_, value, key)
            case t.Record():
                records.write(self, type_, value)
            case t.Inline():
                records.write_inline(self, type_, key)
            case t.Named():
                self.write_named(type_, value, key)
            case t.Window() | t.Delimited() | t.Coded() | t.Trimmed():
                wrappers.write(self, type_, value, key)
            case t.BitString():
                from binschema.codegen.encode import bit_strings

                bit_strings.write(self, type_, value, key)
            case t.BitField():
                from binschema.codegen.encode import bit_strings

                bit_strings.write_field(self, type_, value, key)
            case t.Bits():
                bits.write(self, type_, value, key)
            case t.Computed() | t.Select() | t.Over() | t.Mapped():
                from binschema.codegen.encode import composition

                composition.write(self, type_, value, key)
            case t.Flag():
                raise SchemaError("a flag can stand only among bit fields", Code.TYPE, type_.span)
            case _:
                assert_never(type_)

    def write_named(self, use: t.Named, value: str, key: ExtrasKey) -> None:
        definition, links = self.module.definitions[use.name], lengths.links(self, use)
        if not self._repeats(definition) and self.inlines(use.name):
            with self.inlining(use, links) as body:
                self.write(body, value, key)
            return
        self.sync()
        if self.module.generates_only and self.definition is not self.program.root:
            # No values bound how often such definitions use each other.
            self.code.line("cx.turn()")
        arguments = ["cx", self.data, value, *self._surroundings(definition, self.place(), self.frame)]
        is_record = isinstance(definition.type, t.Record)
        arguments += [] if is_record else [key.extras.name, key.source()]
        facts = specialisation.facts_for(self, use, value)
        function = encoder(
            self.program, definition, self.mode._replace(tree=self.watched, marks=self.marks, facts=facts)
        )
        with self.ranked(not is_record):
            arguments += [*self.arguments(use), *links.values(), *self.context_arguments(use)]
            call = f"{function}({', '.join(arguments)})"
            self.code.line(f"{value} = {call}" if self.watched else call)
            self.sync()

    @contextmanager
    def inlining(self, use: t.Named, links: dict[str, str]) -> Iterator[t.Type]:
        names = {name: self.code.assign(f"{name}_terms", terms) for name, terms in links.items()}
        facts = specialisation.facts_for(self, use, None)
        with self.inlined(use) as body, self.setting(links=names, facts=facts):
            yield body

    def _repeats(self, definition: Definition) -> bool:
        record = definition.type
        scope = self.program.names.of(definition).inside(record) if isinstance(record, t.Record) else None
        return scope is not None and self.program.planner.of(scope).repeats

    # The current record, field and place

    @property
    def progress(self) -> Progress:
        return self.progresses[id(self.scope)]

    def at(self, step: Site | IndexVariable | int) -> Setting:
        """Within the block, add a field or an index to the path at which failures are reported."""
        return Setting(self.code, {"place": (*self.code.place, step)})

    def place(self, up: int = 0) -> str:
        """The source of the current `Place`, or of the one `up` steps above it.

        Deferred work needs it spelled out, as it cannot find its place from the call stack.
        """
        text = "at"
        for step in self.code.place[: len(self.code.place) - up]:
            name = step.variable if isinstance(step, IndexVariable) else step if isinstance(step, int) else None
            text = f"({text}, {self.constant(step, f'site_{step}') if name is None else name})"
        return text

    def stored(self, key: ExtrasKey, role: str) -> str:
        """The source of the value under the `$` key of this `role`, which is None if there is no such key."""
        return f"{key.extras.name}.get({key.source(role)})" if self.literals.get(key.extras.name) is None else "None"

    def given(self, name: str, missing: str = "None") -> str:
        """The source of the value that the current record is given under `name`, which is `missing` if none is."""
        values = self.progress.values
        if (keys := self.literals.get(values)) is not None:
            return f"{values}[{name!a}]" if name in keys else missing
        return f"{values}.get({name!a}{f', {missing}' * (missing != 'None')})"

    # The output

    def append(self, text: str, size: int | None, number: t.Int | None = None, computed: bool = False) -> QueuedWrite:
        return self.appends.add(QueuedWrite(text, size, number, computed))

    def pad(self, count: str, fill: int, stored: str) -> None:
        self.sync()
        self.code.line(f"cx.pad({self.data}, {count}, {fill}, {stored}{', True' * self.marks})")

    def mark_omitted(self, size: object) -> None:
        """Mark the next `size` bytes as those of an omitted value, so that any field that overlaps them wins."""
        if self.marks:
            start = self.position()
            self.code.line(f"{self.data}.mark({start}, {start} + {size}, {self.constant(Rank.SOFT, 'SOFT')})")

    @contextmanager
    def ranked(self, applies: bool = True) -> Iterator[None]:
        """Record who wrote the block's bytes: their `Rank` where fields overlap, or in `sources` mode their field."""
        tape = ByteCounter(self) if applies and ((self.marks and self.subject.rank) or self.mode.sources) else None
        yield
        if tape and self.mode.sources:
            self.code.line(f"cx.wrote({self.data}, {tape.start}, {self.position()})")
        elif tape:
            rank = self.code.assign("rank", self.subject.rank or "")
            mark = f"{self.data}.mark({tape.start}, {self.position()}, {rank})"
            self.code.when(f"{rank} > {self.constant(Rank.FIRM, 'FIRM')}", mark)

    def position(self) -> str:
        return self.appends.position()

    def sync(self) -> None:
        self.appends.flush()

    @property
    def shares_bytes(self) -> bool:
        """Whether a definition inside or around this one may read its bytes before they are final."""
        return self.definition.name in self.reach.outward and self.reach.reads_outer_bytes

    def sync_for(self, *parts: Node | None) -> None:
        """Flush the queued writes if any of these expressions reads the output."""
        if e.Stored in self.usage.kinds or e.Extent in self.usage.kinds:
            ranges = (range_ for part in parts if part for range_ in ranges_read(part))
            if not all(is_value(self.scope, range_) for range_ in ranges):
                self.sync()

    # What the shared writer asks

    def prepare(self, members: tuple[m.Member, ...], index: int) -> None:
        member = members[index]
        if self.scope.record:
            records.note_branch(self, members, index)
        if isinstance(member, m.Field):
            self.sync_for(*(part for part in children(member) if part is not member.value))

    def conclude(self, member: m.Member) -> None:
        if self.scope.record:
            slots.finish(self, self.progress.after.get(id(member), []))

    def truth(self, choice: m.If, test: e.Expr) -> bool | None:
        known = specialisation.truth(self.facts, test, self.scope)
        return known if known is not None and specialisation.can_decide(self, choice) else None

    def skip(self, members: tuple[m.Member, ...]) -> None:
        specialisation.skip(self, members)

    def is_blank(self, field: m.Field) -> bool:
        # What waits may be computed after the slot is filled.
        return id(field) in self.progress.blank and not self.waits

    def final_value(self, name: str, local: str) -> str:
        return deferral.final_value(self, name, local)

    def final_holder(self, name: e.Attr, record: str) -> str:
        return late_reads.holder(self, name, record)

    def final_parts(self, name: e.Expr, value: str) -> str:
        return late_reads.whole(self, name, value)

    def is_tallied(self, name: str | None) -> bool:
        return name in self.reach.tallied and self.program.shared(
            specialisation.may_tally, self.program, self.facts.inputs
        )

    def written_apart(self, name: str) -> str | None:
        piece = self.progress.pieces.get(name)
        return piece and f"cx.whole({piece})"

    def changing(self, *exprs: object) -> list[str]:
        """The locals that may change later, with those of bit fields: these are inlined, so a loop may reuse them."""
        in_bits = [local for name, local in self.record.locals.items() if name in self.scope.bound] if self.word else []
        return [*super().changing(*exprs), *in_bits, *(self.progress.jobs.values() if self.word else ())]

    def look(self, node: e.Lookahead) -> str:
        return self.anchors.get(id(node)) or windows.assumed(self, node, windows.spot_of(self, node))

    def anchor(self, node: e.Lookahead) -> str:
        spot = self.spots[id(node)] = self.code.optional("spot", windows.spot_of(self, node))
        return self.code.optional("assumed", windows.assumed(self, node, spot))

    def decoder_of(self, type_: t.Type) -> str:
        from binschema.codegen.decode.decoder import type_decoder

        return type_decoder(self.program, self.definition, type_)

    def substream(self, node: e.Substream) -> str:
        guess = "cx.lazy.old_size" if node.is_whole else self.room
        return f"cx.lazy.stream({self.data}, {self.position()}, {self.window}, {guess})"

    def live_record(self, shape: str, enclosure: str) -> str:
        links = "".join(f"{link}, " for link in self.links.values())
        return f"cx.lazy.record({shape}, {self.place()}, {self.progress.values}, ({links.strip()}), {enclosure})"

    def lazy_function(self, lazy: m.If, name: str) -> str:
        from binschema.codegen.encode import lazy_members

        program, definition, mode = (
            self.program,
            self.definition,
            self.mode._replace(tree=True, sources=False, facts=Facts()),
        )

        def write(code: SourceBuilder, function: str) -> None:
            lazy_members.write_function(Encoder(program, code, definition, mode), function, lazy, name)

        return program.declare(definition, f"encode_{name}_of", mode, write)

    def remaining(self) -> str:
        raise AssertionError("a schema that reads its input as a whole is refused before it is compiled")

    def located(self, member: Node, text: str) -> str:
        self.code.next_place = (*self.code.place, self.site_of(member))
        return text

    def whole_loop(self, loop: m.Loop) -> bool:
        return arrays.write_constant_loop(self, loop)

    def field(self, field: m.Field) -> None:
        records.write_field(self, field)

    def let(self, let: m.Let) -> None:
        checks.write_let(self, let)

    def constraint(self, constraint: m.Assert) -> None:
        checks.constraint(self, constraint)

"""The writer of one decoding function."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node
from binschema.codegen import statements
from binschema.codegen.decode import (
    arrays,
    bit_strings,
    bits,
    checks,
    composition,
    lazy_members,
    lookahead,
    numbers,
    records,
    scalars,
    wrappers,
)
from binschema.codegen.program import Program
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import LazyLocal, SourceBuilder
from binschema.codegen.writer import FunctionWriter
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.module import Definition
from binschema.model.sizing import may_be_negative
from binschema.runtime.blob import Blob
from binschema.runtime.decode.state import short
from binschema.runtime.lookahead import PastEnd


class DecodeMode(NamedTuple):
    """Which variant of a decoding function to write.

    - `traced`: it records the path and offset of each value and check.
    - `stream`: it is a generator of the elements of the array at that path.
    - `counts`: it counts the checks that pass, for verifying, and copies no large byte string.
    - `skims`: it leaves out the checks, and the members that lie in regions.
    - `finds_pools`: it returns the definition's pools as soon as it has passed them.
    - `locates`: a skim that notes the span of each member that it leaves out, in the member's region.
    """

    traced: bool = False
    stream: tuple[str, ...] | None = None
    counts: bool = False
    skims: bool = False
    finds_pools: bool = False
    locates: bool = False


def decoder(program: Program, definition: Definition, mode: DecodeMode) -> str:
    """The name of the function that decodes a definition."""

    def write(code: SourceBuilder, name: str) -> None:
        Decoder(program, code, definition, mode).write(name)

    variant = "skim" if mode.skims else "trace" if mode.traced else "verify" if mode.counts else "decode"
    return program.declare(definition, variant, mode, write)


def type_decoder(program: Program, definition: Definition, type_: t.Type) -> str:
    """The name of a function that gives the value of a type in the definition, from nothing but its bytes."""

    def write(code: SourceBuilder, name: str) -> None:
        with code.block(f"def {name}(cx, data, p, end)"):
            value, key = code.fresh("value"), ExtrasKey(LazyLocal(code, "extras", "{}"), "$")
            Decoder(program, code, definition, DecodeMode()).read(type_, value, key)
            code.line(f"return {value}")

    return program.declare(definition, "peek", type_, write)


class Decoder(FunctionWriter):
    """Writes one decoding function.

    - `cursor` is the position, as a variable plus a constant, so that fixed fields cost no additions.
    - `loaded` has the fields that one `struct` call has read already, and `ready` the current one of them.
    - A byte string `shares` the data if it is only read from, and `copies` it if an expression needs it.
    - `lossless` is off where no `$` key could be needed to encode.
    """

    writes = False

    def __init__(self, program: Program, code: SourceBuilder, definition: Definition, mode: DecodeMode) -> None:
        super().__init__(program, code, definition, "data")
        self.traced, self.stream, self.counts, self.skims, self.finds_pools, self.locates = mode
        self.found_pools = 0
        self.streams = mode.stream is not None
        self.end = "end"
        self.cursor = ("p", 0)
        self.loaded: dict[int, scalars.Loaded] = {}
        self.ready: scalars.Loaded | None = None
        self.word: bits.WordReader | None = None
        self.shares = False
        self.copies = False
        self.lossless = True

    def write(self, name: str) -> None:
        code, definition = self.code, self.definition
        extras, key = code.fresh("extras"), code.fresh("key")
        parameters = ["cx", "data", "p", "end", *["up"] * (definition.name in self.reach.outward)]
        parameters += [] if isinstance(definition.type, t.Record) else [extras, key]
        parameters += [*self.parameters.values(), *self.context_parameters()]
        with code.block(f"def {name}({', '.join(parameters)})"):
            if recursive := definition.name in self.reach.recursive:
                code.line("cx.descend()")
            if calls := self.reach.branching.get(definition.name):
                code.line(f"cx.branch({calls}, len(data))")
            statements.declare(self, [definition.type])
            value = code.fresh("tree")
            self.read(definition.type, value, ExtrasKey(LazyLocal.existing(code, extras), "", key))
            if recursive:
                code.line("cx.depth -= 1")
            code.line(f"return {value}, {self.position()}")
            if self.stream is not None:
                code.line("yield  # a generator, whichever branch is taken")

    def read(self, type_: t.Type, target: str, key: ExtrasKey) -> None:
        match type_:
            case t.Int() | t.Float() | t.VarInt() | t.Bytes() | t.Text() | t.External():
                scalars.read(self, type_, target, key)
            case t.Digits() | t.Uuid() | t.Scaled():
                numbers.read(self, type_, target, key)
            case t.Array():
                arrays.read(self, type_, target, key)
            case t.Record():
                records.read(self, type_, target)
            case t.Inline():
                records.read_inline(self, type_, key)
            case t.Named():
                self._read_named(type_, target, key)
            case t.Window() | t.Delimited() | t.Coded() | t.Trimmed():
                wrappers.read(self, type_, target, key)
            case t.BitString():
                bit_strings.read(self, type_, target, key)
            case t.BitField():
                bit_strings.read_field(self, type_, target, key)
            case t.Bits():
                bits.read(self, type_, target, key)
            case t.Computed() | t.Select() | t.Over() | t.Mapped():
                composition.read(self, type_, target, key)
            case t.Flag():
                raise SchemaError("a flag can stand only among bit fields", Code.TYPE, type_.span)
            case _:
                assert_never(type_)

    def _read_named(self, use: t.Named, target: str, key: ExtrasKey) -> None:
        definition = self.module.definitions[use.name]
        loaded, self.ready = self.ready and self.ready.fields, None
        if not self.traced and self.inlines(use.name):
            # The tree must be the one that the definition's own function gives, and so it is lossless.
            with self.setting(lossless=True, loaded=loaded or {}), self.inlined(use) as body:
                self.read(body, target, key)
            return
        function = self.function_for(definition)
        arguments = ["cx", self.data, self.position(), self.end, *[self.frame] * (use.name in self.reach.outward)]
        arguments += [] if isinstance(definition.type, t.Record) else [key.extras.name, key.source()]
        call = f"{function}({', '.join(arguments + self.arguments(use) + self.context_arguments(use))})"
        self.code.line(f"{target}, p = {call if self.stream is None else f'yield from {call}'}")
        self.cursor = ("p", 0)

    def function_for(self, definition: Definition) -> str:
        """The name of the function that this one calls to read a definition."""
        mode = DecodeMode(self.traced, self.stream, self.counts, self.skims, locates=self.locates)
        return decoder(self.program, definition, mode)

    def skimmer(self) -> str:
        """The name of the function that finds this definition's pools."""
        return decoder(self.program, self.definition, DecodeMode(self.traced, skims=True, finds_pools=True))

    def resumes_arrays(self) -> bool:
        """Whether an array here resumes where an earlier attempt ran out of data. Only a stream's decoder does."""
        return False

    # The position

    def position(self, plus: int = 0) -> str:
        variable, offset = self.cursor[0], self.cursor[1] + plus
        return f"{variable} + {offset}" if offset else variable

    def advance(self, size: int) -> None:
        self.cursor = self.cursor[0], self.cursor[1] + size

    def sync(self) -> None:
        if self.cursor != ("p", 0) and not self.word:
            self.code.line(f"p += {self.cursor[1]}" if self.cursor[0] == "p" else f"p = {self.position()}")
            self.cursor = ("p", 0)

    def hold(self, hint: str) -> str:
        """Save the position in a variable that does not move with `p`, and return its name."""
        variable, offset = self.cursor
        return variable if variable != "p" and not offset else self.code.assign(hint, self.position())

    def need(self, size: int) -> None:
        """Write the test that the window has `size` bytes left."""
        self.code.when(f"{self.position(size)} > {self.end}", f"raise {self.short(size)}")

    def short(self, size: object) -> str:
        position = self.position()
        return self.call(short, size, f"{self.end} - {position if position.isidentifier() else f'({position})'}")

    def claim(self, size: e.Expr) -> str:
        """Write the test that the window has `size` bytes left, and return a variable for the offset after them."""
        count = self.size(size)
        stop = self.code.assign("stop", f"{self.position()} + {count}")
        negative = f"{count} < 0 or " if may_be_negative(self.scope, size) else ""
        self.code.when(f"{negative}{stop} > {self.end}", f"raise {self.short(count)}")
        return stop

    @contextmanager
    def within(self, end: str, data: str | None = None) -> Iterator[None]:
        outer = self.end, self.data
        self.end, self.data = end, data or self.data
        yield
        self.end, self.data = outer

    def must_end(self, stop: str) -> None:
        self.code.when(f"{self.position()} != {stop}", f"raise cx.left_over({self.position()}, {stop})")

    def look(self, node: e.Lookahead) -> str:
        return lookahead.look(self, node)

    def anchor(self, node: e.Lookahead) -> str:
        return self.hold("here")

    def decoder_of(self, type_: t.Type) -> str:
        return type_decoder(self.program, self.definition, type_)

    def past_end(self, size: int) -> str:
        """The source of what a peek raises if the window lacks its bytes."""
        return self.call(PastEnd, size, f"{self.end} - ({self.position()})")

    def substream(self, node: e.Substream) -> str:
        return f"cx.lazy.stream({self.data}, {self.position()}, {self.end}{', True' * node.is_whole})"

    def live_record(self, shape: str, enclosure: str) -> str:
        return f"cx.lazy.record({shape}, {enclosure})"

    def lazy_function(self, lazy: m.If, name: str) -> str:
        program, definition, mode = self.program, self.definition, DecodeMode(self.traced, counts=self.counts)

        def write(code: SourceBuilder, function: str) -> None:
            lazy_members.write_function(Decoder(program, code, definition, mode), function, lazy, name)

        return program.declare(definition, f"{'trace' if self.traced else 'decode'}_{name}_of", mode, write)

    def remaining(self) -> str:
        return self.call(Blob, self.data, self.position(), self.end)

    def keep(self, key: ExtrasKey, role: str, test: str, value: str) -> None:
        """Write the code that stores `value` under the `$` key of this `role`, if `test` holds."""
        if self.lossless:
            self.code.when(test, f"{key.extras.name}[{key.source(role)}] = {value}")

    def keep_fill(self, key: ExtrasKey, role: str, stop: str, fill: int) -> None:
        """Write the code that skips padding up to `stop`, and keeps it under a `$` key if it is not all `fill`."""
        if self.lossless:
            arguments = f"{key.extras.name}, {key.source(role)}, {self.data}, {self.position()}, {stop}, {fill}"
            self.code.when(f"{self.position()} < {stop}", f"cx.keep({arguments})")
        self.cursor = (stop, 0)

    # Bookkeeping

    def enter(self, key: str, type_: t.Type | None, bits_: str = "") -> None:
        if self.traced:
            offset = self.word.start if self.word else self.position()
            self.code.line(f"cx.enter({key}, {offset}, {type_ and self.constant(type_, 'type')}{bits_})")

    def enter_member(self, member: m.Member, name: str | None, type_: t.Type | None, bits_: str = "") -> None:
        if self.traced:
            self.enter(self.site(member, name), type_, bits_)

    def leave(self, value: str, kind: e.Kind = e.ANY) -> str:
        """Write the end of a traced value. The result is the source of its trace step, which its checks refer to."""
        if not self.traced:
            return "None"
        number = f", {self.enum(kind.enum)}.number({value})" if kind.enum else ""
        return self.code.assign(
            "mark", f"cx.leave({value}, {self.word.stop if self.word else self.position()}{number})"
        )

    def located(self, member: Node, text: str) -> str:
        return f"cx.evaluate({self.site(member)}, {self.position()}, lambda: {text})" if self.traced else text

    def prepare(self, members: tuple[m.Member, ...], index: int) -> None:
        if not (self.traced or self.word) and id(members[index]) not in self.loaded:
            scalars.load_run(self, members, index)

    def field(self, field: m.Field) -> None:
        (bits.read_field if self.word else records.read_field)(self, field)

    def let(self, let: m.Let) -> None:
        records.read_let(self, let)

    def constraint(self, constraint: m.Assert) -> None:
        if not self.skims:
            checks.constraint(self, constraint)

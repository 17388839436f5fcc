"""Writes the C that prints a codec's structs and fills them from requests, and translates both to Python's values."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from binschema.codegen.c.header import codec_unit, header_text
from binschema.codegen.c.shapes import Fixed, Floating, Integer, Sequence, Shape, Slot, String, Struct
from binschema.model import types as t
from binschema.model.members import Field, Let
from binschema.runtime.checksums.digests import DIGESTS
from binschema.schema import Schema

_MASK = (1 << 64) - 1


class Misfit(Exception):
    """A value is not of a slot's shape."""


class Codec:
    """A schema's C codec, under a prefix of its own. Raises a `SchemaError` if the export is refused."""

    def __init__(self, schema: Schema, prefix: str) -> None:
        self.schema = schema
        self.unit = codec_unit(schema.module, schema.root, schema.limits, prefix)
        self.header = header_text(self.unit, schema.name)
        self.prefix = prefix

    def source(self) -> Iterator[str]:
        """The header, with the digests that it leaves to its user, and the functions that answer requests."""
        unit, prefix = self.unit, self.prefix
        yield "#ifndef FUZZING"
        for name in DIGESTS:
            if (hook := unit.hooks.get(("", name.replace("_", "")))) and hook.supplied != "true":
                yield f"#define {hook.macro}_STATE int"
                yield f'#define {hook.macro}_INIT(state) (*(state) = 0, ask_start("{name}"))'
                yield f"#define {hook.macro}_UPDATE(state, data, size) ask_update(data, size)"
                yield f"#define {hook.macro}_FINAL(state, digest) ask_final(digest)"
        yield "#endif"
        yield f'#include "{prefix}.h"'
        for type_ in unit.types:
            if isinstance(type_, Struct):
                yield from self._printer(type_)
                yield from self._loader(type_)
        arguments = (f", ({slot.shape.c_type})given[{index}]" for index, slot in enumerate(unit.root.parameters))
        yield f"#define {prefix}_arguments {''.join(arguments)}"
        yield f"#define {prefix}_taken(values) (values).{unit.root.size_member}"
        yield f"REQUESTS({prefix}, {prefix.upper()}, {prefix}_arguments)"

    def _printer(self, record: Struct) -> Iterator[str]:
        parent = record.parent.c_type if record.parent else "void"
        yield f"static void say_{record.c_type}("
        yield f"    const {record.c_type} *self, const {parent} *parent, const {self.prefix}_t *root) {{"
        yield '(void)self; (void)parent; (void)root; SAY("{\\"\\":0");'
        for slot in _stored(record):
            yield f'if ({f"self->{slot.flag}" if slot.flag else "true"}) {{ SAY(",\\"{slot.name}\\":");'
            yield from _say(slot.shape, f"self->{slot.name}", 0)
            yield "}"
        yield 'SAY("}"); }'

    def _loader(self, record: Struct) -> Iterator[str]:
        yield f"static void take_{record.c_type}({record.c_type} *self) {{ (void)self;"
        for slot in _settable(self, record):
            yield "if (take_number()) {"
            yield from _take(self, slot.shape, f"self->{slot.name}", 0)
            yield "}"
        yield "}"

    # From C to Python

    def value(self, shape: Shape, said: Any) -> Any:
        """What C printed, as Python's tree would have it, but with numbers for enums."""
        if isinstance(shape, Struct):
            slots = (slot for slot in _stored(shape) if slot.name in said)
            return {slot.members[0].name: self.value(slot.shape, said[slot.name]) for slot in slots}
        if isinstance(shape, Fixed | Sequence):
            return [self.value(shape.element, item) for item in said[1:]]
        if isinstance(shape, String):
            return bytes.fromhex(said).decode(shape.encoding, "replace") if shape.encoding else bytes.fromhex(said)
        return struct.unpack(">d", said.to_bytes(8))[0] if isinstance(shape, Floating) else said

    def enum_numbers(self, name: str) -> set[int]:
        return {number for enum in self.unit.module.enums.values() for key, number in enum.values if key == name}

    # From Python to C

    def words(self, shape: Shape, value: Any, enum: str = "") -> Iterator[bytes]:
        """The words of a request that give C a value. Raises `Misfit` if it is of another shape."""
        if isinstance(shape, Struct) and isinstance(value, dict):
            yield from self._record_words(shape, value)
        elif isinstance(shape, Fixed | Sequence) and isinstance(value, list | bytes):
            if isinstance(shape, Fixed) and len(value) != shape.length:
                raise Misfit
            yield b"%d" % len(value)
            for item in value:
                yield from self.words(shape.element, item, enum)
        elif isinstance(shape, String) and isinstance(value, str if shape.encoding else bytes):
            data = value.encode(shape.encoding) if shape.encoding else value
            yield b"%d %s" % (len(data), data)
        elif isinstance(shape, Floating) and isinstance(value, float):
            yield b"%d" % int.from_bytes(struct.pack(">d", value))
        elif isinstance(shape, Integer):
            number = (
                dict(self.unit.module.enums[enum].values).get(value, value)
                if enum and isinstance(value, str)
                else value
            )
            if not (isinstance(number, int) and shape.low <= number <= shape.high):
                raise Misfit
            yield b"%d" % (number & _MASK)
        else:
            raise Misfit

    def _record_words(self, record: Struct, values: dict[str, Any]) -> Iterator[bytes]:
        if set(values) - set(record.slots):
            raise Misfit
        # A name that has several types goes to each slot that can hold its value.
        for slot in _settable(self, record):
            name = next(name for name, slots in record.slots.items() if slot in slots)
            try:
                yield b" ".join([b"1", *self.words(slot.shape, values[name], _enum_of(slot))])
            except KeyError, Misfit:
                yield b"0"


def _enum_of(slot: Slot) -> str:
    for field in (it for it in slot.members if isinstance(it, Field)):
        type_ = field.type
        while isinstance(type_, t.Wrapper | t.Array):
            type_ = type_.element if isinstance(type_, t.Array) else type_.inner
        if isinstance(type_, t.Int) and type_.enum:
            return type_.enum
    return ""


def _stored(record: Struct) -> list[Slot]:
    shown = (slot for slot in record.all_slots if slot.members and not slot.alias)
    return [slot for slot in shown if not getattr(slot.members[0], "hidden", False)]


def _settable(codec: Codec, record: Struct) -> list[Slot]:
    fields = [slot for slot in _stored(record) if not all(isinstance(it, Let) for it in slot.members)]
    return fields + record.parameters * (record is codec.unit.root)


def _say(shape: Shape, lvalue: str, depth: int) -> Iterator[str]:
    if isinstance(shape, Struct):
        yield f"say_{shape.c_type}(&{lvalue}, self, root);"
    elif isinstance(shape, Fixed):
        yield f'SAY("[0"); for (size_t i{depth} = 0; i{depth} < {shape.length}; i{depth}++) {{ SAY(",");'
        yield from _say(shape.element, f"{lvalue}[i{depth}]", depth + 1)
        yield '} SAY("]");'
    elif isinstance(shape, Sequence):
        names = {name: name for name in ("self", "parent", "root")}
        call = shape.next.call(names | {"array": f"&rest{depth}", "item": f"&item{depth}"})
        yield f"{shape.c_type} rest{depth} = {lvalue}; {shape.element.c_type} item{depth};"
        yield f'SAY("[0"); while ({call}) {{ SAY(",");'
        yield from _say(shape.element, f"item{depth}", depth + 1)
        yield f'}} REQUIRE(rest{depth}.count == 0); SAY("]");'
    elif isinstance(shape, String):
        yield f"say_bytes({lvalue}.data, {lvalue}.size);"
    elif isinstance(shape, Floating):
        yield f"say_double({lvalue});"
    else:
        yield f'SAY("%" PRId64, (int64_t){lvalue});' if shape.low < 0 else f'SAY("%" PRIu64, (uint64_t){lvalue});'


def _take(codec: Codec, shape: Shape, lvalue: str, depth: int) -> Iterator[str]:
    if isinstance(shape, Struct):
        yield f"take_{shape.c_type}(&{lvalue});"
    elif isinstance(shape, Fixed | Sequence):
        count, index, items, element = f"count{depth}", f"i{depth}", f"items{depth}", shape.element
        yield f"const size_t {count} = (size_t)take_number();"
        if isinstance(shape, Sequence):
            c_type = element.c_type
            yield f"{c_type} *{items} = ({c_type} *)allocate({count} * sizeof *{items});"
            yield f"memset({items}, 0, {count} * sizeof *{items}); {lvalue}.items = {items}; {lvalue}.count = {count};"
        item = f"{items if isinstance(shape, Sequence) else lvalue}[{index}]"
        yield f"for (size_t {index} = 0; {index} < {count}; {index}++) {{"
        if isinstance(element, Struct) and (init := element.functions.get("init")):
            yield f"{init.name}(&{item});"
        yield from _take(codec, element, item, depth + 1)
        yield "}"
    elif isinstance(shape, String):
        yield f"{lvalue}.data = take_bytes(&{lvalue}.size);"
    else:
        yield f"{lvalue} = ({shape.c_type}){'take_double' if isinstance(shape, Floating) else 'take_number'}();"


def write_sources(codecs: list[Codec], folder: Path) -> Path:
    """Write the headers, and the program that includes them all. Gives the program's path."""
    lines = [f'#include "{Path(__file__).with_suffix(".h")}"']
    for codec in codecs:
        (folder / f"{codec.prefix}.h").write_text(codec.header, "utf-8")
        lines += [codec.unit.expand(line) for line in codec.source()]
    table = ", ".join(f"{{{it.prefix}_answer_decode, {it.prefix}_answer_encode}}" for it in codecs)
    lines += [
        f"static const codec codecs[] = {{{table}}};",
        "#ifdef FUZZING",
        "int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)",
        f"{{ return fuzz_one(codecs, {len(codecs)}, data, size); }}",
        "#else",
        "int main(void) { return serve(codecs); }",
        "#endif",
    ]
    (path := folder / "driver.c").write_text("\n".join(lines) + "\n", "utf-8")
    return path

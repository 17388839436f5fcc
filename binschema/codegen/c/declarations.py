"""The public declarations of a C codec: constants, enums and structs, with the schema's documentation."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import zip_longest

from binschema.base.node import walk
from binschema.codegen.c.shapes import Sequence, Slot, String, Struct, declaration
from binschema.codegen.c.text import comment, literal, macro_name
from binschema.codegen.c.unit import Unit
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.members import Field, Let
from binschema.model.module import plain_name

_INDENT = "    "
_LONGEST_QUOTE = 90


def constants(unit: Unit) -> Iterator[list[str]]:
    """A block of macros for the schema's constants, and one for each enum that the root uses."""
    values = ((name, literal(const.value)) for name, const in unit.module.constants)
    yield [f"#define {unit.claim_macro(macro_name(name))} {text}" for name, text in values if text]
    nodes = (node for struct in unit.structs.values() for node in walk(struct.record))
    for key in dict.fromkeys([*(node.enum for node in nodes if isinstance(node, t.Int) and node.enum), *unit.enums]):
        enum = unit.module.enums[key]
        lines = comment(f"{plain_name(key)}: {enum.doc}" if enum.doc else plain_name(key))
        for macro, (_, number), note in zip_longest(unit.enum_macros(key), enum.values, enum.notes):
            lines += [*comment(note or ""), f"#define {macro} {literal(number)}"]
        yield lines


def type_declaration(unit: Unit, type_: Struct | Sequence) -> list[str]:
    if isinstance(type_, Sequence):
        doc = f"`count` elements. To read them, pass a copy of this to {type_.next.name}. To encode, set `items`."
        body = [f"const {type_.element.c_type} *items;", "size_t count;", "@cursor cursor_;"]
        body = list(map(unit.expand, body))
    else:
        doc, body = type_.doc, list(_members(unit, type_)) or ["char empty_;"]
    return [*comment(doc), "typedef struct {", *(_INDENT + line for line in body), f"}} {type_.c_type};"]


def _members(unit: Unit, struct: Struct) -> Iterator[str]:
    for slot in struct.parameters:
        yield from comment("A parameter.")
        yield unit.expand(f"{declaration(slot.shape, slot.name)};")
    for slot in struct.all_slots:
        if slot.members and not slot.alias:
            yield from comment(_note(unit, slot))
            yield unit.expand(f"{declaration(slot.shape, slot.name)};")
        if slot.flag:
            yield f"bool {slot.flag};"
    if struct.size_member:
        yield from comment("The bytes that decoding took. More may follow them in the input.")
        yield f"size_t {struct.size_member};"
    if struct.spans or struct.has_stored_flag:
        yield from comment("Private.")
        yield "struct {"
        yield from (unit.expand(f"{_INDENT}@span {name};") for name in struct.spans.values())
        yield from [f"{_INDENT}bool is_stored_;"] * struct.has_stored_flag
        yield "} at_;"


def _note(unit: Unit, slot: Slot) -> str:
    """The documentation of a member, then what its C type does not show."""
    facts = []
    for declared in slot.members:
        stored = content(declared.type) if isinstance(declared, Field) else None
        if isinstance(stored, t.Int) and stored.enum:
            facts.append(f"One of {unit.prefix.upper()}_{macro_name(plain_name(stored.enum))}_*.")
        if unit_name := getattr(stored, "unit", ""):
            facts.append(f"In {unit_name}.")
        if isinstance(declared, Let) or (declared.value and len(slot.members) == 1):
            text = " ".join(declared.value.span.text.split()) if declared.value and declared.value.span else ""
            facts.append(f"= {text}" if 0 < len(text) <= _LONGEST_QUOTE else "Computed.")
    if isinstance(slot.shape, String) and slot.shape.encoding:
        facts.append(f"Text in {slot.shape.encoding}.")
    docs = [declared.notes.doc for declared in slot.members if declared.notes.doc]
    note = [*dict.fromkeys(docs), *dict.fromkeys(facts)]
    return " ".join(note) if len(" ".join(note)) <= 110 else "\n".join(note)

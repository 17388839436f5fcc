"""Schemas whose sizes and offsets are random arithmetic on a few shared fields, given values that may contradict it.

An encode or a patch may be refused. Otherwise its bytes must decode to the content that was given, and to each field
that was set. Values that agree with the schema must be accepted as they are.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from itertools import pairwise
from random import Random
from typing import Any, NamedTuple

import binschema

FIELDS = "abc"
CONTENTS = "xyz"
_FORMS = (
    *["{0} + {1}", "{0} - {1}", "{0} * {1}", "{0} * {k}", "{0} / {k}", "{0} + {k}", "{0} - {k}"] * 3,
    *["({0} + {k} - 1) / {k} * {k}", "{0} * {1} / {k}", "{0} << 1", "{0} >> 1", "{k} * 4 - {0}"] * 2,
    *["{0} % {k}", "{0} & 6", "{0} > 2 ? {1} : {k}", "{1} > 2 ? {0} : {1}", "@max({0}, {1})", "@align_up({0}, {k})"],
)
_TYPES = """
struct inner {{ {} }}
struct counted(n) {{ data: [u8; n]; }}
struct halved(n, m) {{ data: [u8; n * m / 2]; }}
bits packed: u32 {{ a: 8; b: 8; c: 16; }}
struct row(n) {{ k: u8; data: [u8; n + k]; }}
struct rows(n) {{ data: [row(n); 2]; }}
struct short {{ data: cstr; }}
"""


class Case(NamedTuple):
    """A schema, the record that has its `FIELDS`, and for each content the function that makes it from bytes."""

    text: str
    holder: str | None
    makers: dict[str, Any]

    def tree(self, numbers: dict[str, int], sizes: dict[str, int]) -> dict[str, Any]:
        contents = {name: self.makers[name](name.encode() * size) for name, size in sizes.items()}
        return ({self.holder: numbers} if self.holder else numbers) | contents | {"end": 7}

    def path(self, name: str) -> str:
        return f"{self.holder}.{name}" if self.holder and name in FIELDS else name


def _expression(random: Random, prefix: str, depth: int) -> str:
    if not depth or random.random() < 0.25:
        return prefix + random.choice(FIELDS)
    operands = (f"({_expression(random, prefix, depth - 1)})" for _ in range(2))
    return random.choice(_FORMS).format(*operands, k=random.choice([2, 3, 4, 8]))


def _content(random: Random, name: str, prefix: str) -> tuple[str, str, Any]:
    """A member's text, that of a struct which it needs, and the function that makes its value from bytes."""
    size, other = (_expression(random, prefix, random.choice([1, 1, 2])) for _ in range(2))
    outer = _expression(random, f"@parent.{prefix}", 2)
    return random.choice(
        [
            *[(f"{name}: [u8; {size}];", "", bytes)] * 3,
            (f"{name}: [u16; {size}];", "", list),
            (f"{name}: str({size});", "", bytes.decode),
            (f"{name}: [u8] @size({size});", "", bytes),
            (f"{name}: short @size({size});", "", lambda data: {"data": data.decode()}),
            (f"let {name}_size = {size}; {name}: [u8; {name}_size];", "", bytes),
            (f"{name}: counted({size});", "", lambda data: {"data": data}),
            (f"{name}: halved({size}, {other});", "", lambda data: {"data": data}),
            (f"{name}: {name}_t;", f"struct {name}_t {{ data: [u8; {outer}]; }}", lambda data: {"data": data}),
            (f"{name}: cstr @at({size});", "", bytes.decode),
            (f'{name}: [u8; {size}] @codec("xor", key=1);', "", bytes),
            (f'{name}: [u16] @size({size}) @codec("zlib");', "", list),
            (f"if {other} > 3 {{ {name}: [u8; {size}]; }} else {{ {name}: [u8; {other}]; }}", "", bytes),
            (f"{name}: rows({size});", "", lambda data: {"data": [{"data": data}, {"data": data + data[:2]}]}),
        ]
    )


def draw(random: Random) -> Case:
    holder = random.choice([None, None, "head"])
    types = ["u8", "u8", "u8", "i16", "u8 @default(2)", *["uleb128", "u8 = @sizeof(x)", "hex(2)"] * (not holder)]
    fields = " ".join(f"{name}: {random.choice(types)};" for name in FIELDS)
    parts = {name: _content(random, name, "head." * bool(holder)) for name in CONTENTS[: random.randint(1, 3)]}
    members = [
        f"head: {random.choice(['inner', 'packed'])};" if holder else fields,
        *(member for member, _, _ in parts.values()),
        "end: u8;",
    ]
    structs = [_TYPES.format(fields), *(struct for _, struct, _ in parts.values())]
    text = f"{' '.join(structs)}\nstruct main {{ {' '.join(members)} }}"
    return Case(text, holder, {name: make for name, (_, _, make) in parts.items()})


def _content_of(value: Any) -> Any:
    """A member's value, without the lengths and the `$` keys in it."""
    if isinstance(value, dict):
        return _content_of(value["data"])
    return [*map(_content_of, value)] if isinstance(value, list) else value


def _harm(case: Case, schema: binschema.Schema, data: bytes, wanted: dict[str, Any]) -> str | None:
    """What is wrong with bytes that should hold the `wanted` value at each path."""
    try:
        tree = schema.decode(data, exact=True)
    except binschema.Error as error:
        return f"{data.hex()} does not decode: {error}"
    if _has_views(case, schema, data):
        return None
    found = tree | {case.path(name): (tree[case.holder] if case.holder else tree)[name] for name in FIELDS}
    may_pad = any(mark in case.text for mark in ("%", "&", "@align_up"))
    for path, value in wanted.items():
        if may_pad and _is_blank(value):
            continue  # Padding takes whatever length it must.
        actual = _content_of(found[path])
        # An open byte string takes the fill of its window.
        is_open = f"{path}: [u8] @size" in case.text
        if (actual.rstrip(b"\0") != value.rstrip(b"\0")) if is_open else (actual != _content_of(value)):
            return f"{data.hex()} has {actual!r} in `{path}`"
    return None


def _has_views(case: Case, schema: binschema.Schema, data: bytes) -> bool:
    """Whether a placed member lies in other fields, so that each may show the other's bytes."""
    if not (placed := [name for name in case.makers if f"{name}: cstr @at" in case.text]):
        return False
    entries = {entry.path: entry for entry in schema.trace(data).entries}
    spans = sorted((entries[name].offset, entries[name].offset + entries[name].size) for name in placed)
    return any(start < stop for (_, stop), (start, _) in pairwise([(0, entries["end"].offset + 1), *spans]))


def _patches(case: Case, schema: binschema.Schema, data: bytes, random: Random) -> Iterator[str]:
    if _has_views(case, schema, data):
        return
    old = schema.decode(data)
    if schema.encode(old) != data:
        yield f"{data.hex()} changes when it is decoded and encoded"
    kept = {name: old[name] for name in (*case.makers, "end")}
    for _ in range(4):
        changes = {
            case.path(name): random.randint(0, 12)
            if name in FIELDS
            else case.makers[name](name.upper().encode() * random.randint(0, 16))
            for name in random.sample([*FIELDS, *case.makers], random.randint(1, 2))
        }
        try:
            patched = schema.patch(data, changes)
        except binschema.EncodeError:
            continue
        # Content that is only fill follows a size that is set.
        wanted = {name: value for name, value in kept.items() if not _is_blank(value)} | changes
        if harm := _harm(case, schema, patched, wanted):
            yield f"patch of {data.hex()} with {changes}: {harm}"


def _is_blank(value: Any) -> bool:
    data = _content_of(value)
    return any(map(_is_blank, data)) if isinstance(data, list) else isinstance(data, bytes) and not any(data)


def failures(seed: int, tries: int = 40) -> Iterator[str]:
    """A description of each wrong result for the schema of this seed."""
    case = draw(random := Random(seed))
    with warnings.catch_warnings(action="ignore"):
        schema = binschema.loads(case.text)["main"]
        for _ in range(tries):
            numbers = {name: random.randint(0, 9) for name in FIELDS if random.random() < 0.6}
            given = [name for name in case.makers if random.random() < 0.85]
            values = case.tree(numbers, {name: random.choice([0, 1, 2, 3, 4, 6, 8, 12, 16]) for name in given})
            try:
                data = schema.encode(values)
            except binschema.EncodeError:
                continue
            if harm := _harm(case, schema, data, {name: values[name] for name in (*given, "end")}):
                yield f"{case.text}\n{values}: {harm}"
            else:
                yield from (f"{case.text}\n{harm}" for harm in _patches(case, schema, data, random))


def run(seconds: float) -> bool:
    """Try schemas for a while, and print a failure of each that has one. True if there is none."""
    end, first, count, found = time.monotonic() + seconds, Random().getrandbits(32), 0, 0
    while time.monotonic() < end:
        count += 1
        if failure := next(failures(first + count), None):
            found += 1
            print(f"seed {first + count}: {failure}", end="\n\n", flush=True)
    print(f"arithmetic: {count} inputs, {found} findings", flush=True)
    return not found

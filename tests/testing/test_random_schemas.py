"""For random schemas: what decodes round-trips, and the fast decoder agrees with the traced one."""

import json
import warnings
from random import Random

import pytest

import binschema
from binschema.testing.sampling import random_roundtrips


def dbn_members(random, structs, numbers, names, depth=0):
    """`numbers` are the small unsigned fields in sight, and `names` gives new names."""
    pick, lines, numbers = random.choice, [], list(numbers)
    for _ in range(random.randint(1, 5)):
        name, kind = f"f{next(names)}", random.randrange(12)
        count = pick([*numbers, "0", "3"]) + pick(["", "", " + 1", " * 2"])
        scalar = pick(["u8", "i8", "u16be", "i24", "u32", "i64", "f16", "f32", "f64be", "uleb128", "sleb128"])
        element = pick([scalar, "u8", "kind", "flags", "cstr", *structs])
        if kind < 3:
            lines.append(f"{name}: {pick(['u8', 'u8', 'u16', 'uleb128'])};")
            numbers.append(name)
        elif kind < 5:
            room = 400 if element in structs else 24
            lines.append(f"{name}: {element}{pick(['', '', ' @align(4)', f' @size({room})'])};")
        elif kind < 7:
            lines.append(f"{name}: {pick([f'[{element}; {count}]', f'str({count})'])};")
        elif kind == 7:
            lines.append(f"{name}_size: u8; {name}: [{element}] @size({name}_size);")
        elif kind == 8:
            value = pick(["0x1234", "@sizeof(@self)", f"@offsetof({name})", f"@sum16(@self[..{name}])"])
            lines.append(f"{name}: u16 = {value};")
        elif kind == 9 and numbers and depth < 2:
            then, otherwise = (dbn_members(random, structs, numbers, names, depth + 1) for _ in range(2))
            test = pick(numbers) + pick([" == 1", " > 2", " & 1 == 0"])
            lines.append(f"if {test} {{ {then} }} else {{ {otherwise} }}")
        elif kind == 10:
            lines.append(pick([f"{name}: [u16] @until(this < 256);", f"let {name} = {count};"]))
        else:
            lines.append(f'{name}_size: u8; {name}: {element} @size({name}_size) @codec("zlib");')
    return " ".join(lines)


def dbn(random):
    names, structs = iter(range(1000)), []
    lines = [
        f"@endian = {random.choice(['big', 'little'])};",
        "enum kind: u8 { A, B, C = 200 }",
        "bits flags: u16 { on: 1; _: 2; kind: kind(8); level: i(4); }",
    ]
    for name in [*random.sample(["first", "second"], random.randrange(3)), "main"]:
        attribute = random.choice(["", "", "@fill(0xFF)", "@align(2)"])
        lines.append(f"struct {name} {attribute} {{ lead: u8; {dbn_members(random, structs, [], names)} }}")
        structs.append(name)
    return "\n".join(lines)


def emb(random):
    pick = random.choice
    lines = [
        f'[$default byte_order: "{pick(["Big", "Little"])}Endian"]',
        "enum Kind:",
        "  AA = 0",
        "  BB = 2",
    ]
    lines += ["struct Pair:", "  0 [+1] UInt left", "  2 [+1] Int right", "struct Main:", "  0 [+1] UInt f0"]
    numbers = ["f0"]
    for index in range(1, random.randint(2, 8)):
        name, margin, kind = f"f{index}", "  ", random.randrange(8)
        start = pick(["$next", "$next", "$next", "$next + 1", str(random.randrange(8)), f"{pick(numbers)} + 8"])
        if conditional := random.random() < 0.25:
            lines.append(f"  if {pick(numbers)} {pick(['== 1', '> 2', '!= 0'])}:")
            margin = "    "
        if kind < 2:
            lines.append(f"{margin}{start} [+1] UInt {name}")
            numbers += [] if conditional else [name]
        elif kind < 5:
            type_ = pick(["[+3] Int", "[+2] Bcd", "[+4] Float", "[+1] Kind", "[+3] Pair", "[+4] UInt:16[2]"])
            lines.append(f"{margin}{start} {type_} {name}")
        elif kind < 7:
            count = pick(numbers)
            type_ = pick([f"[+{count}] UInt:8[]", f"[+{count} * 2] Int:16[]", f"[+{count} * 3] Pair[]"])
            lines.append(f"{margin}{start} {type_} {name}")
        else:
            lines += [f"{margin}{start} [+2] bits:", f"{margin}  0 [+1] Flag {name}_on"]
            lines.append(f"{margin}  {random.randrange(6)} [+{random.randint(1, 9)}] UInt {name}")
    return "\n".join(lines) + "\n"


def variations(random, data):
    """The data, then damaged and made-up bytes, leaning to the small numbers that lengths need."""
    yield data
    for _ in range(6):
        damaged = bytearray(data + bytes(random.randrange(4)))
        for _ in range(random.randint(1, 3)):
            damaged[random.randrange(len(damaged))] = random.choice([0, 1, 0x80, 0xFF, random.randrange(256)])
        yield bytes(damaged)
    yield data[: random.randrange(len(data))]
    yield bytes(random.choices([0, 0, 1, 2, 3, 0xFF], k=60))


def check(schema, data):
    trace = schema.trace(data)
    try:
        tree, size = schema.read(data, verify=False)
    except binschema.DecodeError as error:
        wrong_constants = [("E04005", check.path) for check in trace.report.failed[:-1]]
        assert (error.code, error.path) in [(trace.report.error.code, trace.report.error.path), *wrong_constants]
        return
    text = binschema.to_json(tree)
    assert (binschema.to_json(trace.value), trace.report.size) == (text, size)
    assert schema.encode(tree, keep=True) == schema.encode(json.loads(text), keep=True) == data[:size]
    try:
        schema.decode(data)
    except binschema.VerifyError:
        assert not trace.report.ok
    else:
        assert trace.report.ok


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize(("language", "write", "root"), [("delbin", dbn, "main"), ("emboss", emb, "Main")])
def test_what_decodes_round_trips(language, write, root, seed):
    random = Random(seed)
    text = write(random)
    with warnings.catch_warnings(action="ignore"):
        schema = binschema.loads(text, language)[root]
    for sample in random_roundtrips(schema, 2, seed):
        assert sample.ok, f"{sample.message}\n{text}"
        for data in variations(random, sample.data):
            check(schema, data)

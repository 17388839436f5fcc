"""Seeded properties: expressions against Python's arithmetic, and the rules over random schemas."""

import contextlib
import json
import operator
import random

import pytest

import binschema

pytestmark = pytest.mark.filterwarnings("ignore::binschema.SchemaWarning")

MASK = (1 << 64) - 1
OPERATORS = {
    "*": (9, operator.mul),
    "/": (9, operator.floordiv),
    "%": (9, operator.mod),
    "+": (8, operator.add),
    "-": (8, operator.sub),
    "<<": (7, lambda a, b: (a << b) & MASK if 0 <= b < 64 else 0),
    ">>": (7, lambda a, b: (a & MASK) >> b if 0 <= b < 64 else 0),
    "&": (6, operator.and_),
    "^": (5, operator.xor),
    "|": (4, operator.or_),
    "<": (3, operator.lt),
    ">=": (3, operator.ge),
    "==": (3, operator.eq),
    "!=": (3, operator.ne),
    "&&": (2, lambda a, b: bool(a and b)),
    "||": (1, lambda a, b: bool(a or b)),
}
PREFIXES = {"-": operator.neg, "~": lambda a: ~int(a) & MASK, "!": operator.not_}


def expression(rng, names, depth, least=0):
    """Text with only the brackets that it needs where operators of power `least` may stand, and its value."""
    roll = rng.random()
    if depth == 0 or roll < 0.1:
        number = rng.choice([0, 1, 2, 7, 63, 255, MASK])
        return rng.choice([*names.items(), (hex(number), number), (str(number), number)])
    if roll < 0.25:
        sign = rng.choice(list(PREFIXES))
        text, value = expression(rng, names, depth - 1, 10)
        return sign + text, PREFIXES[sign](value)
    if roll < 0.35:
        (test, chosen), then, otherwise = (expression(rng, names, depth - 1, 1) for _ in range(3))
        power, text, value = 0, f"{test} ? {then[0]} : {otherwise[0]}", (then if chosen else otherwise)[1]
    else:
        sign = rng.choice(list(OPERATORS))
        power, apply = OPERATORS[sign]
        left, a = expression(rng, names, depth - 1, power + (power == 3))
        right, b = expression(rng, names, depth - 1, power + 1)
        if sign in "/%" and not b:
            right, b = "3", 3
        text, value = f"{left} {sign} {right}", apply(a, b)
    return f"({text})" if power < least else text, value


@pytest.mark.parametrize("seed", range(12))
def test_expressions_are_exact(seed):
    rng = random.Random(seed)
    names = {"x": rng.randrange(-128, 128), "${V}": rng.randrange(100), "K": 5, "@offsetof(f0)": 1}
    cases = [expression(rng, names, 4) for _ in range(15)]
    fields = "".join(f"f{n}: u64 = ({text}) & {MASK};\n" for n, (text, _) in enumerate(cases))
    schema = binschema.loads(f"const K = 5; struct s {{ x: i8; {fields} }}")
    env = {"V": str(names["${V}"])}
    tree = schema.decode(schema.encode({"x": names["x"]}, env=env), env=env)
    assert [(text, tree[f"f{n}"]) for n, (text, _) in enumerate(cases)] == [(t, v & MASK) for t, v in cases]


PRELUDE = """
enum e: u8 { A, B, C }
bits b: u16 { on: 1; _: 2; len: 2; level: i(5); kind: e(2); }
struct sized(n) { v: [u8; n]; }
"""
LEAVES = ["u8", "i16", "u24be", "f16", "f32", "e", "b", "uleb128", "sleb128", "cstr", "str(3)", "[u8; 2]"]
SHAPES = [
    "{x}: {T};",
    "{x}: {T};",
    "{x}: [{T}; 2];",
    "{x}: {T} @align(4);",
    "{x}: {T} @size(12) @fill(1);",
    "{n}: u8; {x}: [{T}; {n}];",
    "{n}: u8; {x}: [{T}] @size({n} * 2);",
    "{n}: u8; {x}: {T} @size({n} + 6);",
    "{n}: u8; {x}: str({n});",
    "{n}: b; {x}: sized({n}.len + 1);",
    "{n}: u8; {x}: {T} @at({n});",
    "{n}: u8; let {n}_ = {n} + 1; {x}: [u8; {n}_];",
    "{n}: u8; if {n} & 1 {{ {x}: {T}; }} else {{ {x}: u8; }}",
    "{n}: e; switch {n} {{ A => {{ {x}: {T}; }} B, C => {{ {n}_: u8 = 1; }} }}",
    "{n}: u8; {x}: u16 @endian({n} ? big : little);",
    "{x}: [u8] @until(this == 0);",
    "{n}: u8 = @sum8(@self[..{n}]); {x}: {T};",
    "{n}: u8 = @xor8(@self.{x}); {x}: {T};",
    "{n}: u16 = @offsetof({x}) + @sizeof(@self); {x}: {T};",
]


def random_schema(rng):
    types, source = list(LEAVES), PRELUDE
    for name in ("inner", "middle", "main"):
        shapes = rng.choices(SHAPES, k=rng.randint(1, 3))
        members = [shape.format(x=f"x{i}", n=f"n{i}", T=rng.choice(types)) for i, shape in enumerate(shapes)]
        attributes = rng.choice(["", "", "@align(2)", "@fill(0xFF)", "@endian(big)"])
        source += f"struct {name} {attributes} {{ {' '.join(members)} }}\n"
        types += [name] * 4
    return source


def random_bytes(rng):
    return bytes(rng.choices([0, 1, 2, 3, 0x41, 0x80, 0xFF], [12, 6, 4, 2, 1, 1, 1], k=rng.choice([5, 60, 200])))


@pytest.mark.parametrize("seed", range(40))
def test_whatever_decodes_is_encoded_back(seed):
    rng = random.Random(seed)
    source = random_schema(rng)
    schema = binschema.loads(source)
    for _ in range(15):
        data = random_bytes(rng)
        trace = schema.trace(data)
        if trace.report.error:
            with pytest.raises(binschema.DecodeError):
                schema.decode(data, verify=False)
            continue
        tree, size = schema.read(data, verify=False)
        text = binschema.to_json(tree)
        assert binschema.to_json(trace.value) == text
        assert schema.encode(json.loads(text), keep=True).hex() == data[:size].hex(), source
        assert schema.verify(data).ok == trace.report.ok
        if trace.report.ok:
            assert schema.patch(data).hex() == data.hex(), source


@pytest.mark.parametrize("seed", range(10))
def test_damaged_text_gives_a_schema_or_a_schema_error(seed):
    rng = random.Random(seed)
    words = random_schema(rng).replace(";", " ; ").replace("(", " ( ").replace(")", " ) ").split()
    loaded = 0
    for changes in [0] + [1, 2] * 15:
        damaged = list(words)
        for _ in range(changes):
            damaged[rng.randrange(len(words))] = rng.choice([*words, "", '"', "@self", "${X}", "[", "-1", ".."])
        with contextlib.suppress(binschema.SchemaError):
            binschema.loads(" ".join(damaged))
            loaded += 1
    assert 0 < loaded < 31

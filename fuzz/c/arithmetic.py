"""Random integer expressions over fields of every width, evaluated by C and by Python on extreme values."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from random import Random

import binschema
from binschema.base.node import rewrite, walk
from binschema.expr import nodes as e
from binschema.expr.fold import constant, fold
from fuzz.c.agreement import TOO_LARGE, Comparison, Disagreement
from fuzz.c.driver import Codec
from fuzz.c.program import SANITIZED, Crash, Program

_FIELDS = {"a": "u8", "b": "i8", "c": "u16", "d": "i24", "e": "u32", "f": "i32", "g": "u64", "h": "i64"}
_CONSTANTS = (
    0,
    1,
    2,
    3,
    7,
    16,
    63,
    64,
    255,
    1000,
    1 << 31,
    (1 << 32) - 1,
    1 << 40,
    (1 << 63) - 1,
    (1 << 64) - 1,
    -1,
    -5,
)
_PER_SCHEMA = 20


def _number(random: Random, depth: int) -> str:
    if depth == 0 or random.random() < 0.15:
        return random.choice([*_FIELDS, *"abce", *map(str, random.sample(_CONSTANTS, 4))])
    a, b = _number(random, depth - 1), _number(random, depth - 1)
    binary = [f"({a} {op} {b})" for op in ("+", "-", "*", "/", "%", "&", "|", "^", "<<", ">>", "+", "-")]
    calls = [f"@{name}({a}, {b})" for name in ("min", "max", "align_up")]
    return random.choice([*binary, *calls, f"(-{a})", f"(~{a})", f"({_test(random, depth - 1)} ? {a} : {b})"])


def _test(random: Random, depth: int) -> str:
    if depth and random.random() < 0.3:
        return (
            f"({random.choice(['', '!'])}{_test(random, depth - 1)} {random.choice(['&&', '||'])} {_test(random, 0)})"
        )
    return f"({_number(random, depth)} {random.choice(['==', '!=', '<', '<=', '>', '>='])} {_number(random, depth)})"


def _schema(members: list[str]) -> str:
    """Each member is in a case of its own, so that one that fails hides no other."""
    fields = " ".join(f"{name}: {type_};" for name, type_ in _FIELDS.items())
    return (
        f"struct main {{ pick: u8; {fields}\n"
        + "".join(f"if pick == {index} {{ {member} }}\n" for index, member in enumerate(members))
        + "}"
    )


def _member(random: Random, name: str) -> str:
    """A virtual member or a computed field that loads and exports."""
    while True:
        value, type_ = _number(random, random.randint(1, 3)), random.choice(list(_FIELDS.values()))
        text = random.choice(
            [f"let {name} = {value};"] * 2 + [f"let {name} = {_test(random, 1)};", f"{name}: {type_} = {value};"]
        )
        try:
            nodes = walk(binschema.loads(_schema([text])).root)
        except binschema.SchemaError:
            continue
        if all(-(1 << 63) <= it.value < 1 << 64 for it in nodes if isinstance(it, e.Const)):
            return text


def _values(random: Random, pick: int) -> dict[str, int]:
    values = {"pick": pick}
    for name, type_ in _FIELDS.items():
        bits = int(type_[1:])
        low = -(1 << bits - 1) if type_[0] == "i" else 0
        high = low + (1 << bits) - 1
        values[name] = random.choice([low, high, 0, 1, random.randint(max(low, -70), 70), random.randint(low, high)])
    return values


def _exceeds_64_bits(schema: binschema.Schema, values: dict[str, int]) -> bool:
    """Whether some part of the picked expression is beyond a signed 64-bit integer, so that C may give up."""
    (member,) = schema.root.type.members[len(_FIELDS) + 1 + values["pick"]].then

    def bound(node: object) -> object:
        return e.Const(values[node.name]) if isinstance(node, e.Ref) else None

    for node in walk(member.value):
        try:
            number = constant(fold(rewrite(node, bound), schema.limits, [])) if isinstance(node, e.Expr) else 0
        except binschema.Error:
            continue
        if not -(1 << 63) <= (number or 0) < 1 << 63:
            return True
    return False


def differences(
    seed: int, count: int, folder: Path, counts: Counter[str], compiler: Iterable[str] = SANITIZED
) -> Iterator[str]:
    """Compare so many expressions."""
    random = Random(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        groups = [[_member(random, f"x{n}") for n in range(_PER_SCHEMA)] for _ in range(count // _PER_SCHEMA)]
        codecs = [Codec(binschema.loads(_schema(group)), f"sums{index}") for index, group in enumerate(groups)]
        with Program(codecs, folder, compiler) as program:
            for codec, group in zip(codecs, groups, strict=True):
                for pick, member in enumerate(group):
                    try:
                        for _ in range(12):
                            _compare(Comparison(program, codec, counts), _values(random, pick))
                    except (Disagreement, Crash) as failure:
                        yield f"{member}\n{failure}"


def _compare(comparison: Comparison, values: dict[str, int]) -> None:
    schema = comparison.schema
    try:
        data = schema.encode(values)
    except binschema.EncodeError:
        data = bytes([values["pick"]]) + schema.encode(values | {"pick": 255})[1:] + bytes(8)
    if comparison.program.decode(comparison.codec, data, {})["reason"] == TOO_LARGE and _exceeds_64_bits(
        schema, values
    ):
        comparison.counts["beyond 64 bits"] += 1
    else:
        comparison.on_bytes(data, strict=True)

"""Compares what C and Python make of the same bytes and values. A difference raises `Disagreement`."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from random import Random
from typing import Any

import binschema
from binschema.codegen.c.shapes import Struct
from binschema.model.declarations import Declaration
from fuzz.c.driver import Codec
from fuzz.c.program import Program

TOO_LARGE = 7


class Disagreement(Exception):
    """C and Python differ."""


def damaged(data: bytes, random: Random, count: int) -> Iterator[bytes]:
    """Copies that are cut short, or have bytes changed, dropped or added. Headers are hit most."""
    for _ in range(count):
        at = random.randrange(min(len(data), random.choice([8, 40, 1 << 30])) or 1)
        at = max(len(data) - 1 - at, 0) if random.random() < 0.25 else at
        old, size = data[at : at + 1] or b"\0", random.choice([1, 1, 2, 4, 8])
        change = bytes([old[0] ^ 1 << random.randrange(8)]), bytes([(old[0] + random.choice([1, -1])) % 256])
        new = random.choice([*change, b"\xff" * size, bytes(size), random.randbytes(size)])
        yield random.choice(
            [data[:at], data[:at] + data[at + 1 :], data[:at] + new + data[at:]]
            + [data[:at] + new + data[at + len(new) :]] * 5
        )


def same_value(codec: Codec, ours: Any, theirs: Any) -> bool:
    """Whether C's value is Python's. C has no `$` keys, and leaves aliases of structs and arrays out."""
    if isinstance(theirs, dict):
        structs = (it for it in codec.unit.types if isinstance(it, Struct))
        aliases = {slot.alias.name for it in structs for slot in it.all_slots if slot.alias}
        keys = {key for key in theirs if not key.startswith("$") and (key in ours or key not in aliases)}
        return keys == set(ours) and all(same_value(codec, ours[key], theirs[key]) for key in keys)
    if isinstance(ours, list):
        return len(ours) == len(theirs) and all(same_value(codec, a, b) for a, b in zip(ours, theirs, strict=True))
    if isinstance(theirs, str) and isinstance(ours, int):
        return ours in codec.enum_numbers(theirs)
    if isinstance(theirs, float) and math.isnan(theirs):
        return math.isnan(ours)
    return bool(ours == theirs)


def _has_kept_bytes(tree: Any) -> bool:
    """Whether a `$` key holds bytes that C does not keep. That of `@slack` has only an offset."""
    return any(str(key).startswith("$") and not key.endswith(":offset") for key, _ in _leaves(tree))


def _leaves(tree: Any) -> Iterator[tuple[Any, Any]]:
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield key, value
        yield from _leaves(value) if isinstance(value, dict | list) else ()


def _without_derived(tree: Any, declaration: Declaration) -> Any:
    """The values that a user would give: no checksums, lengths, offsets or virtual members."""
    if isinstance(tree, list):
        return [_without_derived(item, declaration.child(index)) for index, item in enumerate(tree)]
    if not isinstance(tree, dict):
        return tree
    children = {key: declaration.child(key) for key in tree}
    kept = {key: it for key, it in children.items() if it.type is not None and not it.is_derived}
    return {key: _without_derived(tree[key], it) for key, it in kept.items()}


class Comparison:
    """Compares one codec of a program with its schema. `counts` says how much of each kind was compared."""

    def __init__(self, program: Program, codec: Codec, counts: Counter[str], args: Mapping[str, int] = {}) -> None:
        self.program, self.codec, self.counts, self.args = program, codec, counts, args
        self.schema = codec.schema

    def _differ(self, what: str, data: bytes, ours: object, theirs: object) -> Disagreement:
        return Disagreement(f"{what} for {data.hex():.600}\nC:      {ours!s:.1500}\nPython: {theirs!s:.1500}")

    def on_bytes(self, data: bytes, strict: bool = False) -> Any:
        """Both must give the same verdict and values, and the same bytes for those. Gives Python's values, or None."""
        answer, report = self.program.decode(self.codec, data, self.args), self.schema.verify(data, args=self.args)
        tree = self.schema.decode(data, args=self.args) if report.ok else None
        numbers = (value for _, value in _leaves(tree or {}) if isinstance(value, int))
        if answer["reason"] == TOO_LARGE and not strict and any(number.bit_length() > 63 for number in numbers):
            self.counts["beyond 64 bits"] += 1
            return None
        if report.ok != (answer["reason"] == 0):
            raise self._differ("the verdicts differ", data, answer, tree or report)
        self.counts["accepted" if report.ok else "rejected"] += 1
        if tree is None:
            return None
        if not same_value(self.codec, answer["value"], tree):
            raise self._differ("the values differ", data, answer["value"], tree)
        if bool(answer["skipped"]) != bool(report.skipped):
            raise self._differ("the skipped checks differ", data, answer, report.skipped)
        # C keeps no bytes that lie outside the values.
        if not _has_kept_bytes(tree):
            self._same_bytes("the decoded values", tree, answer["encoded"], data)
        return tree

    def on_valid(self, data: bytes, given: Any = None) -> None:
        """Also, both must infer and compute the same from the values that are `given`, or else that are not derived."""
        if (tree := self.on_bytes(data)) is None:
            return
        if given is None:
            given = _without_derived(tree, Declaration.of_root(self.schema.module, self.schema.root))
        if not _has_kept_bytes(tree):
            self._same_bytes("the given values", given, self.program.encode(self.codec, {**given, **self.args}), data)

    def _has_zero_offset(self, values: Any) -> bool:
        """Whether C took an offset of zero for an omitted one."""
        plans = (self.codec.unit.planner.of(it.scope) for it in self.codec.unit.types if isinstance(it, Struct))
        offsets = {length.path[-1] for plan in plans for length in plan.lengths.values() if length.is_offset}
        return any(key in offsets and value == 0 for key, value in _leaves(values))

    def _same_bytes(self, what: str, values: Any, answer: dict[str, Any], data: bytes) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                expected = self.schema.encode(values, args=self.args)
        except binschema.Error:
            expected = None
        if expected is None or not self.schema.verify(expected, args=self.args).ok:
            # C may take zero for what Python misses, but must never give bytes that do not verify.
            if answer["reason"] == 0 and not self.schema.verify(bytes.fromhex(answer["data"]), args=self.args).ok:
                raise self._differ(f"C's bytes for {what} are not valid", data, answer, values)
            self.counts["not encodable"] += 1
        elif answer["reason"] == 0 and answer["data"] != expected.hex() and self._has_zero_offset(values):
            if not self.schema.verify(bytes.fromhex(answer["data"]), args=self.args).ok:
                raise self._differ(f"C's bytes for {what} are not valid", data, answer, values)
            self.counts["placed anew"] += 1
        elif answer["reason"] or answer["data"] != expected.hex():
            raise self._differ(f"the bytes for {what} {values!s:.600} differ", data, answer, expected.hex())
        else:
            self.counts[f"encoded from {what}"] += 1

    def on_sample(self, data: bytes, random: Random, copies: int) -> None:
        """Valid bytes, and so many damaged copies of them."""
        self.on_valid(data)
        for copy in damaged(data, random, copies):
            self.on_bytes(copy)

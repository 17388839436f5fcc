"""Draws descriptions that mix the language's features. Most are valid, and small numbers make their data decode."""

from __future__ import annotations

from random import Random
from typing import Any

Description = dict[str, Any]


def description(random: Random) -> Description:
    return _Drawing(random).file()


def data(random: Random) -> bytes:
    return bytes(random.choices([0, 0, 1, 1, 1, 2, 2, 3, 4, 5, 9, 65, 200], k=random.choice([8, 24, 60, 60])))


class _Drawing:
    """`numbers` has the integer expressions that the attribute being drawn may use."""

    def __init__(self, random: Random) -> None:
        self.random, self.pick = random, random.choice
        self.types: dict[str, Description] = {}

    def maybe(self, chance: float) -> bool:
        return self.random.random() < chance

    def file(self) -> Description:
        order = self.pick(["le", "be"])
        meta = {"id": "drawn", "endian": order, "bit-endian": order, "encoding": "ISO-8859-1"}
        return {"meta": meta, **self.user_type(0, []), "types": self.types, "enums": {"kind": {0: "nil", 1: "one"}}}

    def user_type(self, depth: int, outer: list[str]) -> Description:
        numbers, seq, instances = list(outer), [], {}
        for index in range(self.random.randint(1, 4)):
            seq.append({"id": f"f{index}", **self.attribute(depth, numbers)})
            if seq[-1].get("type") in ("u1", "b3") and not seq[-1].keys() & {"if", "repeat", "enum"}:
                numbers.append(f"f{index}")
        for index in range(self.pick([0, 0, 1, 2])):
            if self.maybe(0.5):
                instances[f"i{index}"] = {"value": self.number(numbers)}
            else:
                io = {"io": self.pick(["_root._io", "_parent._io" if depth else "_io"])} if self.maybe(0.4) else {}
                instances[f"i{index}"] = {"pos": self.number(numbers), **io, **self.attribute(depth, numbers)}
            if "value" in (last := instances[f"i{index}"]) or (last.get("type") == "u1" and len(last) == 2):
                numbers.append(f"i{index}")
        if instances and numbers[-1:] == [f"i{len(instances) - 1}"] and self.maybe(0.5):
            seq.append({"id": "last", "size": f"{numbers[-1]} % 3"})
        return {"seq": seq, "instances": instances}

    def number(self, numbers: list[str]) -> str:
        if not numbers or self.maybe(0.2):
            return self.pick(["0", "1", "2", "3", "4", "(4 - _io.pos) % 4", "_io.size - _io.pos - 1", "_io.size / 8"])
        forms = ["{0}", "{0}", "{0}", "{0} + 1", "{0} - 1", "{0} * 2", "{0} + {1}", "{0} & 3", "({0} > 1 ? {1} : 2)"]
        return self.pick(forms).format(self.pick(numbers), self.pick(numbers))

    def attribute(self, depth: int, numbers: list[str]) -> Description:
        keys = self.stored(depth, numbers)
        if self.maybe(0.15):
            keys["if"] = self.pick([f"{self.number(numbers)} != 1", "not _io.eof"])
        if self.maybe(0.2):
            until = "_ == 0 or _io.eof" if keys.get("type") == "u1" and "enum" not in keys else "_index == 1"
            repeats = [("expr", {"repeat-expr": self.number(numbers)}), ("until", {"repeat-until": until})]
            is_sure_to_end = keys.get("type") in ("u1", "u2", "b3", "b5", "strz") and "size" not in keys
            repeat, more = self.pick(repeats + [("eos", {})] * (is_sure_to_end and "consume" not in keys))
            keys |= {"repeat": repeat, **more}
        return keys

    def stored(self, depth: int, numbers: list[str]) -> Description:
        form = self.pick(["number"] * 5 + ["bits"] * 2 + ["bytes", "text", "user", "user", "switch"])
        if form == "number" or (depth > 1 and form in ("user", "switch")):
            return self.pick([{"type": "u1"}] * 5 + [{"type": "s2"}, {"type": "u1", "enum": "kind"}, {"type": "f4"}])
        if form == "bits":
            return {"type": self.pick(["b1", "b3", "b3", "b5", "b12"])}
        if form == "text":
            return self.pick([{"type": "strz"}, {"type": self.pick(["str", "strz"]), **self.bounds(numbers)}])
        bounds = self.bounds(numbers) if form == "bytes" or self.maybe(0.6) else {}
        if bounds and self.maybe(0.15):
            bounds["process"] = self.pick(["xor(1)", "rol(1)", "ror(7)", "xor([1, 0])"])
        if form == "bytes":
            return bounds
        if form == "user":
            return {"type": self.use(depth, numbers), **bounds}
        cases = {key: self.pick(["u1", "u2", self.use(depth, numbers)]) for key in ("1", "2", "_")}
        return {"type": {"switch-on": self.number(numbers), "cases": cases}, **bounds}

    def bounds(self, numbers: list[str]) -> Description:
        keys = self.pick([{"size": self.number(numbers)}] * 4 + [{"size-eos": True}, {"terminator": 0}])
        options = {"terminator": 0, "pad-right": self.pick([0, 1]), "include": True, "consume": False}
        return keys | {key: value for key, value in (*options.items(), ("eos-error", False)) if self.maybe(0.12)}

    def use(self, depth: int, numbers: list[str]) -> str:
        name = f"t{len(self.types)}"
        self.types[name] = {}
        outer = [f"_parent.{it}" for it in numbers if it[0] in "f_" and self.maybe(0.5)]
        outer += [f"_root.{it}" for it in numbers if it[0] == "f" and not depth]
        if self.maybe(0.7):
            self.types[name] = self.user_type(depth + 1, outer)
            return name
        self.types[name] = {"params": [{"id": "p", "type": "u1"}], **self.user_type(depth + 1, [*outer, "p"])}
        return f"{name}({self.number(numbers)})"

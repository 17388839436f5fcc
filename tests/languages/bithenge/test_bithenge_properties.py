"""Seeded properties: random scripts lose nothing, and random text fails cleanly."""

import contextlib
import json
import random

import pytest

import binschema
from binschema.formats.values import bithenge_text

PRELUDE = """
transform chunk = (in.data) <- struct { .n <- uint8; .data <- known_length(.n); };
transform word(little) = if (little) { uint16le } else { uint16be };
transform sized(n) = struct { .n <- uint8; .body <- known_length(n); };
transform list = struct { .more <- nonzero_boolean <- uint8; if (.more) { .next <- list; } };
"""


class Scripts:
    """Makes scripts out of the constructs that run backwards."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.count = 0

    def name(self):
        self.count += 1
        return f".m{self.count}"

    def number(self, numbers):
        return self.random.choice([*numbers, *numbers, "1", "2"])

    def bit_fields(self):
        first = self.random.randrange(8)
        order, a, b = (self.random.choice(["le", "be"]) for _ in range(3))
        fields = f"{self.name()} <- uint_{a}({first}); {self.name()} <- bit; "
        fields += f"{self.name()} <- uint_{b}({7 - first});"
        return f"struct {{ {fields} }} <- bits_{order} <- known_length(1)"

    def transform(self, numbers, depth):
        def inner():
            return self.transform(numbers, depth - 1)

        n = self.number(numbers)
        leaves = [
            lambda: "uint8",
            lambda: f"word({n} == 1)",
            lambda: f"known_length({n})",
            lambda: f"ascii <- known_length({n})",
            lambda: "ascii <- zero_terminated",
            lambda: "nonzero_boolean <- uint8",
            lambda: f"(3 * in - {n}) <- uint8",
            lambda: f"({n} + 1)",
            lambda: "chunk",
            lambda: "ascii <- chunk",
            lambda: f"sized({n})",
            lambda: "list",
            lambda: "repeat(4) { uint_be(2) } <- bits_le <- known_length(1)",
            self.bit_fields,
        ]
        compounds = [
            lambda: f"struct {{ {self.fields(numbers, depth - 1)} }}",
            lambda: f"repeat({n}) {{ {inner()} }}",
            lambda: f"if ({n} > 0) {{ {inner()} }} else {{ {inner()} }}",
            lambda: f"switch ({n}) {{ 0: {inner()}; 1: {inner()}; else: uint8; }}",
            lambda: f"do {{ struct {{ .go <- uint8; .v <- {inner()}; }} }} while (.go != 0)",
            lambda: f"struct {{ .v <- {inner()}; .rest <- (in); }} <- known_length({n} + 3)",
            lambda: f"repeat {{ struct {{ .k <- uint8; .v <- {inner()}; }} }} <- chunk",
        ]
        return self.random.choice(compounds if depth > 0 and self.random.random() < 0.6 else leaves)()

    def fields(self, numbers, depth):
        numbers, fields = list(numbers), []
        for _ in range(self.random.randint(1, 4)):
            name, form = self.name(), self.random.randrange(10)
            if form < 3:
                fields.append(f"{name} <- uint8;")
                numbers.append(name)
            elif form == 3 and depth > 0:
                fields.append(f"if ({self.number(numbers)} == 1) {{ {self.fields(numbers, depth - 1)} }}")
            elif form == 4:
                fields.append(f"<- {self.bit_fields()};")
            elif form == 5:
                merged = f"repeat({self.number(numbers)}) {{ {self.transform(numbers, depth - 1)} }}"
                fields.append(f"{name} <- struct {{ .a <- uint8; <- {merged}; }};")
            else:
                fields.append(f"{name} <- {self.transform(numbers, depth)};")
        return " ".join(fields)

    def script(self):
        return f"{PRELUDE}transform main = struct {{ {self.fields([], 2)} .rest <- (in); }};"


@pytest.mark.parametrize("seed", range(40))
def test_what_decodes_encodes_back_through_json(seed):
    scripts = Scripts(seed)
    script = scripts.script()
    schema = binschema.loads(script, "bithenge")
    decoded = 0
    for attempt in range(40):
        # Mostly zeros at first, so that counts are small enough for some data to fit.
        data = bytes(scripts.random.choices([0, 1, 2, 3, 65], [40 - attempt, 8, 4, 2, 1], k=80))
        try:
            tree = schema.decode(data)
        except binschema.DecodeError:
            assert not schema.verify(data).ok
            continue
        decoded += 1
        values = json.loads(binschema.to_json(tree))
        assert schema.encode(values, keep=True) == data, script
        assert schema.encode(values) == data, script
        assert "$" not in bithenge_text.write(tree)
    assert decoded, script


@pytest.mark.parametrize("seed", range(15))
def test_a_damaged_script_gives_a_schema_or_a_schema_error(seed):
    scripts = Scripts(seed)
    words = scripts.script().replace("(", " ( ").replace(")", " ) ").replace(";", " ; ").split()
    swaps = [
        ["uint8", "bit", "ascii", "chunk", "list", "(in)", "(in[0])", "bits_be"],
        ["1", "2", "in", "true"],
    ]
    for _ in range(8):
        damaged = list(words)
        at = scripts.random.randrange(len(words))
        damaged[at] = scripts.random.choice(next((kind for kind in swaps if words[at] in kind), words))
        try:
            schema = binschema.loads(" ".join(damaged), "bithenge", limits=binschema.Limits(turns=20_000))
        except binschema.SchemaError as error:
            assert error.line == 1
            continue
        with contextlib.suppress(binschema.DecodeError):
            assert bithenge_text.write(schema.decode(bytes(40))).endswith("\n")

"""Generated programs, whole and damaged, against the `normand` package."""

import random
import re

import pytest

import binschema
from binschema import normand
from binschema.languages import normand as front_end
from binschema.limits import Limits

original = pytest.importorskip("normand")
pytestmark = pytest.mark.filterwarnings("ignore")

SMALL = Limits(output_size=20_000, fill_size=20_000, turns=5000)
TRANSFORMS = [
    "b64",
    "base64u",
    "b32",
    "base16",
    "a85",
    "ascii85p",
    "b85",
    "b85p",
    "qp",
    "quoprit",
    "gz",
    "bz2",
]
ENCODINGS = ["u8", "u16be", "u16le", "u32be", "u32le", "latin1", "latin2", "latin7", "latin10"]
GAPS = [" ", " ", " ", "\n", " # note\n", " #x# ", "\t"]


class Writer:
    """Writes a program that is usually valid. Each kind of mistake is made now and then."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.macros = {}
        self.count = 0
        self.variables = ["given"]
        self.behind = ["base"]
        self.ahead = []

    def pick(self, *choices):
        return self.random.choice(choices)

    def rarely(self):
        return self.random.random() < 0.012

    def name(self, ahead=False):
        if self.rarely():
            return self.pick("x", "y", "l1", "l2", "given", "nobody")
        return self.pick("ICITTE", *self.variables, *self.behind, *self.ahead * 2 * ahead)

    def integer(self, ahead=False, depth=2):
        if self.rarely():
            return self.pick("1.5", "'a'", "None", "(1, 2)", "1 // 0", "2 ** 64", "-200")
        if not depth or self.random.random() < 0.3:
            return self.pick(self.name(ahead), self.name(ahead), str(self.random.randrange(20)), "True")
        a, b, c = (self.integer(ahead, depth - 1) for _ in range(3))
        return self.pick(
            f"({a} {self.pick('+', '-', '*', '&', '|', '^', '<', '==', '>=', 'and', 'or')} {b})",
            f"({a} {self.pick('//', '%', '<<', '>>', '**')} {self.random.randint(1, 3)})",
            f"({self.pick('-', '~', 'not ', '+')}{a})",
            f"({a} if {b} else {c})",
            f"({a} < {b} <= {c})",
            f"({a} in ({b}, {c}))",
            f"{self.pick('min', 'max')}({a}, {b})",
            f"{self.pick('abs', 'int', 'bool', 'round')}({a})",
            f"len({self.pick('hex', 'str', 'bin')}({a}))",
            f"sum(divmod({a}, 7))",
            f"(({a}, {b}) * 2).count({c})",
        )

    def text(self):
        number = self.integer()
        return self.pick(number, f"{number} / 4", f"str({number}).zfill(3)", f"'%xé' % {number}", "'€'.upper()")

    def constant(self, value):
        return self.pick(f"{value}", f"{value:#x}", f"{value:X}h", f"{value:o}q", f"{value:#b}", f"{value:b}b")

    def times(self):
        return self.pick(self.constant(self.random.randrange(4)), f"{{{self.integer()} % 3}}")

    def number(self):
        order = self.pick("", "", "le", "be")
        if self.random.random() < 0.15:
            return f"[{self.integer(True)} / 3 : {self.pick(32, 64)}{order}]"
        return f"[ {self.integer(True)}{self.pick('', ' & 255')} : {8 * self.random.randint(1, 8)}{order}]"

    def assignment(self):
        name = self.pick("x", "y", "given")
        value = self.pick(*[f"{self.integer()} % 50"] * 9, f"{self.integer()} / 2")
        self.variables.append(name)
        return f"{{{name} = {value}}}"

    def expansion(self):
        if not self.macros:
            return "00"
        name = self.pick(*self.macros)
        values = [
            self.pick(self.name(), f"{{{self.integer()}}}", self.constant(5), "-3") for _ in range(self.macros[name])
        ]
        return f"m:{name}({', '.join(values)})"

    def repeatable(self, depth):
        kinds = [
            lambda: self.random.randbytes(self.random.randint(1, 4)).hex(self.pick(" ", ":", "-")),
            lambda: self.pick(f"${self.random.randint(-128, 255)}", f"%{self.random.randrange(256):09_b}"),
            lambda: f's:{self.pick(*ENCODINGS)} "a\\n é"',
            lambda: f"s:{self.pick(*ENCODINGS)}{{{self.text()}}}",
            lambda: f"[{self.text()} : s:u8]",
            lambda: f"[{self.integer()} : {self.pick('u', 's')}leb128]",
            *[self.number] * 4,
            *[self.expansion] * 2,
        ]
        if depth:
            kinds += [
                lambda: f"({self.group(depth - 1)})",
                lambda: f"!g {self.group(depth - 1)} !end",
                lambda: f"!repeat {self.times()} {self.group(depth - 1)} !end",
                lambda: f"!t {self.pick(*TRANSFORMS)} {self.group(depth - 1, self.rarely())} !end",
            ]
        return self.pick(*kinds)()

    def item(self, depth):
        kinds = [
            *[lambda: self.repeatable(depth)] * 6,
            *[lambda: f"{self.repeatable(depth)} * {self.times()}"] * 2,
            *[self.assignment] * 2,
            lambda: self.pick("!le", "!be"),
            lambda: self.pick(
                f"<{self.constant(self.random.randrange(40))}>",
                f"@{self.pick(8, 16, 24, 64)}{self.pick('', '~0xee')}",
                f"+{{ICITTE + {self.integer()} % 5}}{self.pick('', ' ~ 7')}",
            ),
        ]
        if depth:
            kinds.append(lambda: f"!if {{{self.integer()}}} {self.group(depth - 1)} !else {self.group(depth - 1)} !end")
        return self.pick(*kinds)()

    def group(self, depth, ahead=True):
        outer = self.behind, self.ahead
        labels = [f"l{self.count + n}" for n in range(self.random.randrange(3))]
        self.count += len(labels)
        self.behind, self.ahead = list(self.behind), [*self.ahead, *labels] * ahead
        slots = labels + [None] * self.random.randint(1, 4)
        self.random.shuffle(slots)
        items = []
        for label in slots:
            items.append(f"<{label}>" if label else self.item(depth))
            self.behind += [label] if label else []
        self.behind, self.ahead = outer
        return "".join(item + self.pick(*GAPS) for item in items)

    def program(self):
        text = ""
        for name in ("one", "two")[: self.random.randrange(3)]:
            parameters = ["p", "x"][: self.random.randrange(3)]
            self.variables, self.behind = list(parameters), []
            text += f"!macro {name}({', '.join(parameters)}) {self.group(1)} !end\n"
            self.macros[name] = len(parameters)
        self.variables, self.behind = ["given"], ["base"]
        return text + self.group(2)

    def interrupted(self):
        """A program with a loop that is too long to unroll, which labels and variables reach across."""
        self.ahead = ["last"]
        before = self.group(2)
        self.behind = ["base", "first"]
        loop = f"!repeat {self.pick(1500, 2000)} {{turns = ICITTE}} !end"
        return f"<first> {before} {loop} {self.group(1)} <last>"

    def damaged(self):
        text = self.program()
        at = self.random.randrange(len(text))
        return text[:at] + self.pick("", "", *'k"*!()[]{}<>@+~%$#,=- \n0') + text[at + self.pick(0, 1, 1) :]


def outcome(implementation, text, seed, **options):
    order = [None, *implementation.ByteOrder, *implementation.ByteOrder][seed % 5]
    try:
        result = implementation.parse(text, {"given": 3}, {"base": 9}, seed % 3 * 5, order, **options)
    except implementation.ParseError as error:
        return error
    state = repr(sorted(result.variables.items())), result.labels, result.offset, str(result.byte_order)
    return result.data, *state


def places(error):
    return [(message.text_location.line_no, message.text_location.col_no) for message in error.messages]


def compare(text, seed):
    """Whether the program was accepted; None where the two are not expected to agree."""
    ours = outcome(normand, text, seed, limits=SMALL)
    # Normand has no limits, and does not mind a misspelt function in the untaken half of an expression.
    if isinstance(ours, Exception) and re.search("exceeds the limit|no function", str(ours)):
        return None
    theirs = outcome(original, text, seed)
    if not isinstance(theirs, Exception):
        assert ours == theirs, text
        return True
    assert isinstance(ours, Exception), text
    # Normand keeps a fault in a fixed-length number for last, so of several faults it may name a later one.
    line, column = places(ours)[0]
    in_number = text.split("\n")[line - 1][: column - 1].rstrip().endswith("[")
    assert places(ours) == places(theirs) or (in_number and ours.__cause__.code[:3] != "E01"), text
    return False


def test_generated_programs_agree():
    accepted = [compare(Writer(seed).program(), seed) for seed in range(300)]
    assert accepted.count(True) > 200
    assert accepted.count(False) > 30


def test_damaged_programs_fail_at_the_same_place():
    accepted = [compare(Writer(seed).damaged(), seed) for seed in range(300)]
    assert accepted.count(False) > 200


def test_programs_that_fold_only_in_part_agree():
    accepted = [compare(Writer(seed).interrupted(), seed) for seed in range(25)]
    assert accepted.count(True) > 10


def as_schema(text, seed):
    """All that a schema of the text says: its bytes, its final state and the place of some bytes, or its error."""
    args = {"offset": seed % 3 * 5, "byte_order": [None, "be", "le", "le"][seed % 4], "labels": {"base": 9}}
    inputs = {"env": {"given": [3, True, 3, 2.5, 3][seed % 5]}, "args": args} if seed % 7 else {}
    try:
        schema = binschema.loads(text, language="normand", limits=SMALL)
        generated = schema.generate(**inputs)
    except binschema.Error as error:
        return type(error), str(error), error.code, [span[1:] for span in error.trail]
    data, places = b"".join(generated), []
    for at in random.Random(seed).sample(range(len(data)), min(len(data), 2)):
        [check] = schema.verify(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :], **inputs).failed
        places.append((check.offset, check.span[1:]))
    return data, repr(generated.value), places


def compare_schemas(text, seed, monkeypatch):
    outcomes = []
    for long in (0, 1 << 60):
        monkeypatch.setattr(front_end, "LONG", long)
        outcomes.append(as_schema(text, seed))
    assert outcomes[0] == outcomes[1], text


@pytest.mark.parametrize(("kind", "count"), [(Writer.program, 80), (Writer.interrupted, 30)])
def test_a_schema_is_the_same_for_one_state_as_for_any(kind, count, monkeypatch):
    for seed in range(count):
        compare_schemas(kind(Writer(seed)), seed, monkeypatch)

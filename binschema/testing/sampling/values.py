"""Draws a random value for each kind of type, together with its stored size.

What cannot be worked out here, such as a checksum or a compressed size, is left to the encoder.
"""

from __future__ import annotations

from functools import partial, reduce
from typing import Any, assert_never

from binschema.base.node import walk
from binschema.errors import Code, Fault
from binschema.expr import nodes as e
from binschema.expr.bounds import Bounds
from binschema.expr.fold import constant, fold
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.module import Definition
from binschema.model.ranges import allowed, type_range
from binschema.runtime import codecs
from binschema.runtime.codecs.codec import IntegerOption, NamedOption, Option, flag
from binschema.runtime.numerals import Identifier
from binschema.runtime.scalars import leb128_size
from binschema.testing.sampling import scalars
from binschema.testing.sampling.analysis import SchemaFacts
from binschema.testing.sampling.arrays import ArraySampler
from binschema.testing.sampling.goals import DeadEnd, Goals
from binschema.testing.sampling.records import DrawContext, Drawn, RecordSampler
from binschema.testing.sampling.solver import LONGEST, UNKNOWN
from binschema.testing.sampling.symbolic import RESIZED, SymbolicScope, count_of, is_known, total

_USUAL_BYTES = 24
_MANY_CELLS = 400
_DEEP = 5
_DEEPEST = 40


def _text_size(text: str, encoding: str) -> int:
    return len(text.encode(encoding))


def _ascii(data: bytes) -> str:
    return data.decode("ascii")


_PRINTABLE = bytes(range(0x21, 0x7F))
_ASCII = e.Function("ascii", _ascii)
_TEXT_SIZE = e.Function("size", _text_size)
_LEB128_SIZE = e.Function("size", leb128_size)


class ValueSampler:
    """Draws the value of one attempt.

    `ambiguous` is set once the decoder could rightly read the bytes differently. For example, a lenient array may
    consume what was meant for the next field, and an overlapping field may reject bytes that another wrote.
    """

    def __init__(self, facts: SchemaFacts, goals: Goals) -> None:
        self.facts = facts
        self.layout = facts.layout
        self.goals = goals
        self.solver = goals.solver
        self.random = goals.random

        self.ambiguous = False
        self.numbers: dict[tuple[e.Expr, t.Int], e.Var] = {}
        self.shared = 0

    def is_large(self, place: DrawContext) -> bool:
        """Whether the value is already so large or deep that the rest should be minimal."""
        return place.depth > _DEEP or len(self.solver.cells) > _MANY_CELLS

    def definition(self, definition: Definition, arguments: dict[str, Any], place: DrawContext) -> Drawn:
        if place.depth > _DEEPEST:
            raise DeadEnd("no values were found for which this type's nesting ends", Code.CYCLE, definition.span)
        frame = SymbolicScope(place.frame.inputs, place.frame, place.start)
        frame.members.update(arguments)
        return self.draw(
            definition.type, place._replace(frame=frame, in_bits=definition.in_bits, depth=place.depth + 1)
        )

    def draw(self, type_: t.Type, place: DrawContext) -> Drawn:
        frame, unit = place.frame, 1 if place.in_bits else 8
        match type_:
            case t.Int(bits):
                return Drawn(self._shared_integer(type_, place), e.Const(bits // unit))
            case t.VarInt(signed):
                number = self._integer(type_, place)
                return Drawn(number, e.Call(_LEB128_SIZE, (number, e.Const(signed))))
            case t.Digits(count):
                return Drawn(self._integer(type_, place), e.Const(count + type_.padding))
            case t.Uuid():
                return Drawn(self.solver.cell(lambda: Identifier(False).read(self.random.randbytes(16))), e.Const(16))
            case t.Scaled():
                return self._scaled(type_, place)
            case t.Flag():
                return Drawn(self.solver.cell(partial(self.random.choice, (False, True))), e.Const(1))
            case t.Float(bits):
                return Drawn(self.solver.cell(partial(scalars.real, self.random, bits)), e.Const(bits // unit))
            case t.Bytes():
                return self._bytes(type_, place)
            case t.Text():
                return self._text(type_, place)
            case t.Array():
                return ArraySampler(self, type_, place).array()
            case t.Record():
                return self.goals.retrying(lambda: RecordSampler(self, place).record(type_))
            case t.Inline():
                return RecordSampler(self, place.inner()).inline(type_)
            case t.Named(name, arguments):
                definition = self.facts.module.definitions[name]
                given = {p.name: frame.value(a) for p, a in zip(definition.parameters, arguments, strict=False)}
                return self.definition(definition, given, place)
            case t.Window():
                return self._window(type_, place)
            case t.BitField(number_type):
                return self.draw(number_type, place._replace(in_bits=True))
            case t.BitString():
                return self._bit_string(type_, place)
            case t.Bits(size, inner):
                return Drawn(self.draw(inner, place._replace(in_bits=True)).value, e.Const(size))
            case t.Delimited(inner, delimiter, pattern):
                self.ambiguous |= pattern is not None or not isinstance(inner, (t.Bytes, t.Text))
                alphabet = bytes(b for b in place.alphabet or range(256) if b not in delimiter)
                value, size_ = self.draw(inner, place._replace(alphabet=alphabet, room=None))
                return Drawn(value, total([size_, e.Const(len(delimiter))]))
            case t.Coded():
                return self._coded(type_, place)
            case t.Trimmed(inner):
                return Drawn(self.draw(inner, place._replace(start=e.Const(0), room=None)).value, UNKNOWN)
            case t.Computed(value_):
                return Drawn(frame.value(value_), e.Const(0))
            case t.Select():
                return self._select(type_, place)
            case t.Over():
                return self._over(type_, place)
            case t.Mapped():
                return self._mapped(type_, place)
            case t.External(_, handler):
                return self._external(handler) if handler else Drawn(UNKNOWN, UNKNOWN)
            case _:
                assert_never(type_)

    def look_ahead(self, expr: e.Expr, place: DrawContext) -> None:
        """Draw the numbers that `expr` peeks at. The next field that has the same type takes one as its value."""
        for node in walk(expr):
            if isinstance(node, e.Peek) and isinstance(node.type, t.Int) and node.type not in place.frame.peeked:
                place.frame.peeked[node.type] = self._integer(node.type, place._replace(requires=None))

    def _shared_integer(self, type_: t.Int, place: DrawContext) -> e.Var:
        """Draw an integer, or reuse the cell of another field of the same type at the same offset."""
        if peeked := place.frame.peeked.pop(type_, None):
            return peeked
        if place.in_bits or not place.is_placed or not is_known(place.start):
            return self._integer(type_, place)
        if (place.start, type_) in self.numbers:
            self.shared += 1
            return self.numbers[place.start, type_]
        return self.numbers.setdefault((place.start, type_), self._integer(type_, place))

    def _integer(self, type_: t.Int | t.VarInt | t.Digits, place: DrawContext) -> e.Var:
        enum = self.facts.module.enums.get(type_.enum) if isinstance(type_, t.Int) else None
        names = {number: name for name, number in reversed(enum.values)} if enum else {}
        range_ = allowed(place.requires, e.This(), type_range(type_))
        is_octet = isinstance(type_, t.Int) and type_.bits == 8
        usual = list(names or (place.alphabet if is_octet and place.alphabet else ()))
        return self.solver.cell(partial(scalars.integer, self.random, range_, usual), range_, names)

    def _scaled(self, scaled: t.Scaled, place: DrawContext) -> Drawn:
        """Draw the stored number, so that the value is one that the field can hold."""
        stored, size = self.draw(scaled.stored, place._replace(requires=None))
        assert isinstance(stored, e.Expr)
        over = scaled.scale.denominator * scaled.bias.denominator
        product = e.Binary("*", stored, e.Const(int(scaled.scale * over)))
        value = e.Binary("+", product, e.Const(int(scaled.bias * over)))
        return Drawn(value if scaled.is_whole else e.Binary("/", value, e.Const(over)), size)

    def wanted(self, usual: int, place: DrawContext) -> int:
        """A length to aim for."""
        least, most = allowed(place.requires, e.CountOf(e.This()), Bounds(0, LONGEST))
        spare = 0 if self.is_large(place) else scalars.length(self.random, round(usual * (1 - self.goals.caution / 2)))
        return int(min(least + spare, most))

    def _bytes(self, type_: t.Bytes, place: DrawContext) -> Drawn:
        random, alphabet = self.random, place.alphabet
        if type_.count is None:
            value: e.Expr = self.solver.cell(lambda: scalars.octets(random, self.wanted(_USUAL_BYTES, place), alphabet))
            return Drawn(value, count_of(value))
        count = place.frame.expression(type_.count)
        size = e.Binary("*", count, e.Const(8)) if place.in_bits else count
        if (constant(count) or 0) > LONGEST:
            return Drawn(UNKNOWN, size)
        wanted = self.wanted(_USUAL_BYTES, place)
        length = self.goals.choose_length(count, wanted, type_)
        if length is None:
            # The length may be one that the encoder infers, or one that only it knows.
            data = e.Const(scalars.octets(random, wanted, alphabet))
            return Drawn(UNKNOWN if random.random() < 0.5 else data, UNKNOWN)
        seed = self.solver.cell(partial(scalars.octets, random, max(length, 1), alphabet))
        return Drawn(e.Call(RESIZED, (seed, count)), size)

    def _text(self, type_: t.Text, place: DrawContext) -> Drawn:
        random, encoding = self.random, type_.encoding
        wanted, letter = (
            self.wanted(_USUAL_BYTES, place),
            _text_size("aa", encoding) - _text_size("a", encoding),
        )
        size = place.frame.expression(type_.size) if type_.size else None
        room = None if size is None else self.goals.choose_length(size, wanted * letter, type_)
        if size is not None and room is not None and (type_.snug or not type_.padded):
            self.goals.require_or_fail(
                e.Binary("==", e.Binary("%", size, e.Const(letter)), e.Const(0)), type_, "this text fits"
            )
            seed = self.solver.cell(partial(scalars.text, random, max(room, 1), "ascii", place.alphabet))
            return Drawn(e.Call(RESIZED, (seed, e.Binary("//", size, e.Const(letter)))), size)

        def draw() -> str:
            count = self.wanted(_USUAL_BYTES, place) if room is None else random.choice((room, random.randint(0, room)))
            text = scalars.text(random, min(count, 256), encoding, place.alphabet)
            return text if room is None else text.encode(encoding)[:room].decode(encoding, "ignore")

        value = self.solver.cell(draw)
        taken = e.Call(_TEXT_SIZE, (value, e.Const(encoding)))
        if size is not None:
            self.goals.require_or_fail(e.Binary("<=", taken, size), type_, "this text fits")
        return Drawn(value, taken if size is None else size)

    def _window(self, window: t.Window, place: DrawContext) -> Drawn:
        inner, stated = window.inner, place.frame.expression(window.size)
        if isinstance(inner, t.Bytes) and inner.count is None:
            return self.draw(inner.replace(count=window.size), place)
        if isinstance(inner, t.Text) and inner.size is None:
            return self.draw(inner.replace(size=window.size), place)
        value, size = self.draw(inner, place._replace(room=stated))
        # Open content would read the fill as more of itself.
        is_open = self.layout.is_open(inner) and not isinstance(inner, t.Coded)
        self.ambiguous |= is_open and not is_known(size)
        slack = not (window.exact or is_open)
        return Drawn(value, self.goals.fit(stated, size, window, slack=slack))

    def _coded(self, coded: t.Coded, place: DrawContext) -> Drawn:
        inside = place._replace(start=e.Const(0), room=None, alphabet=None)
        if coded.custom or not coded.codec.startswith("bits_"):
            family = codecs.family(coded.codec, coded.custom)
            for name, option in zip(coded.names, coded.options, strict=True):
                if test := _acceptable((family.options or {}).get(name), place.frame.expression(option)):
                    self.goals.require_or_fail(test, coded, f"the `{name}` of {coded.codec} is valid")
            value, size = self.draw(coded.inner, inside)
            return Drawn(value, size if family.keeps_size else UNKNOWN)
        room = e.Binary("*", place.room, e.Const(8)) if place.room else None
        value, bits = self.draw(coded.inner, inside._replace(alphabet=b"01", room=room and fold(room)))
        if not coded.ragged:
            self.goals.require_or_fail(
                e.Binary("==", e.Binary("%", bits, e.Const(8)), e.Const(0)), coded, "these bits fill bytes"
            )
        return Drawn(value, fold(e.Binary("//", total([bits, e.Const(7)]), e.Const(8))))

    def _bit_string(self, run: t.BitString, place: DrawContext) -> Drawn:
        value, bits = self.draw(run.inner, place._replace(start=e.Const(0), room=None, alphabet=None))
        if run.size is None:
            return Drawn(value, fold(e.Binary("//", total([bits, e.Const(7)]), e.Const(8))))
        self.goals.require_or_fail(e.Binary("<=", bits, e.Const(8 * run.size)), run, "these bits fit")
        return Drawn(value, e.Const(run.size))

    def _over(self, over: t.Over, place: DrawContext) -> Drawn:
        inner = over.inner
        if isinstance(inner, (t.Bytes, t.Text)) and self.layout.is_open(inner):
            # The content is the source's bytes, so it is the source whose constraints count.
            is_text = isinstance(inner, t.Text)
            stored = self.draw(over.source, place._replace(alphabet=_PRINTABLE) if is_text else place)
            if not is_text or not isinstance(stored.value, e.Expr):
                return stored
            return Drawn(e.Call(_ASCII, (stored.value,)), stored.size)
        stored = self.draw(over.source, place.inner())
        value, size = self.draw(inner, place._replace(start=e.Const(0), room=None))
        if self.layout.is_virtual(over.source):
            return Drawn(value, stored.size)
        if isinstance(over.source, t.Mapped):
            return Drawn(value, UNKNOWN)
        self.goals.fit(count_of(stored.value), size, over, slack=False)
        return Drawn(value, stored.size)

    def _mapped(self, mapped: t.Mapped, place: DrawContext) -> Drawn:
        match content(mapped.source), mapped.result:
            # Few random texts spell a number, so the number is drawn and the encoder spells it.
            case t.Text(), t.Computed(e.Call(function, arguments)) if function.result in (e.INTEGER, e.FLOAT):
                if function.result == e.FLOAT:
                    return Drawn(self.solver.cell(lambda: self.random.randint(-4000, 4000) / 8), UNKNOWN)
                ends = [number for argument in arguments if (number := constant(argument)) is not None]
                range_ = allowed(place.requires, e.This(), Bounds(min([0, *ends]), max([127, *ends])))
                return Drawn(self.solver.cell(partial(scalars.integer, self.random, range_), range_), UNKNOWN)
        passes_length = isinstance(mapped.source, t.Array)
        source = self.draw(mapped.source, place if passes_length else place._replace(requires=None))
        place.frame.variables[mapped.name] = source.value
        result = self.draw(mapped.result, place.inner())
        return Drawn(result.value, total([source.size, result.size]))

    def _select(self, select: t.Select, place: DrawContext) -> Drawn:
        chance = self.facts.chance(select, keep_small=self.is_large(place))
        if self.goals.decide(place.frame.expression(select.test), self.random.random() < chance):
            return self.draw(select.then, place)
        if select.otherwise is None:
            raise DeadEnd(select.message, Code.CHECK, select.span)
        return self.draw(select.otherwise, place)

    def _external(self, handler: t.Handler) -> Drawn:
        """Draw a value of an external type by letting its handler read random bytes."""
        for bits in (8, 8, 7, 4, 2, 0):
            data = bytes(self.random.getrandbits(bits) for _ in range(256))
            try:
                value = handler.read(data, 0, len(data))[0]
                size = len(handler.write(value))
            except Fault:
                continue
            if not isinstance(value, int) or isinstance(value, bool):
                return Drawn(e.Const(value), e.Const(size))
            number = self.solver.cell(lambda value=value: value)  # type: ignore[misc]
            return Drawn(number, e.Call(e.Function("size", lambda n: len(handler.write(n))), (number,)))
        return Drawn(UNKNOWN, UNKNOWN)


def _acceptable(option: Option | None, value: e.Expr) -> e.Expr | None:
    """The test that a codec's numeric option puts on a value that is drawn."""
    option = IntegerOption(0, 1) if option is flag else option
    if isinstance(value, e.Const) or not is_known(value):
        return None
    if isinstance(option, IntegerOption):
        return e.Binary("and", e.Binary(">=", value, e.Const(option.low)), e.Binary("<=", value, e.Const(option.high)))
    if isinstance(option, NamedOption):
        tests = [e.Binary("==", value, e.Const(number)) for number in option.numbers.values()]
        return reduce(partial(e.Binary, "or"), tests)
    return None

"""Draws a value for each kind of type, and tells its size.

What cannot be worked out here, such as a checksum or a compressed size, is left to the encoder.
"""

from __future__ import annotations

from functools import partial
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr import nodes as e
from binschema.expr.bounds import Bounds
from binschema.expr.fold import constant, fold
from binschema.interop.ranges import allowed, type_range
from binschema.interop.sampling import scalars
from binschema.interop.sampling.frames import RESIZED, Frame, Members, Value, count_of, total
from binschema.interop.sampling.goals import Goals, Stuck
from binschema.interop.sampling.records import Drawn, Place, RecordDrawing
from binschema.interop.sampling.solver import LONGEST, UNKNOWN
from binschema.interop.sampling.survey import Survey
from binschema.model import types as t
from binschema.model.module import Definition
from binschema.runtime.scalars import leb128_size

_USUAL_BYTES = 24
_USUAL_ELEMENTS = 4
_MOST_ELEMENTS = 4096
_CELLS_BEFORE_THRIFT = 400
_DEPTH_BEFORE_THRIFT = 5
_DEEPEST = 40


def _text_size(text: str, encoding: str) -> int:
    return len(text.encode(encoding))


_TEXT_SIZE = e.Function("size", _text_size)
_LEB128_SIZE = e.Function("size", leb128_size)


class Drawing:
    """One attempt. It is `ambiguous` once the decoder may rightly read its bytes in another way: an array that
    ends by trial may take what was meant for the next field, and a second view of some bytes may refuse them.
    """

    def __init__(self, survey: Survey, goals: Goals) -> None:
        self.survey = survey
        self.layout = survey.layout
        self.goals = goals
        self.solver = goals.solver
        self.random = goals.random

        self.ambiguous = False

    def is_thrifty(self, place: Place) -> bool:
        """Whether the value is large or deep enough already."""
        return place.depth > _DEPTH_BEFORE_THRIFT or len(self.solver.cells) > _CELLS_BEFORE_THRIFT

    def definition(self, definition: Definition, arguments: dict[str, Any], place: Place) -> Drawn:
        if place.depth > _DEEPEST:
            raise Stuck(
                "no values were found for which this type's nesting ends", Code.CYCLE, definition.span
            )
        frame = Frame(place.frame.inputs, place.frame, place.start)
        frame.members.update(arguments)
        return self.draw(
            definition.type, place._replace(frame=frame, in_bits=definition.in_bits, depth=place.depth + 1)
        )

    def draw(self, type_: t.Type, place: Place) -> Drawn:
        frame, unit = place.frame, 1 if place.in_bits else 8
        match type_:
            case t.Int(bits):
                return Drawn(self._integer(type_, place), e.Const(bits // unit))
            case t.VarInt(signed):
                number = self._integer(type_, place)
                return Drawn(number, e.Call(_LEB128_SIZE, (number, e.Const(signed))))
            case t.Flag():
                return Drawn(self.solver.cell(partial(self.random.choice, (False, True))), e.Const(1))
            case t.Float(bits):
                return Drawn(
                    self.solver.cell(partial(scalars.real, self.random, bits)), e.Const(bits // unit)
                )
            case t.Bytes():
                return self._bytes(type_, place)
            case t.Text():
                return self._text(type_, place)
            case t.Array():
                return self._array(type_, place)
            case t.Record():
                return self.goals.retrying(lambda: RecordDrawing(self, place).record(type_))
            case t.Inline():
                return RecordDrawing(self, place.inner()).inline(type_)
            case t.Named(name, arguments):
                definition = self.survey.module.definitions[name]
                given = {
                    p.name: frame.value(a) for p, a in zip(definition.parameters, arguments, strict=False)
                }
                return self.definition(definition, given, place)
            case t.Window():
                return self._window(type_, place)
            case t.Bits(size, inner):
                return Drawn(self.draw(inner, place._replace(in_bits=True)).value, e.Const(size))
            case t.Delimited(inner, delimiter, pattern):
                self.ambiguous |= pattern is not None or not isinstance(inner, t.Bytes | t.Text)
                alphabet = bytes(b for b in place.alphabet or range(256) if b not in delimiter)
                value, size_ = self.draw(inner, place._replace(alphabet=alphabet, room=None))
                return Drawn(value, total([size_, e.Const(len(delimiter))]))
            case t.Coded():
                return self._coded(type_, place)
            case t.Computed(value_):
                return Drawn(frame.value(value_), e.Const(0))
            case t.Select():
                return self._select(type_, place)
            case t.Over(source, inner):
                stored = self.draw(source, place.inner())
                value, size_ = self.draw(inner, place._replace(start=e.Const(0), room=count_of(stored.value)))
                if not self.layout.is_virtual(source):
                    self.goals.fit(count_of(stored.value), size_, type_, slack=False)
                return Drawn(value, stored.size)
            case t.Mapped(source, name, result):
                frame.variables[name], size_ = self.draw(source, place._replace(requires=None))
                mapped = self.draw(result, place.inner())
                return Drawn(mapped.value, total([size_, mapped.size]))
            case t.External(_, handler) if handler:
                return self._external(handler)
        return Drawn(UNKNOWN, UNKNOWN)

    def _integer(self, type_: t.Int | t.VarInt, place: Place) -> e.Var:
        enum = self.survey.module.enums.get(type_.enum) if isinstance(type_, t.Int) else None
        names = {number: name for name, number in reversed(enum.values)} if enum else {}
        range_ = allowed(place.requires, e.This(), type_range(type_))
        return self.solver.cell(partial(scalars.integer, self.random, range_, list(names)), range_, names)

    def _wanted(self, usual: int, place: Place) -> int:
        """A length to aim for."""
        least, most = allowed(place.requires, e.CountOf(e.This()), Bounds(0, LONGEST))
        spare = (
            0
            if self.is_thrifty(place)
            else scalars.length(self.random, round(usual * (1 - self.goals.caution / 2)))
        )
        return int(min(least + spare, most))

    def _bytes(self, type_: t.Bytes, place: Place) -> Drawn:
        random, alphabet = self.random, place.alphabet
        if type_.count is None:
            value: e.Expr = self.solver.cell(
                lambda: scalars.octets(random, self._wanted(_USUAL_BYTES, place), alphabet)
            )
            return Drawn(value, count_of(value))
        count = place.frame.expression(type_.count)
        size = e.Binary("*", count, e.Const(8)) if place.in_bits else count
        if (constant(count) or 0) > LONGEST:
            return Drawn(UNKNOWN, size)
        wanted = self._wanted(_USUAL_BYTES, place)
        length = self.goals.shorten(count, wanted, type_)
        if length is None:
            # The length may be one that the encoder infers, or one that only it knows.
            data = e.Const(scalars.octets(random, wanted, alphabet))
            return Drawn(UNKNOWN if random.random() < 0.5 else data, UNKNOWN)
        seed = self.solver.cell(partial(scalars.octets, random, max(length, 1), alphabet))
        return Drawn(e.Call(RESIZED, (seed, count)), size)

    def _text(self, type_: t.Text, place: Place) -> Drawn:
        random, encoding = self.random, type_.encoding
        wanted, letter = (
            self._wanted(_USUAL_BYTES, place),
            _text_size("aa", encoding) - _text_size("a", encoding),
        )
        size = place.frame.expression(type_.size) if type_.size else None
        room = None if size is None else self.goals.shorten(size, wanted * letter, type_)
        if size is not None and room is not None and (type_.snug or not type_.padded):
            self.goals.insist(
                e.Binary("==", e.Binary("%", size, e.Const(letter)), e.Const(0)), type_, "this text fits"
            )
            seed = self.solver.cell(partial(scalars.text, random, max(room, 1), "ascii", place.alphabet))
            return Drawn(e.Call(RESIZED, (seed, e.Binary("//", size, e.Const(letter)))), size)

        def draw() -> str:
            count = (
                self._wanted(_USUAL_BYTES, place)
                if room is None
                else random.choice((room, random.randint(0, room)))
            )
            text = scalars.text(random, min(count, 256), encoding, place.alphabet)
            return text if room is None else text.encode(encoding)[:room].decode(encoding, "ignore")

        value = self.solver.cell(draw)
        taken = e.Call(_TEXT_SIZE, (value, e.Const(encoding)))
        if size is not None:
            self.goals.insist(e.Binary("<=", taken, size), type_, "this text fits")
        return Drawn(value, taken if size is None else size)

    def _array(self, array: t.Array, place: Place) -> Drawn:
        goals, frame = self.goals, place.frame
        self.ambiguous |= array.lenient
        wanted, each = self._wanted(_USUAL_ELEMENTS, place), self.layout.size(array.element, place.in_bits)
        if (
            isinstance(stops := self.solver.evaluate(frame.expression(array.stops or UNKNOWN)), list)
            and stops
        ):
            wanted = self.random.choice(stops)
        count = frame.expression(array.count) if array.count else None
        ends_itself = bool(array.until or array.proceed)
        if count is None and each and place.room is not None and not ends_itself:
            count = e.Binary("//", place.room, e.Const(each))
        most = _MOST_ELEMENTS
        if count is not None and (ends_itself or (array.lenient and array.count)):
            most = (
                min(most, max(self.solver.evaluate(count) or 0, 0)) if isinstance(count, e.Const) else wanted
            )
        elif count is not None:
            if (constant(count) or 0) > _MOST_ELEMENTS:
                return Drawn(UNKNOWN, e.Binary("*", count, e.Const(each)) if each else UNKNOWN)
            if (length := goals.shorten(count, wanted, array, _MOST_ELEMENTS)) is not None:
                wanted = length
                goals.fit(count, e.Const(length), array, slack=False)
        left = constant(place.room) if count is None and not ends_itself else None

        items: list[Value] = []
        size: e.Expr = e.Const(0)
        # Past its first few elements, a long table is often left empty, as real ones are.
        drawn = wanted if each is None or goals.dares(0.5) else _USUAL_ELEMENTS
        while len(items) < most:
            if array.proceed:
                if not goals.decide(frame.expression(array.proceed), len(items) < wanted):
                    break
            elif left is not None and isinstance(used := self.solver.evaluate(size), int):
                if used >= left or (items and not used):
                    break
            elif not array.until and len(items) >= wanted:
                break
            if len(items) >= drawn and each and not ends_itself and self.survey.is_record(array.element):
                item, taken = Drawn(Members(), e.Const(each))
            else:
                item, taken = self.draw(
                    array.element, place.inner()._replace(start=total([place.start, size]))
                )
            items.append(item)
            size = total([size, taken])
            if array.until and goals.decide(frame.expression(array.until, item), len(items) >= wanted):
                break
            if ends_itself and len(items) > wanted + 64:
                raise Stuck("no values were found for which this array ends", Code.CHECK, array.span)
        return Drawn(items, size)

    def _window(self, window: t.Window, place: Place) -> Drawn:
        inner, stated = window.inner, place.frame.expression(window.size)
        if isinstance(inner, t.Bytes) and inner.count is None:
            return self.draw(inner.replace(count=window.size), place)
        if isinstance(inner, t.Text) and inner.size is None:
            return self.draw(inner.replace(size=window.size), place)
        value, size = self.draw(inner, place._replace(room=stated))
        # Open content would read the fill as more of itself.
        slack = not window.exact and (isinstance(inner, t.Coded) or not self.layout.is_open(inner))
        return Drawn(value, self.goals.fit(stated, size, window, slack=slack))

    def _coded(self, coded: t.Coded, place: Place) -> Drawn:
        inside = place._replace(start=e.Const(0), room=None, alphabet=None)
        if not coded.codec.startswith("bits_"):
            return Drawn(self.draw(coded.inner, inside).value, UNKNOWN)
        room = e.Binary("*", place.room, e.Const(8)) if place.room else None
        value, bits = self.draw(coded.inner, inside._replace(alphabet=b"01", room=room and fold(room)))
        if not coded.ragged:
            self.goals.insist(
                e.Binary("==", e.Binary("%", bits, e.Const(8)), e.Const(0)), coded, "these bits fill bytes"
            )
        return Drawn(value, fold(e.Binary("//", total([bits, e.Const(7)]), e.Const(8))))

    def _select(self, select: t.Select, place: Place) -> Drawn:
        chance = self.survey.chance(select, thrifty=self.is_thrifty(place))
        if self.goals.decide(place.frame.expression(select.test), self.random.random() < chance):
            return self.draw(select.then, place)
        if select.otherwise is None:
            raise Stuck(select.message, Code.CHECK, select.span)
        return self.draw(select.otherwise, place)

    def _external(self, handler: t.Handler) -> Drawn:
        """All that is known of an external type is what it reads, so it is given random bytes."""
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

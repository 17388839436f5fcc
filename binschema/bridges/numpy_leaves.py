"""Reads the leaves of records of a fixed size from their bytes, a whole column at a time."""

from __future__ import annotations

import codecs
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from binschema.base.paths import Keys
from binschema.codegen.program import Program
from binschema.codegen.view.columns import Column, Location, Table
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.runtime.scaling import Scaling
from binschema.runtime.texts import Characters

type Array = np.ndarray[Any, Any]
type Fill = Callable[[slice, Array], None]
"""Puts some rows of a column into an array of that length."""

_BLOCK = 1 << 20
"""All the columns are taken from this many bytes before the next are touched, so that the data is fetched once."""
_WIDTHS = (1, 2, 4, 8)


def dtype_of(column: Column) -> np.dtype[Any]:
    """The type of a column. One of integers whose width the schema does not bound falls back to objects."""
    match None if column.optional else column.type:
        case t.Int(bits, signed) if bits <= 64:
            return _integers(bits, signed)
        case t.Float(bits):
            return np.dtype(f"f{bits // 8}")
        case t.Text(size, padded=True) if constant(size):
            return np.dtype(f"U{constant(size)}")
        case t.VarInt(signed=False):
            return np.dtype(np.uint64)
        case t.Int():
            return np.dtype(object)
    by_kind = {"boolean": "?", "integer": "i8", "enum": "i8", "float": "f8"}
    return np.dtype("O" if column.optional else by_kind.get(column.kind.name, "O"))


def _integers(bits: int, signed: bool = False) -> np.dtype[Any]:
    return np.dtype(f"{'i' if signed else 'u'}{next(width for width in _WIDTHS if bits <= 8 * width)}")


class LeafReader:
    """Reads from the `count` records of `stride` bytes that start at `start`. No column refers to the data."""

    def __init__(self, program: Program, data: Any, start: int, count: int, stride: int) -> None:
        self._program, self._count = program, count
        self._bytes = np.frombuffer(data, np.uint8, count * stride, start).reshape(count, stride)
        self._rows = max(_BLOCK // stride, 1024)
        self._words: dict[tuple[int, int, str], Array] = {}

    def read(self, table: Table) -> dict[Keys, Array]:
        """The columns that can be read so."""
        found, fills = {}, []
        for keys, column in table.columns.items():
            if column.optional or not (column.location and column.type):
                continue
            if isinstance(column.type, (t.Bytes, t.Text)):
                if (strings := self._strings(column, column.type, column.location)) is not None:
                    found[keys] = strings
            elif fill := self._fill(column.type, column.location):
                found[keys] = np.empty(self._count, dtype_of(column))
                fills.append((fill, found[keys]))
        for first in range(0, self._count, self._rows):
            rows = slice(first, first + self._rows)
            self._words.clear()
            for fill, array in fills:
                fill(rows, array[rows])
        return found

    def _stored(self, offset: int, code: str) -> Array:
        """A value of this NumPy type from each record, left where it is."""
        dtype = np.dtype(code)
        return np.ndarray((self._count,), dtype, self._bytes, offset, self._bytes.strides[:1])

    def _fill(self, type_: t.Type, at: Location) -> Fill | None:
        if isinstance(type_, t.Scaled):
            return self._scaled(type_, at)
        if not isinstance(type_, (t.Int, t.Float, t.Flag)) or (isinstance(type_, t.Int) and type_.bcd):
            return None
        bits, signed = 1 if isinstance(type_, t.Flag) else type_.bits, isinstance(type_, t.Int) and type_.signed
        endian = at.word.endian if at.word else getattr(type_, "endian", None)
        if not isinstance(endian, str) or not 0 < bits <= 64:
            return None
        order, size = "<" if endian == "little" else ">", at.word.size if at.word else bits // 8
        if not at.word and size in _WIDTHS:
            stored = self._stored(at.offset, f"{order}{'f' if isinstance(type_, t.Float) else 'ui'[signed]}{size}")
            return lambda rows, out: np.copyto(out, stored[rows], "unsafe")
        offset, shift = at.offset, at.shift
        if size > 8:
            low, high = shift // 8, (shift + bits + 7) // 8
            offset, size, shift = offset + (low if order == "<" else size - high), high - low, shift % 8
        if size > 8 or isinstance(type_, t.Float) or not 0 <= shift <= 8 * size - bits:
            return None
        return partial(_extract, partial(self._word, offset, size, order), shift, bits, signed)

    def _word(self, offset: int, size: int, order: str, rows: slice) -> Array:
        """An unsigned integer of up to eight bytes, put together from pieces that NumPy has types for."""
        if (offset, size, order) not in self._words:
            word, done = None, 0
            for width in (width for width in reversed(_WIDTHS) if size & width):
                start = offset + (done if order == "<" else size - done - width)
                piece = self._stored(start, f"{order}u{width}")[rows].astype(_integers(8 * size))
                word = piece if word is None else word | piece << piece.dtype.type(8 * done)
                done += width
            assert word is not None
            self._words[offset, size, order] = word
        return self._words[offset, size, order]

    def _scaled(self, type_: t.Scaled, at: Location) -> Fill | None:
        """The decoder's own arithmetic, where NumPy's numbers hold each step exactly."""
        number, form = type_.stored, Scaling(None, type_.scale, type_.bias)
        if not isinstance(number, t.Int) or not (fill := self._fill(number, at)):
            return None
        largest = 1 << number.bits
        if number.bits > 32:
            fill(slice(None), every := np.empty(self._count, _integers(number.bits, number.signed)))
            self._words.clear()
            largest = max(-int(every.min()), int(every.max()), 1)
        if max(largest * abs(form.times) + abs(form.plus), form.over) >= 1 << (63 if type_.is_whole else 53):
            return None

        def scale(rows: slice, out: Array) -> None:
            fill(rows, out)
            if form.times != 1:
                out *= form.times
            if form.plus or form.times < 0:  # Adding zero turns -0.0 into 0.0.
                out += form.plus
            if not type_.is_whole:
                out /= form.over

        return scale

    def _strings(self, column: Column, type_: t.Bytes | t.Text, at: Location) -> Array | None:
        if at.word or not (size := self._program.layout.size(type_)):
            return None
        stored = self._stored(at.offset, f"V{size}")
        if isinstance(type_, t.Bytes):
            return stored.astype(object)
        if type_.padded and codecs.lookup(type_.encoding).name in ("utf-8", "ascii", "iso8859-1"):
            codes = stored.copy().view(np.uint8)
            is_nul = codes == 0
            resumes = is_nul[:-1] > is_nul[1:]
            resumes[size - 1 :: size] = False
            if codes.max() < 0x80 and not resumes.any():
                return codes.astype(np.uint32).view(f"U{size}")
        if type_.strict:
            return None
        read = Characters(type_.encoding, type_.padded, False, type_.snug).read
        return np.array([read(text)[0] for text in stored.tolist()], dtype_of(column))


def _extract(word_of: Callable[[slice], Array], shift: int, bits: int, signed: bool, rows: slice, out: Array) -> None:
    word = word_of(rows)
    number, width = word.dtype.type, 8 * word.itemsize
    if out.dtype == bool:
        np.not_equal(word & number(1 << shift), 0, out=out)
    elif signed:
        raised = (word << number(width - shift - bits)).view(f"i{word.itemsize}")
        np.copyto(out, raised >> raised.dtype.type(width - bits), "unsafe")
    else:
        np.bitwise_and(word >> number(shift) if shift else word, number((1 << bits) - 1), out=out, casting="unsafe")

"""The generator's less common steps for byte strings, arrays, text, codecs and delimiters."""

from __future__ import annotations

import struct
from collections.abc import Callable, Mapping
from itertools import starmap
from typing import TYPE_CHECKING, Any

from binschema.base.audience import spelled
from binschema.base.paths import Keys
from binschema.errors import Code, Fault
from binschema.expr.functions import align_up
from binschema.runtime import coercion
from binschema.runtime.blob import Blob
from binschema.runtime.casts import filled
from binschema.runtime.encode import inference
from binschema.runtime.encode.backfill import BackfillJob, Phase
from binschema.runtime.encode.edits import Edits, with_numbers
from binschema.runtime.encode.inference import Fit, Origin, Terms
from binschema.runtime.encode.output import Output, Rank
from binschema.runtime.external import Handler
from binschema.runtime.locations import Place, path_of
from binschema.runtime.scalars import Integer

if TYPE_CHECKING:
    from binschema.runtime.codecs import Codec
    from binschema.runtime.encode.state import Writing
    from binschema.runtime.texts import Delimiter


# Lengths that are evaluated ahead of their content


def least_length(values: Any, path: Keys, default: int, times: int, plus: int) -> int:
    """The least length of a sparse array: what its length field, at `path` in the given values, says."""
    for key in path:
        values = values.get(key) if isinstance(values, Mapping) else None
    number = coercion.parse_integer(values) if isinstance(values, str) else values
    return max((number if isinstance(number, int) else default) * times + plus, 0)


def with_length(cx: Writing, given: Any, path: Keys, length: int, replaces: bool) -> Any:
    """A record's given values with `length` at `path`. A length that was given stays, unless this `replaces` it."""
    if len(path) == 1 and (given is None or (type(given) is dict and replaces and not cx.keep)):
        return {**given, path[0]: length} if given else {path[0]: length}
    origin = inference.origin_of(cx, given, path, False)
    if origin is Origin.OMITTED or (replaces and origin is Origin.GIVEN):
        return with_numbers(given, {path: length}, cx.numbers_of)
    return given


def accept_inferred(scalar: Integer, value: Any, source: str | None) -> int:
    """Check an inferred length's range. The error names `source`, the member that it was inferred from."""
    try:
        return scalar.accept(value)
    except Fault as fault:
        if source is None or fault.code != Code.OUT_OF_RANGE:
            raise
        raise Fault(f"{fault.message}; it is inferred from `{source}`", fault.code) from None


# Byte strings and arrays


def blank(cx: Writing, count: int, terms: Terms | None, fill: int) -> Any:
    """The value of an omitted byte string: `count` bytes of fill."""
    return cx.repeated(fill, omitted_count(cx, count, terms, "bytes")) if count or terms else b""


def omitted_count(cx: Writing, count: int, terms: Terms | None, unit: str) -> int:
    """The length of omitted content, which cannot be negative."""
    if count < 0:
        count = inference.fit(cx, count, 0, terms, unit, Fit.PADS)
    inference.rely_on(terms)
    return max(count, 0)


def omitted_elements(cx: Writing, count: int, terms: Terms | None) -> list[None]:
    cx.turn(count := omitted_count(cx, count, terms, "elements"))
    return [None] * count


def fit_bytes(
    cx: Writing, data: Any, count: int, terms: Terms | None, fill: int, pads: bool, held: bool, rank: Rank | None = None
) -> Any:
    """Make a byte string and its stated length, `count`, agree, or refuse them.

    One that is only fill takes that length if it `pads` to an offset, or if a patch has set its length and, by its
    `rank`, not the string.
    """
    if len(data) != count:
        follows = pads or inference.is_only_resized(cx, terms, rank)
        if follows and not held and Blob.of(data) == cx.repeated(fill, len(data)):
            return blank(cx, count, terms, fill)
        if terms is None and len(data) < count and any(data is section for section in cx.sections.values()):
            cx.limits.require("fill_size", count, "this slot")
            cx.warn(f"the section's {len(data)} bytes are filled up to {count}", Code.FILLED)
            return filled(Blob.of(data), count, fill)
    inference.fit(cx, count, len(data), terms, "bytes", Fit.EXACT, held)
    # A refusal may wait, and meanwhile bytes of a constant size must have that size.
    return data if terms is not None or len(data) == count else blank(cx, count, None, fill)


def require_payload(cx: Writing, values: Any, told: tuple[tuple[Keys, ...], ...]) -> None:
    """Refuse an omitted byte string of the root, unless each group in `told` has a given path that tells its length."""
    origins = [[inference.origin_of(cx, values, path, False) for path in group] for group in told]
    if not told or any(all(origin is Origin.OMITTED for origin in group) for group in origins):
        name = path_of(cx.here())
        how = spelled(python=f'sections={{"{name}": ...}}', command=f"--section {name}=FILE")
        raise Fault(f"this has no value; give one, or a file with {how}", Code.SECTION)


def anchored(cx: Writing, values: Any, name: str, offset: int, fill: int, is_slack: bool) -> Any:
    """Resize a field's leading fill in a patch, so that the data after the fill keeps its offset in the file.

    What `is_slack` has no data, so it ends where it did, also when an edited tree is encoded.
    """
    value, before = values.get(name), values.get(f"${name}:offset")
    if is_slack and before is not None and value is not None:
        value, before = bytes(cx.octets(value)), coercion.integer(before)
    if before is None or before == offset or not isinstance(value, bytes) or name in cx.held_in(values):
        return value
    data = b"" if is_slack else value.lstrip(bytes((fill,)))
    room, growth = len(value) - len(data), offset - before
    if not (is_slack or (room and data)):
        return value
    if growth > room:
        cx.refuse(f"what comes before this grows by {growth} bytes, but there is room for {room}", Code.SIZE)
    cx.limits.require("fill_size", -growth, "the fill that keeps this in its place")
    if is_slack:
        return bytes((fill,)) * -growth + value[max(growth, 0) :]
    return bytes((fill,)) * (room - growth) + data


def resized_table(cx: Writing, values: Any, name: str, table: Any, count: int) -> Any:
    """An array of inferred sizes or offsets, given `count` entries if a patch has changed what it describes."""
    if table is None or not isinstance(values, Edits) or values.supplied or name in values.touched:
        return table
    return table if len(table) == count else dict(enumerate(table[: max(count, 0)]))


def exactly(cx: Writing, size: int, value: Any) -> bytes:
    """Convert a backfilled byte string, which must be exactly the `size` of its slot."""
    if len(data := bytes(size) if value is None else cx.octets(value, size)) != size:
        raise Fault(f"there are {len(data)} bytes, but there must be {size}", Code.SIZE)
    return bytes(data)


def packed_numbers(layout: str, items: Any) -> bytes | None:
    """The bytes of integers of one `struct` format, such as `<H`. None if any is omitted, text or out of range."""
    try:
        return struct.pack(f"{layout[0]}{len(items)}{layout[1]}", *items)
    except struct.error, TypeError:
        return None


def packed_records(pack: Callable[..., bytes], fields: Callable[[Any], Any], count: int, items: Any) -> bytes | None:
    """The bytes of records of `count` integers each. None if any has other keys, or values that need converting."""
    if set(map(type, items)) != {dict} or sum(map(len, items)) != count * len(items):
        return None
    try:
        return b"".join(starmap(pack, map(fields, items)))
    except struct.error, TypeError, KeyError:
        return None


def rank_of_element(cx: Writing, items: Any, index: int, of_array: Rank) -> Rank:
    return cx.rank(items, index) if isinstance(items, Edits) else of_array


def refuse_empty_last(cx: Writing, index: int) -> None:
    cx.refuse("this takes no bytes, so decoding would end the array before it", Code.BAD_DATA, (index,))


def refuse_end(cx: Writing, ends: bool) -> None:
    """Refuse an array whose end condition does not hold at its last element, or holds before it."""
    early = "this ends the array, but more elements follow"
    cx.refuse(early if ends else "this is the last element, but does not end the array", Code.SIZE)


def refuse_terminator(cx: Writing, ends: bool) -> None:
    """Refuse an element that equals its array's terminator, or a terminator that would not end the array."""
    early = "this is the array's terminator, so the array would end here"
    cx.refuse(early if ends else "the terminator would not be read back as one", Code.OUT_OF_RANGE)


def refuse_turns(cx: Writing, left: int) -> None:
    early = f"the loop ends with {left} of the given elements left"
    cx.refuse(early if left else "the loop goes on after its last element", Code.SIZE)


def tiled(cx: Writing, data: bytes, count: int) -> Any:
    """`data`, `count` times."""
    if len(data) == 1:
        return cx.repeated(data[0], count)
    cx.limits.require("output_size", len(data) * count, "this repetition")
    cx.limits.require("fill_size", len(data) * count, "this repetition")
    return data * count if data else data


def padded_text(cx: Writing, data: bytes, size: int) -> bytes:
    cx.limits.require("fill_size", size, "this text's size")
    return data.ljust(max(size, 0), b"\0")


# Wrappers


def coded(cx: Writing, codec: Codec, plain: bytes, stored: Any) -> bytes:
    """Encode `plain`. The `stored` stream is reused if it still decodes to that, and otherwise lends its options."""
    before = cx.stored_form(stored)
    if before is not None and codec.holds(before, plain):
        return before
    cx.expanded += len(plain)
    cx.limits.require("decompressed_size", cx.expanded, "the content of the codecs")
    return codec.encode(plain) if before is None else codec.encode_after(plain, before)


def delimited(cx: Writing, out: Output, start: int, content: bytes, end: Delimiter, stored: Any) -> bytes:
    """The content and its delimiter. Content that the end of the data closed gets one, if more follows now."""
    before = cx.stored_form(stored)
    if before == b"" and end.usual and not cx.keep:
        place = cx.here()

        def look(_: BackfillJob) -> None:
            if out.size() > start + len(content):
                cx.remembered[place, "end"] = True
                cx.repeat(path_of(place))

        if (place, "end") in cx.remembered:
            before = None
        else:
            cx.add_job(out, start, 0, place, look, Phase.CONFIRM)
    return content + end.write(content, before)


def provisional_digits(cx: Writing, part: Output, out: Output, start: int, place: Place) -> bytes:
    """The digits of a bit string that goes at `start` in `out`. Fields that wait for an outer record are assumed.

    They are confirmed at the end, or before a checksum reads the bytes that they are in.
    """
    size = part.size()
    if part.is_annotated and part.jobs:
        cx.add_job(
            out, start, (size + 7) // 8, place, lambda _: cx.backfill.await_span(part, 0, size, ()), Phase.CONFIRM
        )
    return part.read(0, size)


def whole_bytes(cx: Writing, digits: bytes, stored: Any) -> bytes:
    """Pad a string of binary digits to whole bytes, with the `stored` spare bits if they fit."""
    spare = cx.stored_form(stored) or b""
    return digits + (spare if len(spare) == -len(digits) % 8 else b"0" * (-len(digits) % 8))


def external(cx: Writing, handler: Handler, value: Any, stored: Any) -> tuple[Any, bytes]:
    """The value of a type that the caller implements, and its bytes: those it had before, if it is unchanged."""
    data = cx.stored_form(stored)
    if data is None or value is None or not coercion.same(handler.read(data, 0, len(data))[0], value):
        data = handler.write(value)
    return handler.read(data, 0, len(data))[0], data


def padding(offset: int, multiple: int) -> int:
    """The bytes from an offset up to the next multiple."""
    return align_up(offset, multiple) - offset

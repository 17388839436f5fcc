"""The generator's steps that put content in its room: byte strings, arrays, windows, gaps and codecs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr.operators import FAILURES
from binschema.runtime import coercion
from binschema.runtime.blob import Blob
from binschema.runtime.casts import filled
from binschema.runtime.codecs import Codec
from binschema.runtime.decode.state import holes
from binschema.runtime.encode.inference import Term
from binschema.runtime.encode.output import Output
from binschema.runtime.encode.overlay import Overlay
from binschema.runtime.encode.state import Writing
from binschema.runtime.external import Handler
from binschema.runtime.locations import Place, path_of
from binschema.runtime.run import Run
from binschema.runtime.texts import Characters, Delimiter

Terms = Sequence[Term] | None


def stored_form(run: Run, value: Any) -> bytes | None:
    """The bytes under a `$` key."""
    return None if value is None else bytes(coercion.octets(value, run.limits))


def foresee(run: Writing, place: Place, source: Place, content: Any, is_bytes: bool, times: int, plus: int) -> None:
    """Guess an omitted length from its content before the layout, which may depend on it, gets there.

    The content's length is `times` the field, `plus` a number.
    """
    if content is None or place in run.infer.learned or isinstance(content, Mapping):
        return
    try:
        length = len(
            coercion.octets(content, run.limits, 0, run.read_file)
            if is_bytes
            else coercion.elements(content, run.limits)
        )
    except Fault:
        return  # the field itself says what is wrong
    value, rest = divmod(length - plus, times)
    if not rest and value > 0:
        run.infer.learned[place] = value
        run.infer.reasons[place] = source


def octets(
    run: Writing, place: Place, value: Any, count: int | None, terms: Terms, room: int, fill: int, pads: bool = False
) -> Any:
    """A byte string's content. An omitted one fills its `count`, or else the `room` of its window.

    One that is only fill takes a new length if it `pads` to an offset, or if a patch has set its length.
    """
    size = room if count is None else count
    data = None if value is None else coercion.octets(value, run.limits, size, run.read_file)
    if data is not None and count is not None and len(data) != count:
        follows = pads or (run.forced and any(run.is_set(term.place) for term in terms or ()))
        if follows and not run.is_held(place) and Blob.of(data) == run.repeated(fill, len(data)):
            data = None
        elif terms is None and len(data) < count and any(value is section for section in run.sections.values()):
            run.limits.require("fill_size", count, "this slot")
            run.warn(f"the section's {len(data)} bytes are filled up to {count}", Code.FILLED, place)
            data = filled(Blob.of(data), count, fill)
    if count is not None and (data is not None or count < 0):
        run.infer.fit(place, count, len(data or b""), terms, "bytes")
    return run.repeated(fill, max(size, 0)) if data is None else data


def require_payload(run: Writing, place: Place, terms: Terms) -> None:
    """Refuse to leave out a byte string of the root whose length nothing else tells."""
    if terms is None or any(t.place in run.infer.omitted and t.place not in run.infer.learned for t in terms):
        name = path_of(place)
        raise Fault(f"this has no value; give one, or a file with --section {name}=FILE", Code.SECTION)


def elements(run: Writing, place: Place, value: Any, count: int | None, terms: Terms, room: int, most: bool) -> Any:
    """An array's elements. With `most`, the count is only a limit."""
    size = 0 if most else room if count is None else count
    if value is None:
        run.turn(max(size, 0))
    items = [None] * size if value is None else coercion.elements(value, run.limits, size)
    if count is not None and (value is not None or count < 0):
        run.infer.fit(place, count, len(items), None if most else terms, "elements", most)
    return items


def packed(run: Writing, pack: Callable[..., bytearray], items: Any) -> bytearray | None:
    """The elements' bytes by the fast code, if it takes them. A patch must see each field, so it cannot use it."""
    try:
        return pack(run, items) if run.forced is None else None
    except FAILURES:
        return None


def text(run: Writing, place: Place, form: Characters, value: Any, size: int | None, terms: Terms, stored: Any) -> Any:
    """The text, and its bytes."""
    words = form.accept(value)
    data = form.write(words, stored_form(run, stored))
    if size is None:
        return words, data
    if len(data) != size and not form.snug:
        data = form.write(words, None)
    if value is not None or size < 0:
        run.infer.fit(place, size, len(data), terms, "bytes of text", form.padded and not (form.snug and terms))
    if len(data) < size and (form.padded or value is None):
        run.limits.require("fill_size", size, "this text's size")
        data = data.ljust(size, b"\0")
        words = form.read(data)[0]
    return words, data


def pad(run: Writing, out: Output, start: int, stop: int, fill: int, stored: Any) -> int:
    """Fill a span, and give its end. Bytes that rode in the tree keep their place against that end."""
    if stop <= start:
        return start
    kept = b"" if stored is None else coercion.octets(stored, run.limits)[start - stop :]
    out.put(start, run.repeated(fill, stop - start - len(kept)), given=False)
    out.put(stop - len(kept), kept, given=False)
    return stop


def start_at(run: Writing, place: Place, base: int, offset: int) -> int:
    if offset < 0:
        run.refuse(place, f"its offset is {coercion.shown(offset)}: it cannot be negative", Code.RANGE)
    return base + max(offset, 0)


def close_record(
    run: Writing, out: Output, start: int, cursor: int, spans: Any, floating: Any, fill: int, stored: Any
) -> int:
    """End a record that has placed fields: find room for those that float, fill the gaps, and give its end."""
    assert isinstance(out, Overlay)
    spans.append((start, cursor))
    run.infer.place(floating, start, max(stop for _, stop in spans))
    spans += [(floater.start, floater.stop) for floater in floating]
    stop: int = max(stop for _, stop in spans)
    out.note(spans)
    out.reach(stop)
    for first, last in holes(start, stop, spans) if fill else ():
        out.put(first, run.repeated(fill, last - first), given=False)
    for gap in coercion.elements(stored or (), run.limits):
        offset, data = start + coercion.integer(coercion.record(gap)["at"]), coercion.octets(gap["bytes"], run.limits)
        for first, last in holes(max(offset, start), min(offset + len(data), stop), spans):
            out.put(first, data[first - offset : last - offset], given=False)
    return stop


def spare_bits(value: Any) -> Any:
    return None if value is None else coercion.record(value).get("$spare")


def exactly(run: Writing, value: Any, size: int) -> bytes:
    """A backfilled byte string, which must fill the room that was left for it."""
    if len(data := coercion.octets(value, run.limits, size)) != size:
        raise Fault(f"there are {len(data)} bytes, but there must be {size}", Code.SIZE)
    return bytes(data)


def refuse_turns(run: Writing, place: Place, left: int) -> None:
    message = (
        f"the loop ends with {left} of the given elements left" if left else "the loop goes on after its last element"
    )
    if not run.is_kept(place):
        run.refuse(place, message, Code.SIZE)


def coded(run: Writing, codec: Codec, plain: bytes, stored: Any) -> bytes:
    """`plain` through the codec: as it was stored before, if that is still what it holds."""

    def encode() -> bytes:
        if (before := stored_form(run, stored)) is not None and codec.decode(before, len(plain)) == (
            plain,
            len(before),
        ):
            return before
        run.expanded += len(plain)
        run.limits.require("decompressed_size", run.expanded, "the content of the codecs")
        return codec.encode(plain)

    data: bytes = run.once((codec, plain, id(stored)), encode)
    return data


def delimited(
    run: Writing, place: Place, out: Output, start: int, content: bytes, end: Delimiter, stored: Any
) -> bytes:
    """The content and its delimiter. Content that the end of the data closed gets one, if more follows now."""
    before, key = stored_form(run, stored), (place, "$end")
    if before == b"" and end.usual and not run.keep:

        def look() -> None:
            if len(out) > start + len(content):
                run.infer.learn(key, True)

        if key in run.infer.learned:
            before = None
        else:
            run.afterwards(look)
    return content + end.write(content, before)


def whole_bytes(run: Writing, digits: bytes, stored: Any) -> bytes:
    """Bits, as digits, filled up to a byte."""
    spare = stored_form(run, stored) or b""
    return digits + (spare if len(spare) == -len(digits) % 8 else b"0" * (-len(digits) % 8))


def tiled(run: Writing, data: bytes, count: int) -> Any:
    """`data`, `count` times."""
    if len(data) == 1:
        return run.repeated(data[0], count)
    run.limits.require("output_size", len(data) * count, "this repetition")
    run.limits.require("fill_size", len(data) * count, "this repetition")
    return data * count if data else data


def external(run: Writing, handler: Handler, value: Any, stored: Any) -> tuple[Any, bytes]:
    """The value of a type that the caller implements, and its bytes: those it had before, if it is unchanged."""
    data = stored_form(run, stored)
    if data is None or value is None or not coercion.same(handler.read(data, 0, len(data))[0], value):
        data = handler.write(value)
    return handler.read(data, 0, len(data))[0], data


def check_end(run: Writing, place: Place, ends: Any, is_last: bool) -> None:
    """An array that ends on a condition must end where its elements do."""
    if bool(ends) != is_last and not run.is_kept(place):
        message = "this is the last element, but does not end the array"
        run.refuse(place, message if is_last else "this ends the array, but more elements follow", Code.SIZE)

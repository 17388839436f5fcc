"""Writes the code that encodes wrapper types: windows, delimiters, codecs and trimming."""

from __future__ import annotations

from typing import TYPE_CHECKING, assert_never

from binschema.base.node import walk
from binschema.codegen.encode import lengths, windows
from binschema.codegen.encode.appends import ByteCounter, apart
from binschema.codegen.encode.scalars import padding_rule
from binschema.codegen.lookahead import measures_window
from binschema.codegen.record_state import ExtrasKey
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookahead import follows_window
from binschema.runtime.encode import content
from binschema.runtime.encode.inference import Fit
from binschema.runtime.encode.output import Rank

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder
    from binschema.runtime.codecs.codec import Family


def write(w: Encoder, type_: t.Window | t.Delimited | t.Coded | t.Trimmed, value: str, key: ExtrasKey) -> None:
    code, inner_key, plain_local = w.code, key.inside(type_, w.module), w.plain
    match type_:
        case t.Window(e.BytesLeft(), inner, False):
            # It ends where the window around it does, so nothing need be assumed.
            tail = _write_content(w, type_, value, key, w.room)
            rest = code.assign("rest", f"{tail}.rest" if tail else w.stored(key, "rest"))
            w.sync()
            with code.block(f"if {rest} is not None"):
                w.pad(f"len(cx.stored_form({rest}))", 0, rest)
            _close(w, tail)
            return
        case t.Window():
            size = lengths.Size(w, type_.size)
            with windows.window(w):
                _close(w, _write_window(w, type_, size, value, key))
            return
        case t.Delimited(inner):
            omitted, room = code.optional("omitted", f"{value} is None"), w.room
            data = elsewhere(w, inner, value, inner_key)
            if type_.ending:
                is_missing = f"{w.stored(key, 'end')} is not None"
                stored = code.assign("stored", f"{w.delimiter(type_)}.store({data}, {is_missing}, {room})")
            elif type_.pattern is None:
                stored = code.assign("stored", f"{data} + {w.delimiter(type_)}.write({data}, None)")
            else:
                w.sync()
                arguments = w.data, w.position(), data, w.delimiter(type_), w.stored(key, "end")
                stored = code.assign("stored", w.call(content.delimited, "cx", *arguments))
            if w.marks:
                with code.block(f"if {omitted}"):
                    w.mark_omitted(f"len({stored})")
        case t.Coded(_, inner, ragged):
            codec = w.codec(type_)
            plain = elsewhere(w, inner, value, inner_key)
            if plain_local:
                code.line(f"{plain_local} = {plain}")
            if ragged:
                code.line(f"{plain} = {w.call(content.whole_bytes, 'cx', plain, w.stored(key, 'spare'))}")
            stored = code.assign("stored", w.call(content.coded, "cx", codec, plain, w.stored(key, "stored")))
        case t.Trimmed(inner, least):
            from binschema.runtime import endings

            plain, most = elsewhere(w, inner, value, inner_key), w.layout.size(inner) or endings.MOST_TRIMMED
            stored = code.assign("stored", w.call(endings.trimmed, plain, least, most, w.stored(key, "length")))
        case _:
            assert_never(type_)
    with w.ranked():
        w.append(stored, None, computed=True)


def _write_content(w: Encoder, window: t.Window, value: str, key: ExtrasKey, room: str) -> str | None:
    """Write what a window holds. If lazy members may lie in the window, the result is the variable for its `Tail`."""
    code, inner = w.code, window.inner
    is_stream = any(isinstance(node, t.Named) and node.name in w.reach.live for node in walk(inner))
    first = is_stream and code.assign("first", "len(cx.lazy.streams)")
    w.write(inner, value, key.inside(window, w.module), room)
    if not first:
        return None
    w.sync()
    is_fixed = window.exact or w.layout.is_open(inner, streams=False)
    return code.assign("tail", f"cx.lazy.tail({first}, {w.data}, {w.stored(key, 'rest')}, {is_fixed})")


def _close(w: Encoder, tail: str | None) -> None:
    if tail:
        w.sync()
        w.code.line(f"{tail}.close()")


def _write_window(w: Encoder, window: t.Window, size: lengths.Size, value: str, key: ExtrasKey) -> str | None:
    """Write a window of a stated size. The result is that of `_write_content`."""
    code, inner, rest = w.code, window.inner, w.stored(key, "rest")
    tape = ByteCounter(w)
    omitted = "False" if isinstance(inner, t.Inline) else code.optional("omitted", f"{value} is None")
    tail = _write_content(w, window, value, key, size.stated)
    rest = f"{tail}.rest" if tail else rest
    actual = code.assign("length", tape.length())
    if size.tracked:
        # What lies inside may have solved the same fields.
        size.correct()
    if window.exact or _would_decode_fill(inner):
        size.fit(actual, "bytes")
        return tail
    how, follows = padding_rule(w, rest), size.is_omitted
    is_open = w.layout.is_open(inner) or measures_window(w, inner)
    if is_open and not (isinstance(inner, t.Text) and inner.padded) and size.constant is None:
        # What is open would take the fill for its own when it is read, so its window follows it if it can.
        is_free = f"not {omitted} and {rest} is None"
        padded = w.constant(how, how.name) if isinstance(how, Fit) else how
        how = f"({w.constant(Fit.FOLLOWS, 'FOLLOWS')} if {is_free} else {padded})"
        follows = follows if size.has_default else is_free
    if tail:
        usual = w.constant(how, how.name) if isinstance(how, Fit) else how
        how = f"({w.constant(Fit.SHRINKS, 'SHRINKS')} if {tail}.shrinks else {usual})"
    if follows_window(w.scope, window.size):
        # Nothing but the rest that was kept says how large this is.
        w.sync()
        w.pad(f"len(cx.stored_form({rest}) or b'')", w.fill_of(window.fill), rest)
        actual, rest = code.assign("length", tape.length()), "None"
    size.fit(_with_rest(w, window, size, actual, rest) if not tail else actual, "bytes", how, follows)
    w.sync()
    with code.block(f"if {actual} < {size.stated}"):
        _pad(w, window, size, f"{size.stated} - {actual}", rest, omitted, is_tail=bool(tail))
    return tail


def _pad(w: Encoder, window: t.Window, size: lengths.Size, count: str, rest: str, omitted: str, is_tail: bool) -> None:
    """Write the `count` bytes after a window's content: its fill, and the `rest` that was kept."""
    code, inner, fill = w.code, window.inner, w.fill_of(window.fill)
    if _may_misread_fill(w, window):
        code.line("cx.fill_is_read = True")
    if w.mode.holding and w.scope.record:
        from binschema.runtime.encode import preservation

        if inner == t.Bytes():
            name = ascii(w.subject.field and w.subject.field.name)
            code.line(w.call(preservation.refuse_fill, "cx", w.progress.values, name, count, size.terms))
        if w.subject.rank and size.constant is None and not (is_tail or rest == "None"):
            rest = w.call(preservation.unmoved, "cx", rest, count, fill, size.terms, w.subject.rank)
    first = code.optional("first", w.position())
    w.pad(count, fill, rest)
    if w.marks and (isinstance(inner, t.Trimmed) or (isinstance(inner, t.Text) and inner.size is None)):
        # Zeros that the value is read with must not give way to another member.
        last = w.position()
        last = f"min({first} + len({w.characters(inner)}.nul), {last})" if isinstance(inner, t.Text) else last
        code.when(f"not {omitted}", f"{w.data}.mark({first}, {last}, {w.constant(Rank.FIRM, 'FIRM')})")


def _with_rest(w: Encoder, window: t.Window, size: lengths.Size, actual: str, rest: str) -> str:
    """The variable for the size that a window needs, so that a patch keeps the bytes after its content.

    If the size cannot change they are overwritten, with a warning. What follows a text is only left from an older one.
    """
    if not (w.mode.holding and w.scope.record and rest != "None") or w.scope.kind_of_type(window.inner) == e.TEXT:
        return actual
    arguments = w.progress.values, actual, rest, w.fill_of(window.fill)
    from binschema.runtime.encode import preservation

    least = w.code.assign("least", w.call(preservation.least_window, "cx", *arguments))
    if size.direct or size.tracked:
        return least
    warning = w.call(preservation.warn_of_overwritten, "cx", f"{least} - {size.stated}")
    w.code.when(f"{actual} <= {size.stated} < {least}", warning)
    return actual


def _would_decode_fill(inner: t.Type) -> bool:
    """Whether `inner` is a codec that would take the fill after its stream for more of it."""
    family = _family(inner)
    return family is not None and not (family.ends_itself or family.may_be_padded)


def _may_misread_fill(w: Encoder, window: t.Window) -> bool:
    """Whether decoding gives the window's fill to its content, and only reading that back tells what it does."""
    inner, family = window.inner, _family(window.inner)
    if family and family.may_be_padded:
        return True
    if not w.layout.is_open(inner, streams=False) or isinstance(inner, t.Trimmed):
        return False
    is_read = w.subject.needed or bool(w.subject.field and w.subject.field.name in w.usage.tested)
    if isinstance(inner, t.Text):
        return is_read and not (inner.padded and w.fill_of(window.fill) == 0)
    return is_read or not isinstance(inner, t.Bytes)


def _family(type_: t.Type) -> Family | None:
    if not isinstance(type_, t.Coded):
        return None
    from binschema.runtime import codecs

    return codecs.family(type_.codec, type_.custom)


def elsewhere(w: Encoder, inner: t.Type, value: str, key: ExtrasKey) -> str:
    """Write the code that encodes `inner` to a separate output, and return the variable that holds its bytes."""
    with apart(w) as part, w.setting(marks=False, window="None", mode=w.mode._replace(sources=False)):
        w.write(inner, value, key)
    return w.code.assign("content", part.sealed(w))

"""Writes the code that puts members where they belong: after each other, aligned, or at offsets of their own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from binschema.codegen import statements
from binschema.codegen.record_state import ExtrasKey
from binschema.model import types as t
from binschema.model.gaps import Tiling
from binschema.model.members import Field, Member
from binschema.runtime.encode.content import padding

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def regions_of(w: Encoder, record: t.Record) -> AbstractContextManager[None]:
    """Wrap a record's members in the code for its pools and its `@in` members, if its definition has any."""
    if not w.usage.has_regions:
        return nullcontext()
    from binschema.codegen.encode import offsets

    return offsets.tracked(w, record)


def write_members(w: Encoder, members: tuple[Member, ...], key: ExtrasKey, fill: int, is_host: bool = False) -> None:
    """Write the code that encodes the members. A record that `is_host` also holds some that other records declare."""
    if not w.word and (is_host or Tiling.of(members, w.layout)):
        from binschema.codegen.encode import placed

        placed.write_region(w, members, key, fill, is_host)
    else:
        with w.setting(region=None):
            statements.members(w, members)


@contextmanager
def positioned(w: Encoder, field: Field, value: str, key: ExtrasKey) -> Iterator[None]:
    """Wrap the writing of a field in the code that aligns it, or that makes it a `Piece` if it has an offset."""
    region, placement = w.region, field.placement
    marks = w.marks or (region is not None and id(field) in region.exposed)
    if placement.stream:
        from binschema.codegen.encode.lazy_members import in_stream

        with in_stream(w, field, value, key):
            yield
        return
    if placement.at is not None:
        from binschema.codegen.encode import placed

        with w.setting(marks=marks), placed.as_piece(w, field, placement.at, value, key):
            yield
        return
    with w.setting(marks=marks):
        if placement.align is not None:
            count = w.call(padding, f"{w.position()} - {w.record.region.base}", w.size(placement.align))
            w.pad(w.code.assign("padding", count), w.fill_of(None), w.stored(key, "align"))
        for variable in (variable for other, variable in (region.starts if region else ()) if other is field):
            w.code.line(f"{variable} = {w.position()} - {w.record.region.base}")
        statements.mark_span(w, field.name, w.position(), None)
        yield
        statements.mark_span(w, field.name, None, w.position())

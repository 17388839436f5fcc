"""Joining the contents of several firmware files by address."""

from __future__ import annotations

from collections.abc import Sequence

from binschema.errors import EncodeError
from binschema.formats.images.segments import Conflict, Contents, joined


def merge(files: Sequence[tuple[str, Contents]], word: int = 1) -> Contents:
    """All the data of `files`, which are pairs of a name and contents, with the first start address and header.

    Files may overlap where they agree. Two different bytes at one address are an `EncodeError`.
    """
    try:
        segments = joined((segment for _, contents in files for segment in contents.segments), word)
    except Conflict as conflict:
        at = conflict.address
        given = [f"{part.data[0]:#04x} in {name}" for name, contents in files for part in contents.within(at, at + 1)]
        raise EncodeError(f"address {at // word:#x} is {' but '.join(given)}", conflict.code) from None
    start = next((contents.start for _, contents in files if contents.start is not None), None)
    header = next((contents.header for _, contents in files if contents.header), "")
    return Contents(segments, start, word, header)

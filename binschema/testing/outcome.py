"""The result of one round-trip case, and the description of a failure."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Error
from binschema.report import RoundTrip


class Outcome(NamedTuple):
    """The result of a case. `message` says why it failed or, if it passed, what was not checked.

    `error` is what kept the case from running at all, such as a broken schema. `skipped` counts the checks
    that lacked a variable or section.
    """

    ok: bool
    message: str = ""
    error: Error | None = None
    skipped: int = 0


def describe(roundtrip: RoundTrip) -> str:
    """Why a round trip failed: the first differing offset, the field that owns it, and both byte strings."""
    if roundtrip.ok:
        return "the bytes are the same"
    if roundtrip.error is not None:
        return str(roundtrip.error)
    offset = roundtrip.offset or 0
    owner = f"in `{roundtrip.path}`" if roundtrip.path else "outside any field"
    return (
        f"the bytes differ at offset {offset} ({offset:#x}), {owner}: "
        f"the data has {roundtrip.expected.hex() or 'nothing'}, "
        f"but encoding it again gives {roundtrip.actual.hex() or 'nothing'}"
    )

"""The regions that the decoder reads placed members from: a record that holds others' members, or a pool."""

from __future__ import annotations

from collections.abc import Callable
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, Fault
from binschema.expr.operators import Absent
from binschema.runtime.blob import is_all

if TYPE_CHECKING:
    from binschema.runtime.decode.state import Reading

ELSEWHERE = -3
"""The number, in a span, of a member that another record declares."""


class Area:
    """A region's bytes: those of `data` from `start` up to at most `end`. `spans` has the members read from it.

    Members may share bytes, so more can be read than there is. Once `room` is used up, the rest counts against the
    limits.
    """

    __slots__ = ("data", "end", "open", "room", "spans", "start")

    def __init__(self, data: Any, start: int, end: int, spans: list[tuple[int, int, int]] | None = None) -> None:
        self.data = data
        self.start = start
        self.end = end
        self.spans = [] if spans is None else spans
        self.room = len(data)
        self.open: set[tuple[int, object]] = set()

    @property
    def top(self) -> int:
        """Where its furthest member ends."""
        return max(map(itemgetter(1), self.spans), default=self.start)

    def overdrawn(self, cx: Reading, is_string: bool) -> None:
        """Charge the bytes that were read beyond `room` to the limits: strings as if decompressed, others as turns."""
        excess, self.room = -self.room, 0
        if not is_string:
            cx.turn(excess // 4 + 1)
            return
        cx.expanded += excess
        cx.limits.require("decompressed_size", cx.expanded, "the content of the members that share their bytes")

    def enter(self, offset: int, field: object) -> None:
        """Note that a recursive member is being read at `offset`, and refuse offsets that form a loop."""
        if (offset, field) in self.open:
            message = f"the offsets form a loop: this is at {offset - self.start}, where it is being read already"
            raise Fault(message, Code.CYCLE)
        self.open.add((offset, field))

    def leave(self, offset: int, field: object) -> None:
        self.open.discard((offset, field))


def attempted(compute: Callable[[], Any]) -> Any:
    """A value, or None if it needs a member that a skim has left out."""
    try:
        return compute()
    except Absent, KeyError:
        return None


def keep_pool(cx: Reading, extras: dict[str, Any], key: str, area: Area, fill: int, is_fixed: bool) -> None:
    """Keep a pool's unowned bytes under a `$` key. Unless its size `is_fixed`, that includes its trailing fill."""
    top = area.top
    cx.keep_gaps(extras, key, area.data, area.start, top, area.spans, fill)
    if top < area.end and not (is_fixed and is_all(area.data, top, area.end, fill)):
        extras.setdefault(key, []).append({"at": top - area.start, "bytes": cx.take(area.data, top, area.end)})
        if cx.for_patch:
            extras[f"{key}:spans"][-2] = (area.end - area.start,) * 2

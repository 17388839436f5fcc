"""Where two byte strings differ."""

from __future__ import annotations

import re
from collections.abc import Iterator

from binschema.base.named_tuple import NamedTuple

_BLOCK = 1 << 16
_NEAR = 4
_DIFFERING = re.compile(rb"[^\0]+(?:\0{1,%d}[^\0]+)*" % (_NEAR - 1))


class Edit(NamedTuple):
    """The bytes at the indices `old` were replaced by those at `new`. Either range may be empty."""

    old: range
    new: range


def edits(old: bytes, new: bytes) -> tuple[Edit, ...]:
    """Where two byte strings differ. If their lengths do, the bytes are taken to be added or removed in one place."""
    shorter = min(len(old), len(new))
    from_front = list(_runs(old[:shorter], new[:shorter]))
    if len(old) == len(new):
        return tuple(Edit(run, run) for run in from_front)
    # Before the cut the strings line up at their starts, and after it at their ends.
    from_back = list(_runs(old[len(old) - shorter :], new[len(new) - shorter :]))
    cut = _best_cut(from_front, from_back, shorter)
    old_shift, new_shift = len(old) - shorter, len(new) - shorter
    found = [Edit(part, part) for run in from_front if (part := range(run.start, min(run.stop, cut)))]
    later = [Edit(range(cut, cut + old_shift), range(cut, cut + new_shift))]
    for start, stop in ((max(run.start, cut), run.stop) for run in from_back if run.stop > cut):
        later.append(Edit(range(start + old_shift, stop + old_shift), range(start + new_shift, stop + new_shift)))
    for edit in later:
        if found and found[-1].old.stop == edit.old.start:
            last = found.pop()
            edit = Edit(range(last.old.start, edit.old.stop), range(last.new.start, edit.new.stop))
        found.append(edit)
    return tuple(found)


def _best_cut(from_front: list[range], from_back: list[range], size: int) -> int:
    """The offset with the fewest bytes of `from_front` before it and of `from_back` after it; the last, in a tie."""
    slopes = [(run.start, 1) for run in from_front] + [(run.stop, -1) for run in from_front]
    slopes += [(run.start, -1) for run in from_back] + [(run.stop, 1) for run in from_back]
    cost = slope = previous = 0
    best = 0, 0
    for offset, change in [*sorted(slopes), (size, 0)]:
        cost += slope * (offset - previous)
        best = min(best, (cost, -offset))
        slope, previous = slope + change, offset
    return -best[1]


def _runs(old: bytes, new: bytes) -> Iterator[range]:
    """The runs in which two strings of one length differ. Those only a few bytes apart are joined."""
    start = stop = 0
    for offset in range(0, len(old), _BLOCK):
        ours, theirs = old[offset : offset + _BLOCK], new[offset : offset + _BLOCK]
        if ours == theirs:
            continue
        for run in _DIFFERING.finditer((int.from_bytes(ours) ^ int.from_bytes(theirs)).to_bytes(len(ours))):
            if not stop or offset + run.start() - stop >= _NEAR:
                if stop:
                    yield range(start, stop)
                start = offset + run.start()
            stop = offset + run.end()
    if stop:
        yield range(start, stop)

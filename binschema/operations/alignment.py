"""Lines up two sequences, so that an inserted element does not make all that follows it differ."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import zip_longest

type Pair = tuple[int | None, int | None]
"""An index in the old sequence and one in the new. None stands opposite an element that only one of them has."""

_MOST_STEPS = 1_000_000
_MOST_SCORED_PAIRS = 10_000


def line_up(old: Sequence[object], new: Sequence[object], likeness: Callable[[int, int], int]) -> list[Pair]:
    """Every index of both, in order. Elements keep their positions unless moving them leaves fewer that differ.

    Between equal elements, the others are paired so that the sum of `likeness(old_index, new_index)` is greatest.
    """
    differing = sum(a != b for a, b in zip(old, new, strict=False)) + abs(len(old) - len(new))
    equal = _common_subsequence(old, new) if differing else None
    if equal is None:
        return by_position(range(len(old)), range(len(new)))
    pairs: list[Pair] = []
    i = j = 0
    for next_i, next_j in [*equal, (len(old), len(new))]:
        if (i, j) != (next_i, next_j):
            pairs += _by_likeness(range(i, next_i), range(j, next_j), likeness)
        pairs.append((next_i, next_j))
        i, j = next_i + 1, next_j + 1
    pairs.pop()
    moved = len(pairs) - len(equal)
    if moved < differing or (moved == differing and len(old) != len(new)):
        return pairs
    return by_position(range(len(old)), range(len(new)))


def by_position(old: range, new: range) -> list[Pair]:
    return list(zip_longest(old, new))


def _common_subsequence(old: Sequence[object], new: Sequence[object]) -> list[tuple[int, int]] | None:
    """The indices of a longest one, by Myers's O(ND) algorithm. None if finding it would take too long."""
    # On each diagonal (old index less new index): the furthest old index, and the chain of equal runs up to it.
    furthest: dict[int, tuple[int, _Runs]] = {1: (0, None)}
    steps = edits = 0
    while steps < _MOST_STEPS + len(old):
        for diagonal in range(-edits, edits + 1, 2):
            if diagonal == -edits or (diagonal != edits and furthest[diagonal - 1][0] < furthest[diagonal + 1][0]):
                start, runs = furthest[diagonal + 1]
            else:
                start, runs = furthest[diagonal - 1][0] + 1, furthest[diagonal - 1][1]
            stop, end = start, min(len(old), len(new) + diagonal)
            while stop < end and old[stop] == new[stop - diagonal]:
                stop += 1
            steps += stop - start + 1
            runs = (range(start, stop), diagonal, runs) if stop > start else runs
            furthest[diagonal] = stop, runs
            if stop >= len(old) and stop - diagonal >= len(new):
                equal = []
                while runs:
                    run, shift, runs = runs
                    equal += [(index, index - shift) for index in reversed(run)]
                return equal[::-1]
        edits += 1
    return None


type _Runs = tuple[range, int, _Runs] | None


def _by_likeness(old: range, new: range, likeness: Callable[[int, int], int]) -> list[Pair]:
    """Pairs each element of the shorter range with one of the longer, keeping their order."""
    if len(old) == len(new) or not 0 < len(old) * len(new) <= _MOST_SCORED_PAIRS:
        return by_position(old, new)
    # best[i][j] is the greatest sum for old[i:] and new[j:]. A pair counts one more, so that none is passed over.
    best = [[0] * (len(new) + 1) for _ in range(len(old) + 1)]
    paired = set()
    for i in reversed(range(len(old))):
        for j in reversed(range(len(new))):
            together, apart = best[i + 1][j + 1] + likeness(old[i], new[j]) + 1, max(best[i + 1][j], best[i][j + 1])
            best[i][j] = max(together, apart)
            if together >= apart:
                paired.add((i, j))
    pairs: list[Pair] = []
    i = j = 0
    while i < len(old) and j < len(new):
        takes_old = (i, j) in paired or best[i + 1][j] >= best[i][j + 1]
        takes_new = (i, j) in paired or not takes_old
        pairs.append((old[i] if takes_old else None, new[j] if takes_new else None))
        i, j = i + takes_old, j + takes_new
    return pairs + by_position(old[i:], new[j:])

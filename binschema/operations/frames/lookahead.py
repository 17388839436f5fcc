"""Looking past a frame that is still incomplete, for a later one that shows it to be false.

A stray sync byte followed by a long length would otherwise hold up every frame until that length had arrived.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator
from heapq import heappop, heappush

from binschema.base.named_tuple import NamedTuple
from binschema.operations import evidence
from binschema.operations.frames.framing import CONVINCING
from binschema.operations.frames.receiving import Receiver, Wait


class _Chain(NamedTuple):
    """Frames that verify one after another from `origin`, with their evidence, and the next one's `wait`."""

    origin: int
    bits: float
    wait: Wait


class FrameSearch:
    """Searches the bytes after an incomplete frame for a later frame that verifies.

    Each offset is tried once, and again only when the bytes that it waits for have come.

    The content of a true frame can look like a frame by chance. So where one frame is too little evidence, it
    takes several in a row.
    """

    def __init__(self, receiver: Receiver, bits: float) -> None:
        self._receiver = receiver
        self._bits = bits
        self._next = 0
        self._searched = 0
        self._by_stop: list[tuple[int, int, _Chain]] = []
        self._by_byte: defaultdict[int, deque[_Chain]] = defaultdict(deque)

    def frame_after(self, start: int) -> int | None:
        """The offset of a convincing frame after `start`, if one has arrived."""
        due = [chain for chain in self._due(start) if chain.origin > start]
        found = [chain.origin for chain in due if self._follow(chain.origin, chain.bits, chain.wait.start, chain.wait)]
        self._next = max(self._next, start + 1)
        while not found:
            origin, is_there = self._receiver.candidate(self._next)
            self._next = origin + is_there
            if not is_there:
                return None
            if self._follow(origin, 0, origin, None):
                return origin
        return max(found)

    def _due(self, start: int) -> Iterator[_Chain]:
        receiver = self._receiver
        while self._by_stop and self._by_stop[0][0] <= receiver.end:
            yield heappop(self._by_stop)[2]
        searched, self._searched = self._searched, receiver.end
        for byte, chains in self._by_byte.items():
            while chains and chains[0].origin <= start:
                chains.popleft()
            if chains and receiver.find(byte, max(searched, start)) is not None:
                yield from chains
                chains.clear()

    def _follow(self, origin: int, bits: float, start: int, wait: Wait | None) -> bool:
        """Whether the frames from `start` on make the chain convincing. If that is still open, it is kept."""
        while bits < CONVINCING:
            outcome = self._receiver.attempt(start, wait.progress if wait else None)
            if isinstance(outcome, Wait):
                chain = _Chain(origin, bits, outcome)
                if outcome.byte is None:
                    heappush(self._by_stop, (outcome.stop, origin, chain))
                else:
                    self._by_byte[outcome.byte].append(chain)
            if not isinstance(outcome, tuple):
                return False
            # Blank bytes pass many checksums, and are common in content.
            if not evidence.of_value(self._receiver.between(start, start + outcome[1])):
                return False
            bits, start, wait = bits + self._bits, start + outcome[1], None
        return True

"""The interface of checksums and digests, and the helpers that their implementations share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from binschema.base.named_tuple import NamedTuple

Buffer = bytes | bytearray | memoryview
Chunks = Iterable[Buffer]

# Small enough that a copy stays in the processor's cache, large enough that the loop costs nothing.
_BLOCK_SIZE = 1 << 15


class Algorithm(NamedTuple):
    """A checksum, which gives an integer, or a digest, which gives bytes."""

    bits: int
    """The width of the result."""
    run: Callable[[Chunks], int | bytes]
    """The result for the chunks, read once and in order. How the data is cut into chunks does not matter."""
    of_bytes: Callable[[Buffer], int | bytes]
    """The result for one buffer, at the least cost for a call. It may copy the buffer, which `run` never does."""
    caveat: str = ""
    """A warning for the schema's author, where the name may not mean what they think."""
    of_bits: Callable[[int, int], int] | None = None
    """For a CRC, the result for `(number, count)`: an unsigned number that is `count` bits wide."""
    reflected: bool = False
    """Whether `of_bits` reads the number from its lowest bit up, as USB does, and not from its highest down."""

    @property
    def size(self) -> int:
        """The bytes that the result needs."""
        return (self.bits + 7) // 8


def blocks(chunks: Chunks) -> Iterator[Buffer]:
    """The same data in pieces of bounded size, for algorithms that copy what they read."""
    for chunk in chunks:
        if len(chunk) <= _BLOCK_SIZE:
            yield chunk
        else:
            view = memoryview(chunk)
            for start in range(0, len(view), _BLOCK_SIZE):
                yield view[start : start + _BLOCK_SIZE]


def normalised_name(name: str) -> str:
    """`name` without its case and punctuation."""
    return "".join(filter(str.isalnum, name.lower()))


def name_suggestion(name: str, known: Iterable[str]) -> str:
    """Like `errors.suggestion`, but ignores case and punctuation when it looks for near names."""
    from difflib import get_close_matches

    spellings = {normalised_name(each): each for each in known}
    close = get_close_matches(normalised_name(name[:100]), spellings, n=3)
    return f"; did you mean {' or '.join(f'`{spellings[match]}`' for match in close)}?" if close else ""

"""Draws random numbers, bytes and text. They favour the ends of their ranges, where bugs are most likely."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from random import Random
from string import ascii_letters, ascii_lowercase, ascii_uppercase, digits

from binschema.expr.bounds import Bounds

_WIDEST = 1 << 70  # stands in for infinity, and is past every machine word
_ALPHABETS = (ascii_lowercase, ascii_uppercase, digits, ascii_letters + digits)
_BEYOND_ASCII = "éßπ語😀"


def integer(random: Random, range_: Bounds, named: Sequence[int] = ()) -> int:
    """A random number in the range. It is usually one of `named`, if there are any."""
    low = range_.low if isinstance(range_.low, int) else int(min(-_WIDEST, range_.high))
    high = range_.high if isinstance(range_.high, int) else max(_WIDEST, low)
    named, chance = [number for number in named if low <= number <= high], random.random()
    if named and random.random() < 0.85:
        return random.choice(named)
    if chance < 0.15 or low >= high:
        return random.choice((low, high))
    if chance < 0.6:
        near = random.getrandbits(4 if chance < 0.4 else random.randint(1, (high - low).bit_length()))
        return min(max(near * random.choice((1, -1)) if low < 0 else low + near, low), high)
    return random.randint(low, high)


def real(random: Random, bits: int) -> float:
    """A random float that is exactly representable in `bits` bits."""
    if random.random() < 0.3:
        return random.choice((0.0, -0.0, 1.0, -1.5, math.inf, -math.inf, math.nan))
    (number,) = struct.unpack({16: "<e", 32: "<f", 64: "<d"}[bits], random.randbytes(bits // 8))
    return math.nan if math.isnan(number) else float(number)


def length(random: Random, most: int) -> int:
    return random.choice((random.randint(0, min(most, 4)), random.randint(0, most), random.randint(min(most, 1), most)))


def octets(random: Random, count: int, alphabet: bytes | None) -> bytes:
    return random.randbytes(count) if alphabet is None else bytes(random.choices(alphabet, k=count))


def text(random: Random, count: int, encoding: str, alphabet: bytes | None) -> str:
    """`count` random letters or digits that exist in `encoding`, and in `alphabet` if that is given."""
    letters = random.choice(_ALPHABETS)
    if alphabet is not None:
        letters = "".join(c for c in letters if ord(c) in alphabet) or alphabet.decode("latin-1")
    elif random.random() < 0.2:
        letters += _BEYOND_ASCII.encode(encoding, "ignore").decode(encoding) * 4
    return "".join(random.choices(letters, k=count))

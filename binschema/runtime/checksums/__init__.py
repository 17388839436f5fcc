"""Checksums and digests by name. `docs/checksums.md` lists them and says how to add one.

>>> resolve("crc", "CRC-16/MODBUS").run([b"1234", b"56789"])
19255
"""

from __future__ import annotations

from functools import lru_cache

from binschema.runtime.checksums.algorithm import Algorithm

__all__ = ["Algorithm", "resolve"]


@lru_cache(maxsize=256)
def resolve(family: str, algorithm: str) -> Algorithm:
    """The algorithm of the family "crc", "hash" or "simple". Raises a `Fault` that suggests near names."""
    if family == "crc":
        from binschema.runtime.checksums.crcs import find
    elif family == "hash":
        from binschema.runtime.checksums.digests import find
    else:
        from binschema.runtime.checksums.simple import find
    return find(algorithm)

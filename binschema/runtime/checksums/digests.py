"""Cryptographic digests, from hashlib."""

from __future__ import annotations

import hashlib

from binschema.errors import Code, Fault
from binschema.runtime.checksums.algorithm import Algorithm, Buffer, Chunks, name_suggestion, normalised_name

DIGESTS = (
    *("md5", "sha1", "sha224", "sha256", "sha384", "sha512", "sha512_224", "sha512_256"),
    *("sha3_224", "sha3_256", "sha3_384", "sha3_512", "blake2b", "blake2s", "ripemd160", "sm3"),
)


def find(name: str) -> Algorithm:
    """The digest called `name`, ignoring case and punctuation."""
    known = next((each for each in DIGESTS if normalised_name(each) == normalised_name(name)), None)
    if known is None:
        hint = name_suggestion(name, DIGESTS) or f"; the digests are {', '.join(DIGESTS)}"
        raise Fault(f"unknown hash algorithm {name[:100]!r}{hint}", Code.BAD_ARGUMENT)
    try:
        # The format chose the digest, so a FIPS system has no reason to refuse MD5 here.
        empty = hashlib.new(known, usedforsecurity=False)
    except ValueError:
        raise Fault(f"this Python's hashlib was built without {known}", Code.BAD_ARGUMENT) from None

    def run(chunks: Chunks) -> bytes:
        state = empty.copy()
        for chunk in chunks:
            state.update(chunk)
        return state.digest()

    def of_bytes(data: Buffer) -> bytes:
        state = empty.copy()
        state.update(data)
        return state.digest()

    return Algorithm(8 * empty.digest_size, run, of_bytes)

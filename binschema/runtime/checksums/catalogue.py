"""The named CRCs: Greg Cook's Catalogue of Parametrised CRC Algorithms, and the names that crcmod adds to it.

anycrc holds the catalogue (https://reveng.sourceforge.io/crc-catalogue/).
"""

from __future__ import annotations

import re
from functools import cache

from binschema.runtime.checksums.algorithm import normalised_name
from binschema.runtime.checksums.parameters import CrcParameters

CRC32 = CrcParameters(32, 0x04C11DB7, 0xFFFFFFFF, True, True, 0xFFFFFFFF)

_CRCMOD_CRCS = {
    "crc-64": CrcParameters(64, 0x1B, 0, True, True, 0),
    "crc-64-jones": CrcParameters(64, 0xAD93D23594C935A9, 0xFFFFFFFFFFFFFFFF, True, True, 0),
}
_CRCMOD_ALIASES = {
    "crc-16-dect": "CRC16-DECT-R",
    "crc-ccitt-false": "CRC16-IBM-3740",
    "crc-aug-ccitt": "CRC16-SPI-FUJITSU",
    "crc-32-mpeg": "CRC32-MPEG-2",
    "posix": "CRC32-CKSUM",
}

# The one name on which the two sources disagree. It goes to the CRC that has no other name.
_CAVEATS = {
    "64": (
        "`crc-64` is taken as crcmod's CRC (poly=0x1b, reflected), but the RevEng catalogue uses that name "
        "for CRC-64/ECMA-182; write that name, or the parameters, to say which is meant"
    )
}


def name_key(name: str) -> str:
    """What all spellings of a name share. crcmod takes each of its names with and without the prefix."""
    return normalised_name(name).removeprefix("crc")


def lookup(name: str) -> tuple[CrcParameters, str] | None:
    """The CRC called `name`, and the warning that the name draws, if any."""
    key = name_key(name)
    # Most schemas need only this one, and so never import anycrc.
    if key == "32":
        return CRC32, ""
    crc = _by_key().get(key)
    return None if crc is None else (crc, _CAVEATS.get(key, ""))


def names() -> list[str]:
    """Every name and alias, spelled as in the catalogue: `CRC-16/MODBUS`."""
    return [re.sub(r"^CRC(\d+)", r"CRC-\1", re.sub(r"^(CRC\d+)-", r"\1/", name)) for name in _by_name()]


def _by_name() -> dict[str, CrcParameters]:
    from anycrc import aliases, models

    crcs = {name: CrcParameters(*model) for name, model in models.items()}
    return crcs | {alias: crcs[name] for alias, name in (aliases | _CRCMOD_ALIASES).items()} | _CRCMOD_CRCS


@cache
def _by_key() -> dict[str, CrcParameters]:
    return {name_key(name): crc for name, crc in _by_name().items()}

"""A CRC's description in the notation of the RevEng catalogue: `width=16 poly=0x1021 init=0 ...`."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, Fault, suggestion

_REQUIRED = ("width", "poly", "init", "refin", "refout", "xorout")
# Accepted so that a line of the catalogue can be pasted whole.
_OPTIONAL = ("check", "residue", "name")


class CrcParameters(NamedTuple):
    """The parameters of a CRC. `poly` leaves out its top bit. Neither it nor `init` is written reflected."""

    width: int
    poly: int
    init: int
    refin: bool
    refout: bool
    xorout: int
    check: int | None = None
    """The CRC of "123456789", if it was stated."""


def parse_parameters(text: str) -> CrcParameters:
    """Parse a CRC's parameters. All six are required, as a wrong default would give plausible wrong results."""
    given = _settings(text)
    if missing := [name for name in _REQUIRED if name not in given]:
        raise _refusal(f"{', '.join(missing)} must be given too")
    width = _number("width", given["width"])
    if not 1 <= width <= 64:
        raise _refusal(f"width must be from 1 to 64, not {given['width'][:40]}")

    def register(name: str) -> int:
        value = _number(name, given[name])
        if value >> width:
            hint = "; leave out the polynomial's top bit" if name == "poly" and value >> width == 1 else ""
            raise _refusal(f"{name}={given[name][:40]} does not fit in {width} bits{hint}")
        return value

    if not register("poly"):
        raise _refusal("poly must not be 0")
    return CrcParameters(
        width,
        register("poly"),
        register("init"),
        _truth("refin", given["refin"]),
        _truth("refout", given["refout"]),
        register("xorout"),
        register("check") if "check" in given else None,
    )


def _settings(text: str) -> dict[str, str]:
    given: dict[str, str] = {}
    joined = "=".join(part.strip() for part in text.lower().replace(",", " ").split("="))
    for setting in joined.split():
        name, equals, value = setting.partition("=")
        if not equals:
            raise _refusal(f"expected NAME=VALUE, not {setting[:40]!r}")
        if name not in _REQUIRED + _OPTIONAL:
            raise _refusal(f"there is no parameter {name[:40]!r}{suggestion(name, _REQUIRED + _OPTIONAL)}")
        if name in given:
            raise _refusal(f"{name} is given twice")
        given[name] = value
    return given


def _number(name: str, text: str) -> int:
    try:
        return int(text, 0)
    except ValueError:
        raise _refusal(f"{name} must be a decimal or 0x number, not {text[:40]!r}") from None


def _truth(name: str, text: str) -> bool:
    if text not in ("true", "false"):
        raise _refusal(f"{name} must be true or false, not {text[:40]!r}")
    return text == "true"


def _refusal(cause: str) -> Fault:
    return Fault(f"bad CRC parameters: {cause}", Code.BAD_ARGUMENT)

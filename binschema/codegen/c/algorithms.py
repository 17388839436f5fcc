"""The C for each checksum and digest, as the four macros of its hook."""

from __future__ import annotations

import re

from binschema.base.named_tuple import NamedTuple
from binschema.codegen.c import hooks
from binschema.codegen.c.function import Function
from binschema.codegen.c.library import Part
from binschema.codegen.c.text import comment
from binschema.codegen.c.unit import Hook, Unit
from binschema.expr import nodes as e
from binschema.runtime import checksums
from binschema.runtime.checksums import catalogue
from binschema.runtime.checksums.algorithm import normalised_name
from binschema.runtime.checksums.parameters import CrcParameters, parse_parameters

_SIMPLE = {
    "adler32": (1, "@running_sums(*(state), data, size, 65521)", "(*(state))"),
    "fletcher16": (0, "@running_sums(*(state), data, size, 255)", "(*(state) >> 8 | (*(state) & 0xFFu))"),
    "fletcher16_mod256": (0, "@running_sums(*(state), data, size, 256)", "(*(state) >> 8 | (*(state) & 0xFFu))"),
    "inet16": (0, "@internet_sum(*(state), data, size)", "(~*(state) & 0xFFFFu)"),
    "sum8": (0, "@sum_bytes(*(state), data, size)", "(*(state) & 0xFFu)"),
    "sum16": (0, "@sum_bytes(*(state), data, size)", "(*(state) & 0xFFFFu)"),
    "sum32": (0, "@sum_bytes(*(state), data, size)", "(*(state))"),
    "xor8": (0, "@xor_bytes(*(state), data, size)", "(*(state))"),
}
_SHA256 = (
    "@sha256_state",
    "@sha256_init(state)",
    "@sha256_update(state, data, size)",
    "@sha256_final(state, digest)",
)
_STM32 = (
    "@stm32_state",
    "(void)((state)->crc = 0xFFFFFFFFu, (state)->shift = 0)",
    "@stm32_update(state, data, size)",
    "((state)->crc)",
)


class Algorithm(NamedTuple):
    """A hook whose result has so many bits, and whose input must be a multiple of `step` bytes."""

    hook: Hook
    bits: int
    step: int = 1


def algorithm_of(f: Function, checksum: e.Checksum) -> Algorithm:
    unit, name = f.unit, checksum.algorithm
    bits = checksums.resolve(checksum.family, name).bits
    if checksum.family == "hash" and (name := normalised_name(name)) != "sha256":
        return Algorithm(hooks.digest(unit, name, bits // 8), bits)
    if checksum.family == "hash":
        return Algorithm(hooks.built_in(unit, name, "SHA-256", lambda: _SHA256), bits)
    if checksum.family == "simple" and name in _SIMPLE:
        start, update, final = _SIMPLE[name]
        macros = "uint32_t", f"(void)(*(state) = {start})", f"(void)(*(state) = {update})", final
        return Algorithm(hooks.built_in(unit, name, name, lambda: macros), bits)
    if checksum.family == "crc" and catalogue.name_key(name) == "stm32":
        return Algorithm(hooks.built_in(unit, "crc_stm32", "STM32 CRC", lambda: _STM32), bits, 4)
    known = None if "=" in name else catalogue.lookup(name)
    if checksum.family != "crc" or not (known or "=" in name):
        raise f.refusal(f"the checksum `{name}`", checksum)
    crc = known[0] if known else parse_parameters(name)
    stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") if known else f"{crc.width}_{crc.poly:x}"
    stem = "crc32" if crc[:6] == catalogue.CRC32[:6] else re.sub(r"^(crc_?)?(?=\d)|^(?!crc)", "crc", stem)
    # Two CRCs that are given by their parameters may share a polynomial.
    stem = unit.crc_names.setdefault(crc[:6], stem + f"_{len(unit.crc_names) + 1}" * (stem in unit.crc_names.values()))
    return Algorithm(hooks.built_in(unit, stem, name if known else "CRC", lambda: _crc(unit, stem, crc)), bits)


def _reflected(value: int, width: int) -> int:
    return int(f"{value:0{width}b}"[::-1], 2)


def _crc(unit: Unit, stem: str, crc: CrcParameters) -> tuple[str, str, str, str]:
    """Add a function that takes four bits at a time. Unless it is reflected, its register is aligned to the left."""
    bits = 32 if crc.width <= 32 else 64
    c_type, spare = f"uint{bits}_t", 0 if crc.refin else bits - crc.width
    poly, start = (_reflected(n, crc.width) if crc.refin else n << spare for n in (crc.poly, crc.init))

    def entry(nibble: int) -> str:
        register = nibble if crc.refin else nibble << bits - 4
        for _ in range(4):
            if crc.refin:
                register = register >> 1 ^ poly * (register & 1)
            else:
                register = (register << 1) % (1 << bits) ^ poly * (register >> bits - 1)
        return f"0x{register:0{bits // 4}X}u,"

    each = 256 // bits
    step = "crc >> 4 ^ table[crc & 15]" if crc.refin else f"crc << 4 ^ table[crc >> {bits - 4}]"
    name = unit.claim(stem, "update")
    numbers = f"width={crc.width} poly={crc.poly:#x} init={crc.init:#x} refin={crc.refin} refout={crc.refout}"
    lines = [
        *comment(f"The CRC with {numbers.lower()} xorout={crc.xorout:#x}."),
        f"static inline {c_type} {name}({c_type} crc, const uint8_t *data, size_t size)",
        "{",
        f"    static const {c_type} table[16] = {{",
        *(f"        {' '.join(map(entry, range(first, first + each)))}" for first in range(0, 16, each)),
        "    };",
        "    for (size_t i = 0; i < size; i++) {",
        f"        crc ^= ({c_type})data[i]{f' << {bits - 8}' * (not crc.refin)};",
        *[f"        crc = {step};"] * 2,
        "    }",
        "    return crc;",
        "}",
    ]
    unit.support.append(Part(name, "\n".join(lines)))
    final = "*(state)" + f" >> {spare}" * bool(spare)
    final = f"@reflect({final}, {crc.width})" if crc.refin != crc.refout else final
    final += f" ^ 0x{crc.xorout:X}u" * bool(crc.xorout)
    return c_type, f"(void)(*(state) = 0x{start:X}u)", f"(void)(*(state) = {name}(*(state), data, size))", f"({final})"

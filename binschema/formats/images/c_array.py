"""Bytes as C source: a `const uint8_t` array and its length."""

from __future__ import annotations

from binschema.codegen.c.names import c_identifier

_BYTES_PER_LINE = 12


def c_array(data: bytes | bytearray | memoryview, name: str) -> str:
    """The definitions of `name` and `name_len`. What C does not allow in `name` is replaced."""
    name = c_identifier(name)
    # C has no empty arrays.
    stored = data or b"\0"
    rows = [
        f"    0x{stored[at : at + _BYTES_PER_LINE].hex(',').replace(',', ', 0x')},\n"
        for at in range(0, len(stored), _BYTES_PER_LINE)
    ]
    return (
        "#include <stddef.h>\n#include <stdint.h>\n\n"
        f"const uint8_t {name}[{len(stored)}] = {{\n{''.join(rows)}}};\n"
        f"const size_t {name}_len = {len(data)};\n"
    )

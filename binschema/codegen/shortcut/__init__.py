"""The generator's fast code, for values that need no help: complete, consistent and in their plain form.

It keeps no books and explains nothing. On anything else it raises, and the general code runs in its place, so
it never has to decide what a doubtful value means. Lengths, constants, checksums over earlier bytes and virtual
members may be left out.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from binschema.codegen.program import Program
from binschema.codegen.shortcut import types
from binschema.codegen.shortcut.function import Packer
from binschema.codegen.source import SourceBuilder
from binschema.model.module import Definition
from binschema.model.types import Type


def shortcut(program: Program, definition: Definition, part: Type | None = None) -> Callable[..., Any] | None:
    """`pack(cx, given, *arguments) -> bytes` for the definition, or `pack(cx, given)` for a `part` of it."""

    def write(code: SourceBuilder, name: str) -> None:
        packer = Packer(program, code, definition)
        with code.block(f"def {name}({', '.join(['cx', 'given', *(() if part else packer.parameters.values())])})"):
            code.line("out = bytearray()")
            types.write(packer, part or definition.type, "given", last=True)
            packer.sync()
            code.line("return out")

    name = program.declare(definition, "pack", part, write)
    try:
        return program.function(name)
    except types.Unsupported:
        program.withdraw(name)
        return None

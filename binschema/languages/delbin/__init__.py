"""Delbin, and `.dbn`, its superset that can say everything the model can.

`parser` reads a file into the nodes of `tree`. `declarations` says what each top-level name means, and
`records` lowers the structs and bit fields, with `types`, `expressions` and `functions`. The names of
members, the kinds of expressions and the names of algorithms are left to the model's passes.
"""

from __future__ import annotations

from binschema.errors import SchemaError
from binschema.languages import Request
from binschema.languages.delbin import tree
from binschema.languages.delbin.bits import lower_bits
from binschema.languages.delbin.declarations import Declarations
from binschema.languages.delbin.parser import Parser
from binschema.languages.delbin.records import lower_struct
from binschema.model.module import Definition, Module
from binschema.model.placeholders import unknown_type


def lower(request: Request) -> Module:
    """The model of one file and its imports. A part that has a mistake is reported, and becomes a placeholder."""
    file = Parser(request.source, request.limits, request.diagnostics).file()
    declared = Declarations(file, request)
    request.exports["declarations"] = declared

    definitions: dict[str, Definition] = {}
    for declaration in declared.accepted.values():
        if isinstance(declaration, (tree.Struct, tree.Bits)):
            key = request.prefix + declaration.name
            try:
                if isinstance(declaration, tree.Struct):
                    definitions[key] = lower_struct(declaration, declared)
                else:
                    definitions[key] = lower_bits(declaration, declared)
            except SchemaError as error:
                request.diagnostics.report(error)
                definitions[key] = Definition(key, unknown_type(declaration.span))
    for span in file.skipped:
        key = f"{request.prefix}?{span.start}"
        definitions[key] = Definition(key, unknown_type(span))
    for imported in declared.imports.values():
        definitions.update(imported.module.definitions)
    return Module(
        definitions,
        declared.enums,
        imports=tuple((name, imported.prefix) for name, imported in declared.imports.items()),
        constants=declared.constants(),
        warnings=tuple(declared.warnings),
        doc=file.doc,
    )

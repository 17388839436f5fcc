"""Delbin, and `.dbn`, its superset that can say everything the model can.

`parser` reads a file into the nodes of `tree`. `declarations` says what each top-level name means, and
`records` lowers the structs and bit fields, with `types`, `expressions` and `functions`. The names of
members, the kinds of expressions and the names of algorithms are left to the model's passes.
"""

from __future__ import annotations

from binschema.languages import Request
from binschema.languages.delbin import tree
from binschema.languages.delbin.declarations import Declarations
from binschema.languages.delbin.parser import Parser
from binschema.languages.delbin.records import lower_bits, lower_struct
from binschema.model.module import Definition, Module


def lower(request: Request) -> Module:
    file = Parser(request.source, request.limits).file()
    declared = Declarations(file, request)
    request.exports["declarations"] = declared

    definitions: dict[str, Definition] = {}
    for declaration in file.declarations:
        match declaration:
            case tree.Struct():
                definitions[request.prefix + declaration.name] = lower_struct(declaration, declared)
            case tree.Bits():
                definitions[request.prefix + declaration.name] = lower_bits(declaration, declared)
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

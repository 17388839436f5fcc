"""Kaitai Struct's `.ksy`.

`yaml_nodes` and the parsers read each file into `syntax`. `symbols` loads the imports and resolves the names of types.
`expressions`, `members` and `methods` check and lower expressions; `fields`, `bit_runs`, `records` and `definitions`
lower the rest.
"""

from __future__ import annotations

from binschema.base.diagnostics import FollowOn
from binschema.errors import Code, SchemaWarning
from binschema.languages import Request
from binschema.languages.kaitai.bit_runs import lost_bits
from binschema.languages.kaitai.definitions import SEMANTICS, Definitions
from binschema.languages.kaitai.symbols import Symbols
from binschema.model.module import Module


def lower(request: Request) -> Module:
    failures = request.diagnostics.failures
    symbols = Symbols(request)
    # A name that is missing only because its declaration has a mistake would draw more messages.
    definitions = Definitions(symbols).lower() if request.diagnostics.failures == failures else {}
    if request.diagnostics.failures > failures:
        raise FollowOn
    message = "this starts at the next byte, where Kaitai Struct's Python would go on with the bits before it"
    lost = (attribute for spec in symbols.specs for attribute in lost_bits(symbols, spec))
    warnings = tuple(SchemaWarning(message, Code.AMBIGUOUS, it.span, path=it.name) for it in lost)
    main = symbols.main
    return Module(definitions, symbols.enums, semantics=SEMANTICS, warnings=warnings, doc=main.doc, root=main.key)

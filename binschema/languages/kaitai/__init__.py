"""Kaitai Struct's `.ksy`.

`yaml_nodes` and the parsers read each file into `syntax`. `symbols` loads the imports and resolves the names of types.
`expressions`, `members` and `methods` check and lower expressions; `fields`, `bit_runs`, `records` and `definitions`
lower the rest.
"""

from __future__ import annotations

from binschema.base.diagnostics import FollowOn
from binschema.languages import Request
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
    return Module(definitions, symbols.enums, semantics=SEMANTICS, doc=symbols.main.doc, root=symbols.main.key)

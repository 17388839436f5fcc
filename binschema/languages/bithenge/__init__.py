"""The Bithenge front end, which lowers a script's transforms to types of the shared model.

`parser` builds the `syntax` tree. `definitions` lowers each named transform, through `transforms`, `structs` and
`expressions`, inferring `shapes` on the way.
"""

from __future__ import annotations

from binschema.languages import Request
from binschema.languages.bithenge.definitions import DefinitionLowering
from binschema.languages.bithenge.parser import parse
from binschema.model.module import DYNAMIC, Module


def lower(request: Request) -> Module:
    script = parse(request.source, request.limits)
    definitions = DefinitionLowering(script, request.prefix, request.limits).lower()
    return Module(definitions, {}, semantics=DYNAMIC, whole_input=True, doc=script.doc, span=script.span)

"""Normand: text that spells out bytes. Its schemas generate and verify, but have no values to decode.

The caller's variables arrive as `env`; `args` may hold `offset`, `byte_order` and `labels`.
"""

from __future__ import annotations

from binschema.languages import Request
from binschema.languages.normand.lowering import lower_program
from binschema.languages.normand.parser import parse
from binschema.model.module import Module


def lower(request: Request) -> Module:
    module, failure = lower_program(parse(request.source, request.limits), request.limits, request.prefix)
    if failure:
        raise failure
    return module

"""Normand: text that spells out bytes. Its schemas generate and verify, but have no values to decode.

The caller's variables arrive as `env`; `args` may hold `offset`, `byte_order` and `labels`.
"""

from __future__ import annotations

from binschema.languages import Request
from binschema.languages.normand.lowering import lower_program
from binschema.languages.normand.parser import parse
from binschema.languages.normand.specialisation import lower_on_demand
from binschema.languages.normand.templates import Templates
from binschema.model.module import Module

LONG = 200
"""A text of so many items is lowered for each initial state that it is run with."""


def lower(request: Request) -> Module:
    document = parse(request.source, request.limits)
    if document.size >= LONG and not request.prefix and (templates := Templates(document, request.limits)).is_foldable:
        return lower_on_demand(templates)
    module, failure = lower_program(document, request.limits, request.prefix)
    if failure:
        raise failure
    return module

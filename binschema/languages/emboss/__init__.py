"""Emboss (`.emb`): a parser, the passes listed below, and the lowering to the model.

Each pass reports a mistake and marks the member or type as `faulty`, which later passes leave alone.
"""

from __future__ import annotations

from binschema.base.diagnostics import FollowOn
from binschema.languages import Request
from binschema.languages.emboss.attributes import check_attributes
from binschema.languages.emboss.constraints import check_constraints
from binschema.languages.emboss.declarations import declare, link_types
from binschema.languages.emboss.lowering import lower_unit
from binschema.languages.emboss.member_resolution import settle
from binschema.languages.emboss.parser import parse
from binschema.languages.emboss.symbols import Unit
from binschema.model.module import Module

_PASSES = (declare, link_types, settle, check_attributes, check_constraints)


def lower(request: Request) -> Module:
    """The model of one Emboss file and its imports."""
    failures = request.diagnostics.failures
    unit = Unit(request, parse(request.source, request.limits, request.diagnostics))
    for run in _PASSES:
        run(unit)
    if request.diagnostics.failures > failures:
        raise FollowOn
    return lower_unit(unit)

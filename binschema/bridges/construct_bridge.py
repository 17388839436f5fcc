"""Schemas inside construct formats (`to_construct`), and construct objects inside schemas (`handler`)."""

from __future__ import annotations

from binschema.bridges.construct_external import handler
from binschema.bridges.construct_schema import BuildError, ParseError, to_construct

__all__ = ["BuildError", "ParseError", "handler", "to_construct"]

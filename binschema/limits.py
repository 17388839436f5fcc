"""Bounds on the work that a schema or its data can ask for."""

from __future__ import annotations

from binschema.base.audience import spelled
from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Span
from binschema.errors import Code, FinalFault, SchemaError


class LimitFault(FinalFault):
    """A limit was passed."""


class Limits(NamedTuple):
    """How much a schema may ask for: `load("fmt.dbn", limits=Limits(output_size=1 << 34))`."""

    output_size: int = 1 << 32
    """Bytes that one encode may write."""
    fill_size: int = 1 << 29
    """Bytes of output held in memory: all but the sections and large given byte strings."""
    decompressed_size: int = 1 << 28
    """Plain bytes that pass through codecs in one run."""
    schema_depth: int = 64
    """Nesting of brackets, blocks and imports in a schema."""
    data_depth: int = 1000
    """Nesting of recursive types and function calls."""
    turns: int = 2_000_000
    """Loop turns, calls and array elements that consume no bytes, in one run."""
    integer_bits: int = 1 << 16
    """Width of an integer in an expression."""
    string_size: int = 1 << 26
    """Length of a string or list that an expression builds."""
    regex_milliseconds: int = 2000
    """Time for one regular expression match."""
    frame_size: int = 1 << 20
    """Bytes in one frame of a stream, which is the most that a reader holds between calls."""

    def exceeded(self, name: str, what: str) -> LimitFault:
        """The refusal for passing the limit `name`; `what` is the subject of its sentence."""
        how = spelled(python=f"Limits({name}=N)", command=f"--limit {name}=N")
        return LimitFault(f"{what} exceeds the limit {name} of {getattr(self, name)}; raise it with {how}", Code.LIMIT)

    def require(self, name: str, amount: int, what: str) -> None:
        """Refuse an `amount` above the limit `name`."""
        if amount > getattr(self, name):
            raise self.exceeded(name, what)

    def refusal(self, name: str, what: str, span: Span | None) -> SchemaError:
        """The same as `exceeded`, for what is found in a schema's text."""
        return SchemaError(self.exceeded(name, what).message, Code.LIMIT, span)

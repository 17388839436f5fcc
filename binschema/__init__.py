"""Describe a binary format once; generate, decode, verify and patch it.

    schema = binschema.loads("struct packet { size: u8; data: [u8; size]; crc: u32 = @crc32(data); }")
    blob = schema.encode({"data": b"hi"})
    assert schema.decode(blob)["size"] == 2

Each name is imported when it is first used, so that importing the package costs next to nothing.
"""

from importlib import import_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from binschema.errors import DecodeError as DecodeError
    from binschema.errors import EncodeError as EncodeError
    from binschema.errors import Error as Error
    from binschema.errors import SchemaError as SchemaError
    from binschema.errors import SchemaWarning as SchemaWarning
    from binschema.errors import VerifyError as VerifyError
    from binschema.formats.values.json_values import to_json as to_json
    from binschema.limits import Limits as Limits
    from binschema.loader import load as load
    from binschema.loader import loads as loads
    from binschema.operations.encoding import Generated as Generated
    from binschema.operations.frames.reader import Frame as Frame
    from binschema.operations.frames.reader import Skipped as Skipped
    from binschema.operations.views.mappings import ArrayView as ArrayView
    from binschema.operations.views.mappings import View as View
    from binschema.report import Change as Change
    from binschema.report import Check as Check
    from binschema.report import Entry as Entry
    from binschema.report import Match as Match
    from binschema.report import Report as Report
    from binschema.report import RoundTrip as RoundTrip
    from binschema.report import Trace as Trace
    from binschema.runtime.crypto.keys import Key as Key
    from binschema.schema import Schema as Schema
    from binschema.version import __version__ as __version__

_EXPORTS = {
    "operations.encoding": ("Generated",),
    "operations.frames.reader": ("Frame", "Skipped"),
    "operations.views.mappings": ("ArrayView", "View"),
    "errors": ("DecodeError", "EncodeError", "Error", "SchemaError", "SchemaWarning", "VerifyError"),
    "formats.values.json_values": ("to_json",),
    "limits": ("Limits",),
    "loader": ("load", "loads"),
    "report": ("Change", "Check", "Entry", "Match", "Report", "RoundTrip", "Trace"),
    "runtime.crypto.keys": ("Key",),
    "schema": ("Schema",),
    "version": ("__version__",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'binschema' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"binschema.{_HOMES[name]}"), name)
        return value

    def __dir__():
        return __all__

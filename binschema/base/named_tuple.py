"""A `typing.NamedTuple` that is three times as quick to define, and imports no parser for its annotations.

Type checkers see the real one. The module must use `from __future__ import annotations`.
"""

from collections import namedtuple
from typing import TYPE_CHECKING

from binschema.base.constructors import constructor

if TYPE_CHECKING:
    from typing import NamedTuple as NamedTuple
else:
    # The standard getters are faster than any property, and each serves every tuple.
    _Widest = namedtuple("_Widest", ["_"] * 16, rename=True)

    def _new(names):
        return f"def __new__(cls, {', '.join(names)}): return tuple.__new__(cls, ({', '.join(names)},))"

    def _replace(self, /, **changes):
        changed = tuple.__new__(type(self), map(changes.pop, self._fields, self, strict=True))
        if changes:
            raise TypeError(f"{type(self).__name__} has no field {next(iter(changes))!r}")
        return changed

    def _repr(self):
        return f"{type(self).__name__}({', '.join(map('{}={!r}'.format, self._fields, self, strict=True))})"

    _SHARED = {
        "__slots__": (),
        "__repr__": _repr,
        "__getnewargs__": lambda self: tuple(self),
        "__replace__": _replace,
        "_replace": _replace,
        "_asdict": lambda self: dict(zip(self._fields, self, strict=True)),
        "_make": classmethod(lambda cls, values: cls(*values)),
    }

    class _Maker(type):
        def __new__(cls, name, bases, body):
            if not bases:
                return super().__new__(cls, name, bases, body)
            fields = tuple(body["__annotations__"])
            defaults = {field: body[field] for field in fields if field in body}
            new = constructor(_new, name, fields, defaults)
            getters = {field: getattr(_Widest, f"_{index}") for index, field in enumerate(fields)}
            own = {"__new__": new, "_fields": fields, "_field_defaults": defaults, "__match_args__": fields}
            return type(name, (tuple,), _SHARED | own | body | getters)

    class NamedTuple(metaclass=_Maker):
        """Subclass it with annotated fields, in order, with optional defaults."""

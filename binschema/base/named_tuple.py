"""A `typing.NamedTuple` for internal classes that is three times as quick to define. Type checkers see the real one.

It has no `_make`, `_asdict` or `_field_defaults`, so public classes do not use it.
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
        return f"def __new__(cls, {', '.join(names)}, *, _new=tuple.__new__): return _new(cls, ({', '.join(names)},))"

    def _replace(self, /, **changes):
        changed = tuple.__new__(type(self), map(changes.pop, self._fields, self, strict=True))
        if changes:
            raise TypeError(f"{type(self).__name__} has no field {next(iter(changes))!r}")
        return changed

    def _repr(self):
        return f"{type(self).__name__}({', '.join(map('{}={!r}'.format, self._fields, self, strict=True))})"

    _SHARED = {"__slots__": (), "__repr__": _repr, "_replace": _replace, "__getnewargs__": lambda self: tuple(self)}

    class _Maker(type):
        def __new__(cls, name, bases, body):
            if not bases:
                return super().__new__(cls, name, bases, body)
            fields = tuple(body["__annotations__"])
            new = constructor(_new, name, fields, {field: body[field] for field in fields if field in body})
            getters = {field: getattr(_Widest, f"_{index}") for index, field in enumerate(fields)}
            own = {"__new__": new, "_fields": fields, "__match_args__": fields}
            return type(name, (tuple,), _SHARED | own | body | getters)

    class NamedTuple(metaclass=_Maker):
        """Subclass it with annotated fields, in order, with optional defaults."""

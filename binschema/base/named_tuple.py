"""`typing.NamedTuple`, at half the cost of defining one.

That compiles each annotation in order to check it, which for the sixty classes that a command loads is a twentieth of
its running time. Type checkers see the real thing.
"""

from collections import namedtuple
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import NamedTuple as NamedTuple
else:

    class _Maker(type):
        def __new__(cls, name, bases, body):
            if not bases:
                return super().__new__(cls, name, bases, body)
            fields = body["__annotations__"]
            made = namedtuple(name, fields, defaults=[body.pop(field) for field in fields if field in body])
            for attribute, value in body.items():
                setattr(made, attribute, value)
            return made

    class NamedTuple(metaclass=_Maker):
        """Subclass it with annotated fields, in order, with optional defaults."""

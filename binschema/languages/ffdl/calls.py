"""Lowers calls of a `fun`, a caller's function, a built-in or a method."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.errors import Code, SchemaError, counted, suggestion
from binschema.expr import nodes as e
from binschema.expr.builtins import containers
from binschema.expr.builtins.files import FILE_METHODS, OPEN
from binschema.expr.builtins.python_functions import BUILTINS
from binschema.expr.nodes import Expr, Function
from binschema.languages.ffdl import functions, journal
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.symbols import Callee

if TYPE_CHECKING:
    from binschema.languages.ffdl.expressions import ExpressionLowering

_BUILTINS = BUILTINS | {"int": functions.INT, "float": functions.REAL, "str": functions.STR, "dict": containers.DICT}
_FILE = s.Name("fileself")


def call(function: Function, first: Expr, *others: Expr) -> e.Call:
    """A `Call` node that has the span of its first argument."""
    return e.Call(function, (first, *others), span=first.span)


def needs_data(file_uses: set[str]) -> bool:
    """Whether `fileself` must be a real file object over the input, which makes encoding impossible.

    It need not be if the description uses only one of `tell` and `seek`: those then read or move the blocks'
    position.
    """
    return bool(file_uses - {"open", "close", "seek", "tell"}) or {"seek", "tell"} <= file_uses


class CallLowering:
    def __init__(self, expressions: ExpressionLowering) -> None:
        self.expressions = expressions
        self.names = expressions.names

    def has_no_effect(self, expr: Expr) -> bool:
        """Whether the statement only opens or closes a `fileself` that is never read."""
        match expr:
            case s.Apply(e.Attr(s.Name("fileself"), name)) if name != "seek" and not needs_data(self.names.file_uses):
                self._check_file_call(name, expr)
                for argument in expr.arguments:
                    self.expressions.run(argument)
                return True
        return False

    def seek_offset(self, expr: Expr) -> Expr | None:
        """If the statement is a `fileself.seek` that moves the next block, return that block's offset."""
        match expr:
            case s.Apply(e.Attr(s.Name("fileself"), "seek"), arguments) if not needs_data(self.names.file_uses):
                match arguments:
                    case (offset,) | (offset, e.Const(0)):
                        return offset
                    case (distance, e.Const(1)):
                        return e.Binary("+", e.Position(span=expr.span), distance, span=expr.span)
                message = "a `seek` that moves the blocks counts from the start, 0, or from the position, 1"
                raise SchemaError(message, Code.BAD_ARGUMENT, expr.span)
        return None

    def lower(self, apply: s.Apply) -> Expr:
        match apply.callee:
            case s.Name(name):
                return self._named(name, apply)
            case e.Attr(s.Name(module), name) if self.expressions.is_module(module):
                functions = self.names.libraries[module].functions
                if name in functions:
                    return self._invoke(name, functions[name], apply)
                if name in self.names.libraries[module].values:
                    self.names.imported(module, name, apply.span)
                message = f"`{module}` exports no function `{name}`{suggestion(name, functions)}"
                raise SchemaError(message, Code.FUNCTION, apply.span)
            case e.Attr(base, name):
                return self._method(base, name, apply)
        raise SchemaError("only a function or a method can be called", Code.TYPE, apply.span)

    def _named(self, name: str, apply: s.Apply) -> Expr:
        given = self.names.request.functions
        if callee := self.names.function(name):
            return self._invoke(name, callee, apply)
        if name in given:
            return self._call(Function(name, given[name], pure=False), apply)
        if name == "open" and len(apply.arguments) > len(apply.keywords):
            self._check_mode(apply.arguments[1:], apply.keywords)
            rest = apply.replace(arguments=apply.arguments[1:])
            return self._call(OPEN, rest, self._section(apply.arguments[0]))
        if name in ("sorted", "min", "max") and "key" in apply.keywords and apply.arguments[:-1]:
            items = self.expressions.value(apply.arguments[0])
            ordered = self._sorted(items, apply.replace(arguments=apply.arguments[1:]), largest=name == "max")
            return ordered if name == "sorted" else e.Index(ordered, e.Const(0, span=apply.span), span=apply.span)
        if name in _BUILTINS:
            return self._call(_BUILTINS[name], apply)
        hint = suggestion(name, {*self.names.functions, *given, *_BUILTINS})
        message = "`open` needs a name" if name == "open" else f"there is no function `{name}`{hint}"
        raise SchemaError(message, Code.FUNCTION, apply.callee.span)

    def _method(self, base: Expr, name: str, apply: s.Apply) -> Expr:
        if base == _FILE:
            self._check_file_call(name, apply)
            if not needs_data(self.names.file_uses):
                if name == "seek":
                    message = "a `seek` that moves the blocks must be a statement of its own, outside any function"
                    raise SchemaError(message, Code.SYNTAX, apply.span)
                return e.Position(span=apply.span)
        if name not in containers.METHODS:
            hint = "; files are read-only" if name.startswith("write") else suggestion(name, containers.METHODS)
            raise SchemaError(f"no value has a method `{name}`{hint}", Code.FUNCTION, apply.callee.span)
        receiver = self.expressions.value(base)
        if name in journal.GROWING:
            receiver = self.expressions.growing(receiver)
        if name == "sort" and "key" in apply.keywords:
            none = e.Const(None, span=apply.span)
            return call(containers.STORE_SLICE, receiver, none, none, none, self._sorted(receiver, apply))
        return self._call(containers.method(name), apply, receiver)

    def _call(self, function: Function, apply: s.Apply, *first: Expr) -> e.Call:
        arguments = (*first, *map(self.expressions.value, apply.arguments))
        return e.Call(function, arguments, apply.keywords, span=apply.span)

    def _sorted(self, items: Expr, apply: s.Apply, *, largest: bool = False) -> Expr:
        if len(apply.arguments) != len(apply.keywords) or not set(apply.keywords) <= {"key", "reverse"}:
            raise SchemaError("beside its list, this takes only `key` and `reverse`", Code.ARGUMENT, apply.span)
        options = dict(zip(apply.keywords, apply.arguments, strict=True))
        reverse = self.expressions.value(options.get("reverse", e.Const(largest, span=apply.span)))
        # The comprehension has `items` evaluated once.
        name = self.expressions.scope.fresh_name("items")
        held = e.Var(name, span=apply.span)
        ordered = call(containers.SORT_BY, held, self.expressions.keys(options["key"], held), reverse)
        once = e.Clause((name,), e.Items((call(BUILTINS["list"], items),), span=apply.span), span=apply.span)
        return e.Index(e.Comprehension(ordered, (once,), span=apply.span), e.Const(0), span=apply.span)

    def _invoke(self, name: str, callee: Callee, apply: s.Apply) -> Expr:
        arguments = [self.expressions.value(argument) for argument in apply.arguments]
        split = len(arguments) - len(apply.keywords)
        if split > len(callee.parameters):
            wanted = counted(len(callee.parameters), "parameter")
            message = f"`{name}` has {wanted}, but is given {counted(split, 'argument')}"
            raise SchemaError(message, Code.ARGUMENT, apply.span)
        named = dict(zip(apply.keywords, arguments[split:], strict=True))
        del arguments[split:]
        for parameter, default in zip(callee.parameters[split:], callee.defaults[split:], strict=True):
            if (argument := named.pop(parameter, default)) is None:
                raise SchemaError(f"`{name}` needs an argument for `{parameter}`", Code.ARGUMENT, apply.span)
            arguments.append(argument)
        for keyword in named:
            raise SchemaError(f"`{name}` has no parameter `{keyword}` left to give", Code.ARGUMENT, apply.span)
        return e.Invoke(callee.procedure, tuple(arguments), span=apply.span)

    def _section(self, written: Expr) -> Expr:
        """Lower the file name in `open(name)` to the section that a `require` declared for it."""
        required, span = self.names.required, written.span
        refusal = "`open` reads only a file that a `require` names"
        if isinstance(written, s.Name) and not self.expressions.is_variable(written.name):
            name = self.names.foreign(written.name, span) or e.Const(written.name)
        else:
            name = self.expressions.value(written)
        if isinstance(name, e.Const):
            if name.value not in required:
                hint = suggestion(name.value, required)
                raise SchemaError(f"{refusal}, and none names `{name.value!s}`{hint}", Code.SECTION, span)
            return e.Section(str(name.value), span=span)
        found: Expr = call(functions.STOP, e.Const(refusal, span=span), e.Const(Code.SECTION))
        for option in required:
            test = e.Binary("==", name, e.Const(option, span=span), span=span)
            found = e.Conditional(test, e.Section(option, span=span), found, span=span)
        return found

    def _check_file_call(self, name: str, apply: s.Apply) -> None:
        if name not in FILE_METHODS:
            message = f"`fileself` is read-only, and has no method `{name}`{suggestion(name, FILE_METHODS)}"
            raise SchemaError(message, Code.FUNCTION, apply.span)
        if name == "open":
            self._check_mode(apply.arguments, apply.keywords)

    @staticmethod
    def _check_mode(arguments: tuple[Expr, ...], keywords: tuple[str, ...]) -> None:
        names = ("mode", "encoding")[: len(arguments) - len(keywords)] + keywords
        match mode := dict(zip(names, arguments, strict=False)).get("mode"):
            case e.Const(text) if text not in ("r", "rt", "rb"):
                raise SchemaError(f"files are read-only: the mode cannot be {text!r}", Code.BAD_ARGUMENT, mode.span)

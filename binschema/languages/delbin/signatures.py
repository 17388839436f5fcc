"""Lowers the built-in functions that use the caller's keys."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.delbin import tree

if TYPE_CHECKING:
    from binschema.languages.delbin.expressions import Scope

NAMES = ("signature", "signature_or", "public_key", "key_type", "has_key")
_FORMS = ("spki", "pkcs1", "raw")


def _public_key(key: Any, form: str) -> Any:
    return key.public_bytes(form)


def _key_type(key: Any) -> Any:
    return key.type


_PUBLIC_KEY = e.Function("public_key", _public_key, e.BYTES)
_KEY_TYPE = e.Function("key_type", _key_type, e.TEXT)


def lower_keyed(call: tree.Builtin, scope: Scope, lower_range: Callable[[e.Expr], e.Expr]) -> e.Expr:
    name, arguments, span = call.name, call.arguments, call.span
    if name.startswith("signature"):
        return _signature(call, scope, lower_range)
    if not 1 <= len(arguments) <= 1 + (name == "public_key"):
        raise SchemaError(f'`@{name}` takes a key\'s name, as in `@{name}("signing")`', Code.BAD_ARGUMENT, span)
    key = named_key(arguments[0], scope)
    if name == "has_key":
        return e.Present(key, span=span)
    if name == "key_type":
        return e.Call(_KEY_TYPE, (key,), span=span)
    form = scope.text(arguments[1], "a public key's form", Code.BAD_ARGUMENT) if arguments[1:] else _FORMS[0]
    if form not in _FORMS:
        raise SchemaError(f"a public key's form is one of {', '.join(_FORMS)}", Code.BAD_ARGUMENT, arguments[1].span)
    return e.Call(_PUBLIC_KEY, (key, e.Const(form, span=span)), span=span)


def named_key(name: e.Expr, scope: Scope) -> e.Key:
    return e.Key(scope.text(name, "a key's name", Code.BAD_ARGUMENT), span=name.span)


def _signature(call: tree.Builtin, scope: Scope, lower_range: Callable[[e.Expr], e.Expr]) -> e.Signature:
    arguments, function, section = call.arguments, None, None
    if call.name == "signature_or":
        own = arguments[0].name if arguments and isinstance(arguments[0], e.Ref) else ""
        if given := scope.declared.request.functions.get(own):
            function = e.Function(own, given, pure=False, span=call.span)
        elif scope.declared.is_extern(own):
            section = e.Section(own, span=arguments[0].span)
        else:
            raise SchemaError("`@signature_or` first takes the name of an `extern`", Code.FUNCTION, call.span)
        arguments = arguments[1:]
    if len(arguments) < 3:
        example = '`"ed25519", "signing", @self[..signature]`'
        message = f"`@{call.name}` needs a scheme, a key's name and a range, such as {example}"
        own = '; or pass your own as load(..., functions={"signature": f})' * (call.name == "signature")
        raise SchemaError(message + own, Code.FUNCTION, call.span)

    def part(written: e.Expr) -> e.Expr:
        if isinstance(written, e.Conditional):
            test = scope.value(written.test)
            return written.replace(test=test, then=part(written.then), otherwise=part(written.otherwise))
        return lower_range(written)

    scheme, key = scope.value(arguments[0]), named_key(arguments[1], scope)
    return e.Signature(scheme, key, tuple(map(part, arguments[2:])), function, section, span=call.span)

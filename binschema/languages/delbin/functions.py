"""Lowers `@name(...)`: the built-in functions, and then the caller's own."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from binschema.errors import Code, Fault, SchemaError, suggestion
from binschema.expr import aggregates
from binschema.expr import functions as shared
from binschema.expr import nodes as e
from binschema.languages.delbin import signatures, tree

if TYPE_CHECKING:
    from binschema.languages.delbin.expressions import Scope

_Family = Literal["crc", "hash", "simple"]

_CHECKSUMS: dict[str, _Family] = {
    "crc32": "crc",
    **dict.fromkeys(("sha1", "sha256", "sha384", "sha512", "md5"), "hash"),
    **dict.fromkeys(e.SIMPLE_CHECKSUMS, "simple"),
}
_NAMED_CHECKSUMS: dict[str, _Family] = {"crc": "crc", "hash": "hash"}
_MEASURES = ("sizeof", "offsetof", "count", "plain", "present")
_OVER_NUMBERS = ("sum", "round", "words")


def _chunks(data: Any, size: int) -> list[bytes]:
    if size < 1:
        raise Fault(f"`@chunks` needs a size of at least 1, not {size}", Code.BAD_ARGUMENT)
    whole = shared.bytes_of(data)
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def _join(parts: list[Any]) -> bytes:
    if any(isinstance(part, int) for part in parts):
        raise Fault("a checksum reads byte strings, not numbers", Code.TYPE)
    return b"".join(map(shared.bytes_of, parts))


_CHUNKS = e.Function("chunks", _chunks, e.LIST, (e.BYTES, e.INTEGER))
_JOIN = e.Function("join", _join, e.BYTES, (e.LIST,))
_FUNCTIONS = {f.name: f for f in (shared.BYTES_OF, shared.HEX, shared.MIN, shared.MAX, shared.ALIGN_UP, _CHUNKS)}


def lower_call(call: tree.Builtin, scope: Scope) -> e.Expr:
    name, arguments = call.name, call.arguments
    if name in _CHECKSUMS:
        return _checksum(call, _CHECKSUMS[name], name, arguments, scope)
    if name in _NAMED_CHECKSUMS:
        if not arguments:
            raise _bad(f"`@{name}` takes an algorithm's name and at least one range", call)
        algorithm = scope.text(arguments[0], "an algorithm's name", Code.BAD_ARGUMENT)
        return _checksum(call, _NAMED_CHECKSUMS[name], algorithm, arguments[1:], scope)
    if name in _MEASURES:
        if len(arguments) != 1:
            raise _bad(f"`@{name}` takes one argument, not {len(arguments)}", call)
        return _measure(call, arguments[0], scope)
    given = scope.declared.request.functions
    if name in _OVER_NUMBERS and not (name in given or scope.declared.is_extern(name)):
        return _words(call, scope) if name == "words" else _over_numbers(call, scope)
    if name == "peek" and not (name in given or scope.declared.is_extern(name)):
        return _peek(call, scope)
    if name in ("min", "max") and arguments:
        return _extreme(call, scope)
    is_search = name == shared.CONTAINS.name and not (name in given or scope.declared.is_extern(name))
    if function := shared.CONTAINS if is_search else _FUNCTIONS.get(name):
        least = len(function.parameters or ())
        if len(arguments) < least or (len(arguments) > least and not function.variadic):
            wanted = f"{'at least ' * function.variadic}{'one argument' if least == 1 else 'two arguments'}"
            raise _bad(f"`@{name}` takes {wanted}, not {len(arguments)}", call)
        first = _bytes(arguments[0], scope) if name in ("bytes", "chunks") else scope.value(arguments[0])
        first = _as_bytes(first) if is_search else first
        return e.Call(function, (first, *map(scope.value, arguments[1:])), span=call.span)
    if name in given or scope.declared.is_extern(name):
        return _own_function(call, scope)
    if name in signatures.NAMES:
        return signatures.lower_keyed(
            call, scope, lambda part: _as_bytes(scope.nested(part, "bytes") or scope.range(part))
        )
    if name in ("mcuboot_decompressed", "mcuboot_record_fits"):
        from binschema.expr.builtins.mcuboot import DECOMPRESSED_IMAGE, RECORD_FITS

        function = RECORD_FITS if name == RECORD_FITS.name else DECOMPRESSED_IMAGE
        return e.Call(function, tuple(map(scope.value, arguments)), span=call.span)
    if name == "has_section":
        if len(arguments) != 1:
            raise _bad('`@has_section` takes a section\'s name, as in `@has_section("firmware")`', call)
        section = e.Section(scope.text(arguments[0], "a section's name", Code.BAD_ARGUMENT), span=call.span)
        return e.Present(section, span=call.span)
    hint = suggestion(
        name,
        [
            *_CHECKSUMS,
            *_NAMED_CHECKSUMS,
            *_MEASURES,
            *_FUNCTIONS,
            *_OVER_NUMBERS,
            "peek",
            "contains",
            *signatures.NAMES,
            *given,
        ],
    )
    hint = hint or f'; pass your own as load(..., functions={{"{name}": f}})'
    raise SchemaError(f"there is no function `@{name}`{hint}", Code.FUNCTION, call.span)


def _peek(call: tree.Builtin, scope: Scope) -> e.Expr:
    from binschema.languages.delbin.types import FieldType

    written = tree.as_type(call.arguments[0]) if len(call.arguments) == 1 else None
    if written is None:
        raise _bad("`@peek` takes one type, as in `@peek(u16)` or `@peek([u8; 4])`", call)
    if scope.locals is None:
        raise SchemaError("this has a meaning only inside a struct", Code.RANGE, call.span)
    return e.Peek(FieldType(scope, {}, scope.order).lower(written), span=call.span)


def _over_numbers(call: tree.Builtin, scope: Scope) -> e.Expr:
    if len(call.arguments) != 1:
        raise _bad(f"`@{call.name}` takes one argument, not {len(call.arguments)}", call)
    function = aggregates.SUM if call.name == "sum" else aggregates.ROUND
    return e.Call(function, (scope.value(call.arguments[0]),), span=call.span)


def _extreme(call: tree.Builtin, scope: Scope) -> e.Expr:
    """Lower `@min` or `@max`, of one list or of several numbers."""
    function, values = (
        aggregates.LEAST if call.name == "min" else aggregates.MOST,
        tuple(map(scope.value, call.arguments)),
    )
    if len(values) == 1 and not isinstance(values[0], (e.Env, e.Const)):
        return e.Call(function, values, span=call.span)
    if scope.is_float(call):
        return e.Call(function, (e.Items(values, span=call.span),), span=call.span)
    return e.Call(_FUNCTIONS[call.name], values, span=call.span)


def _words(call: tree.Builtin, scope: Scope) -> e.Expr:
    from binschema.languages.delbin.declarations import INTEGERS, split_order

    if len(call.arguments) != 2:
        raise _bad("`@words` takes a range and an integer type, as in `@words(@self[..sum], u32)`", call)
    data, word = call.arguments
    stem, suffix = split_order(word.name if isinstance(word, e.Ref) else "")
    if stem not in INTEGERS:
        raise _bad("`@words` needs an integer type here, such as `u32` or `u16be`", word)
    (bits, signed), order = INTEGERS[stem], suffix or scope.order or scope.declared.endian
    is_big = order if isinstance(order, e.Expr) else e.Const(order == "big")
    stored = scope.nested(data, "bytes") or scope.range(data)
    return e.Call(aggregates.WORDS, (stored, e.Const(bits // 8), e.Const(signed), is_big), span=call.span)


def _as_bytes(part: e.Expr) -> e.Expr:
    """What a checksum reads of a list: byte strings one after another, and words as their big-endian bytes."""
    if isinstance(part, e.Call) and part.function == aggregates.WORDS:
        return part.replace(function=aggregates.BIG_ENDIAN_WORDS)
    return e.Call(_JOIN, (part,), span=part.span) if isinstance(part, e.Comprehension) else part


def _own_function(call: tree.Builtin, scope: Scope) -> e.Expr:
    """Lower a call of the caller's function. If an `extern` one was not given, the section of its name stands in."""
    arguments = tuple(_value_or_range(argument, scope) for argument in call.arguments)
    if function := scope.declared.request.functions.get(call.name):
        return e.Call(e.Function(call.name, function, pure=False, span=call.span), arguments, span=call.span)
    # The arguments stay, so that they are checked, and so that a patch knows what the result depends on.
    return e.Call(shared.READY_MADE, (e.Section(call.name, span=call.span), *arguments), span=call.span)


def _checksum(call: tree.Builtin, family: _Family, algorithm: str, ranges: tuple[e.Expr, ...], scope: Scope) -> e.Expr:
    if not ranges:
        raise _bad(f"`@{call.name}` needs a range to read, such as `@self` or a section's name", call)
    parts = [scope.nested(part, "bytes") or scope.range(part) for part in ranges]
    return e.Checksum(family, algorithm, tuple(map(_as_bytes, parts)), span=call.span)


def _measure(call: tree.Builtin, argument: e.Expr, scope: Scope) -> e.Expr:
    if call.name == "count":
        return e.CountOf(scope.value(argument), span=call.span)
    if call.name == "present":
        return e.Present(_optional(scope.value(argument)), span=call.span)
    if call.name != "plain" and (nested := scope.nested(argument, "size" if call.name == "sizeof" else "offset")):
        return nested
    if call.name == "sizeof":
        measured = scope.range(argument)
        if not isinstance(measured, e.Range):
            raise _bad("`@sizeof` takes a field, a section or a range; `@count` measures a value", argument)
        return e.SizeOf(measured, span=call.span)
    if isinstance(argument, e.Ref):
        argument = e.Attr(tree.Place(None, span=argument.span), argument.name, span=argument.span)
    field = scope.range(argument)
    if not isinstance(field, e.Stored):
        raise _bad(f"`@{call.name}` takes a field of this struct, of `@parent` or of `@root`", argument)
    if call.name == "offsetof":
        return e.OffsetOf(field.name, field.owner, span=call.span)
    return e.Stored(field.name, field.owner, plain=True, span=call.span)


def _optional(argument: e.Expr) -> e.Expr:
    """Check that the argument of `@present` is something that can be absent."""
    base = argument
    while isinstance(base, e.Attr):
        base = base.base
    if not (isinstance(base, e.Ref) or (isinstance(argument, e.Env) and argument.default is None)):
        raise _bad("`@present` takes a field, or a variable such as `${NAME}`", argument)
    return argument


def _bytes(argument: e.Expr, scope: Scope) -> e.Expr:
    """Lower the argument of `@bytes` or `@chunks`. A text field gives its text, without its stored padding."""
    if isinstance(argument, e.Ref):
        types = [field.type for field in scope.fields(argument.name)]
        if any(isinstance(type_, tree.TypeName) and type_.name in ("str", "cstr") for type_ in types):
            return scope.value(argument)
    return _value_or_range(argument, scope)


def _value_or_range(argument: e.Expr, scope: Scope) -> e.Expr:
    """Lower an argument that may be a value or stored bytes. A number's name means its value, not a section."""
    if isinstance(argument, e.Ref) and scope.knows(argument.name) and not scope.is_content(argument.name):
        return scope.value(argument)
    return scope.range(argument)


def _bad(message: str, where: e.Expr) -> SchemaError:
    return SchemaError(message, Code.BAD_ARGUMENT, where.span)

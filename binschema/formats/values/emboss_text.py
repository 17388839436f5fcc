"""Value trees in Emboss's text format, both ways: `{ kind: PING, data: { 1, 2, [7]: 9 } }`.

Text, which that format has no spelling for, is a quoted string. `$` keys go in comments that start with `_MARK`:
Emboss's own reader skips those, and ours reads what follows the mark.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from binschema.base.paths import Keys
from binschema.base.scanner import Lexicon, Scanner, Token, integer
from binschema.base.source import Source, Span
from binschema.errors import Code, EncodeError, SchemaError
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.linear import as_sum
from binschema.formats.values.json_values import textual, to_json
from binschema.limits import Limits
from binschema.model import types as t
from binschema.model.lookup import Names, Scope, Typed
from binschema.model.members import Field, Let
from binschema.runtime.floats import FRACTION_BITS

if TYPE_CHECKING:
    from binschema.schema import Schema

_WIDTH = 100
_LIMITS = Limits()
_MARK = "#binschema: "
_NAME = r"[A-Za-z_$][A-Za-z0-9_$]*+"
_LEXICON = Lexicon(
    rf"\s++|{_MARK}|#.*",
    special=r"[-+]?(?i:inf(?:inity)?|nan(?:\(\w*\))?)(?![\w$])",
    name=_NAME,
    real=r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))(?:[eE][-+]?[0-9]+)?(?![\w.])",
    integer=r"[-+]?[0-9][A-Za-z0-9_.]*",
    string=r'"(?:[^"\\\n]|\\.)*+"',
)
_DECIMALS = re.compile(r"(?:\s*+(?:-(?!0))?[0-9]{1,20}+,)++", re.ASCII)


def write(tree: Any, schema: Schema, keys: Keys = ()) -> str:
    """The text of `tree`, which is the part at `keys` of what `schema` decoded.

    Fields that the schema leaves out of text are skipped. Virtual ones that cannot be written are comments.
    """
    place: Typed | None = _root(schema)
    for key in keys:
        place = _inside(place, key)
    return "\n".join(_lines(tree, place, _WIDTH)) + "\n"


def _root(schema: Schema) -> Typed:
    return Names(schema.module).of(schema.root).resolve(schema.root.type)


def _scope(place: Typed | None) -> Scope | None:
    return place.scope.inside(place.type) if place and isinstance(place.type, t.Record) else None


def _inside(place: Typed | None, key: str | int) -> Typed | None:
    """The type of a member or element, where the schema tells it."""
    if place and isinstance(place.type, t.Array):
        return place.scope.resolve(place.type.element)
    scope = _scope(place)
    return next(iter(scope.types(e.Ref(key))), None) if scope and isinstance(key, str) else None


def _lines(value: Any, place: Typed | None, width: int) -> list[str]:
    """One line if that fits `width` and holds no comment."""
    if isinstance(value, Mapping):
        parts = list(_members(value, place, width - 2))
    elif isinstance(value, (bytes, bytearray, memoryview)):
        parts = [[str(number)] for number in value]
    elif isinstance(value, (list, tuple)):
        element = _inside(place, 0)
        parts = [_lines(item, element, width - 2) for item in value]
    else:
        return [_scalar(value, place)]
    if all(len(part) == 1 and not part[0].startswith("#") for part in parts):
        line = "{ " + ", ".join(part[0] for part in parts) + " }" if parts else "{ }"
        if len(line) <= width:
            return [line]
    if not isinstance(value, Mapping):
        parts = [[*part[:-1], part[-1] + ","] for part in parts]
        if not any(part[0].startswith("{") for part in parts):
            parts = [[" ".join(part[0] for part in parts[at : at + 16])] for at in range(0, len(parts), 16)]
    return ["{", *("  " + line for part in parts for line in part), "}"]


def _members(record: Mapping[Any, Any], place: Typed | None, width: int) -> Iterator[list[str]]:
    scope = _scope(place)
    for key, value in record.items():
        member = scope.table[key][0] if scope and key in scope.table else None
        if member and not member.notes.brief:
            continue
        if isinstance(key, int):
            label = f"[{key}]: "
        else:
            label = f"{key if re.fullmatch(_NAME, key) else to_json(key)}: "
            value = textual(value) if key.startswith("$") else value
        first, *rest = _lines(value, _inside(place, key) if member else None, width - len(label))
        derived = scope and isinstance(member, Let) and not _is_writable(scope, member)
        prefix = "# " if derived else _MARK if str(key).startswith("$") else ""
        yield [prefix + line for line in (label + first, *rest)]


def _is_writable(scope: Scope, member: Field | Let) -> bool:
    """Emboss writes through an alias of a stored field, and through one with a constant added."""
    while isinstance(member, Let):
        terms = list(as_sum(member.value).terms.items())
        found = scope.find(terms[0][0]) if member.writable and len(terms) == 1 else None
        if not found or abs(terms[0][1]) != 1:
            return False
        scope, member = found.scope, found.members[0]
    return True


def _scalar(value: Any, place: Typed | None) -> str:
    if type(value) is int:
        return str(textual(value))
    if isinstance(value, float) and not math.isfinite(value):
        text = textual(value)
        if ":" in text and place and isinstance(place.type, t.Float):
            pattern, bits = int(text.partition(":")[2], 16), place.type.bits
            return f"{'-' * (pattern >> bits - 1)}NaN({pattern % (1 << FRACTION_BITS[bits]):#x})"
        return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}.get(text) or to_json(text)
    if isinstance(value, str) and not (place and isinstance(place.type, t.Text)):
        token = _LEXICON.pattern.fullmatch(value)
        if token and token["name"] == value and value not in ("true", "false"):
            return value
    return to_json(value)


def read(source: Source, schema: Schema | None = None) -> Any:
    """The tree in `source`. An array with gaps is a dict of indices, and `{ }` is an empty dict.

    The `schema` tells which arrays have a fixed length, and so may end early, and how wide a NaN is.
    """
    root = _root(schema) if schema else None
    scanner = Scanner(source, _LEXICON, _LIMITS)
    try:
        if not scanner.at("{"):
            raise scanner.unexpected("`{`")
        tree = _value(scanner, root)
        scanner.expect_kind("end", "nothing after the last `}`")
    except SchemaError as error:
        code = Code.FILE_FORMAT if (error.code or "").startswith("E01") else error.code
        raise EncodeError(error.message, code, error.span) from None
    except RecursionError:
        raise EncodeError("the values are nested too deeply", Code.FILE_FORMAT, scanner.peek().span) from None
    return tree


def _value(scanner: Scanner, place: Typed | None) -> Any:
    token = scanner.peek()
    if token.text != "{" and token.kind in ("stray", "end"):
        raise scanner.unexpected("a value")
    scanner.take()
    match token.kind:
        case "integer":
            whole = _integer(token.text, token.span)
            may_be_float = place is None or isinstance(place.type, t.Float)
            return -0.0 if whole == 0 and token.text.startswith("-") and may_be_float else whole
        case "real":
            if math.isinf(number := float(token.text)):
                raise SchemaError(f"{token.text[:40]} is too large for a float", Code.BAD_NUMBER, token.span)
            return number
        case "special":
            return _special(token, place)
        case "name":
            return {"true": True, "false": False}.get(token.text, token.text)
        case "string":
            return _string(token)
    if scanner.at("}") or (not scanner.at("[", "{") and scanner.second().text == ":"):
        return _record(scanner, place)
    return _array(scanner, place)


def _integer(text: str, span: Span) -> int:
    return integer(text, {"0x": 16, "0b": 2}.get(text.lstrip("+-")[:2].lower(), 10), span, _LIMITS)


def _special(token: Token, place: Typed | None) -> str:
    """An infinity or a NaN. It stays text, as `INF` and `NAN` may be an enum's names; a float field takes either."""
    if token.text.isalpha():
        return token.text
    text = token.text.lower()
    if "inf" in text:
        return text
    if not place or not isinstance(place.type, t.Float):
        raise SchemaError("only a float field can hold a NaN", Code.TYPE, token.span)
    bits = place.type.bits
    top = 1 << FRACTION_BITS[bits]
    digits = text.partition("(")[2][:-1]
    fraction = _integer(digits, token.span) if digits else top // 2
    if not 0 < fraction < top:
        raise SchemaError(f"this NaN's payload must be from 1 to {top - 1:#x}", Code.OUT_OF_RANGE, token.span)
    sign = text.startswith("-") << bits - 1
    return f"nan:{sign | (1 << bits - 1) - top | fraction:#x}"


def _string(token: Token) -> str:
    import json

    try:
        return str(json.loads(token.text))
    except ValueError:
        raise SchemaError("a string's escapes are those of JSON", Code.BAD_STRING, token.span) from None


def _record(scanner: Scanner, place: Typed | None) -> dict[str, Any]:
    record: dict[str, Any] = {}
    while not scanner.accept("}"):
        token = scanner.peek()
        if token.kind not in ("name", "special", "string"):
            raise scanner.unexpected("a field's name or `}`")
        key = _string(scanner.take()) if token.kind == "string" else scanner.take().text
        if key in record:
            raise SchemaError(f"the field `{key}` is repeated", Code.REPEATED_NAME, token.span)
        scanner.expect(":")
        record[key] = _value(scanner, _inside(place, key))
        scanner.accept(",")
    return record


def _array(scanner: Scanner, place: Typed | None) -> list[Any] | dict[int, Any]:
    items: dict[int, Any] = {}
    index, element = 0, _inside(place, 0)
    while not scanner.accept("}"):
        start = scanner.peek().span
        if scanner.accept("["):
            index = _integer(scanner.expect_kind("integer", "an index").text, start)
            if not 0 <= index < 1 << 64:
                raise SchemaError("an index must be from 0 to 2^64 - 1", Code.BAD_NUMBER, start)
            scanner.expect("]")
            scanner.expect(":")
        if run := scanner.match(_DECIMALS):
            values = list(map(int, run[0][:-1].split(",")))
        else:
            values = [_value(scanner, element)]
            scanner.accept(",")
        for value in values:
            if index in items:
                raise SchemaError(f"element {index} is given twice", Code.REPEATED_NAME, start)
            items[index] = value
            index += 1
    length = constant(place.type.count) if place and isinstance(place.type, (t.Array, t.Bytes)) else None
    if max(items) >= len(items) or len(items) < (length or 0):
        return items
    return [items[at] for at in range(len(items))]

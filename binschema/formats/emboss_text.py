"""Value trees in Emboss's text format, both ways: `{ kind: PING, data: { 1, 2, [7]: 9 } }`.

What that format has no spelling for (text, a NaN's bits, the bytes under `$` keys) is a quoted string.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, EncodeError, SchemaError
from binschema.expr import nodes as e
from binschema.expr.linear import as_sum
from binschema.formats.json_values import textual, to_json
from binschema.limits import Limits
from binschema.model import types as t
from binschema.model.lookup import Names, Scope, Typed
from binschema.model.members import Field, Let
from binschema.paths import Keys
from binschema.syntax.scanner import Lexicon, Scanner, Token, integer
from binschema.syntax.source import Source

if TYPE_CHECKING:
    from binschema.schema import Schema

_WIDTH = 100
_NAME = r"[A-Za-z_$][A-Za-z0-9_$]*+"
_LEXICON = Lexicon(
    r"\s++|#.*",
    special=r"[-+]?(?i:inf(?:inity)?|nan(?:\(\w*\))?)(?![\w$])",
    name=_NAME,
    real=r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))(?:[eE][-+]?[0-9]+)?(?![\w.])",
    integer=r"[-+]?[0-9][A-Za-z0-9_.]*",
    string=r'"(?:[^"\\\n]|\\.)*+"',
)
_DECIMALS = re.compile(r"(?:\s*+-?[0-9]{1,20}+,)++")
# Emboss writes a NaN's fraction bits. These are the usual NaN's, of 32 and of 64 bits.
_PLAIN_NANS = ("nan", "nan(0x400000)", "nan(0x8000000000000)")


def write(tree: Any, schema: Schema, keys: Keys = ()) -> str:
    """The text of `tree`, which is the part at `keys` of what `schema` decoded.

    Fields that the schema leaves out of text are skipped. Virtual ones that cannot be written are comments.
    """
    root = schema.root
    place: Typed | None = Names(schema.module).of(root).resolve(root.type)
    for key in keys:
        place = _inside(place, key)
    return "\n".join(_lines(tree, place, _WIDTH)) + "\n"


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
    elif isinstance(value, list | tuple | bytes | bytearray | memoryview):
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
        if member and not member.brief:
            continue
        if isinstance(key, int):
            label = f"[{key}]: "
        else:
            label = f"{key if re.fullmatch(_NAME, key) else to_json(key)}: "
            value = textual(value) if key.startswith("$") else value
        first, *rest = _lines(value, _inside(place, key) if member else None, width - len(label))
        derived = scope and isinstance(member, Let) and not _is_writable(scope, member)
        yield [("# " if derived else "") + line for line in (label + first, *rest)]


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
        return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}.get(text) or to_json(text)
    if isinstance(value, str) and not (place and isinstance(place.type, t.Text)):
        token = _LEXICON.pattern.fullmatch(value)
        if token and token["name"] == value and value not in ("true", "false"):
            return value
    return to_json(value)


def read(source: Source) -> Any:
    """The tree in `source`. An array with gaps is a dict of indices, and `{ }` is an empty dict."""
    scanner = Scanner(source, _LEXICON, Limits())
    try:
        if not scanner.at("{"):
            raise scanner.unexpected("`{`")
        tree = _value(scanner)
        scanner.expect_kind("end", "nothing after the last `}`")
    except SchemaError as error:
        code = Code.FILE_FORMAT if (error.code or "").startswith("E01") else error.code
        raise EncodeError(error.message, code, error.span) from None
    except RecursionError:
        raise EncodeError("the values are nested too deeply", Code.FILE_FORMAT, scanner.peek().span) from None
    return tree


def _value(scanner: Scanner) -> Any:
    token = scanner.peek()
    if token.text != "{" and token.kind in ("stray", "end"):
        raise scanner.unexpected("a value")
    scanner.take()
    match token.kind:
        case "integer":
            return _integer(scanner, token)
        case "real":
            if math.isinf(number := float(token.text)):
                raise SchemaError(f"{token.text[:40]} is too large for a float", Code.BAD_NUMBER, token.span)
            return number
        case "special":
            return _special(token)
        case "name":
            return {"true": True, "false": False}.get(token.text, token.text)
        case "string":
            return _string(token)
    if scanner.at("}") or (not scanner.at("[", "{") and scanner.second().text == ":"):
        return _record(scanner)
    return _array(scanner)


def _integer(scanner: Scanner, token: Token) -> int:
    base = {"0x": 16, "0b": 2}.get(token.text.lstrip("+-")[:2].lower(), 10)
    return integer(token.text, base, token.span, scanner.limits)


def _special(token: Token) -> str:
    """Left as text, as `INF` and `NAN` may be an enum's names; a float field understands either."""
    if token.text.isupper() and token.text.isalpha():
        return token.text
    text = token.text.lower().removeprefix("+")
    if "inf" in text:
        return text.removesuffix("inity")
    if text.replace("_", "") not in _PLAIN_NANS:
        message = 'give this NaN by all of its bits, as in "nan:0x7fc00001"'
        raise SchemaError(message, Code.BAD_NUMBER, token.span)
    return "nan"


def _string(token: Token) -> str:
    import json

    try:
        return str(json.loads(token.text))
    except ValueError:
        raise SchemaError("a string's escapes are those of JSON", Code.BAD_STRING, token.span) from None


def _record(scanner: Scanner) -> dict[str, Any]:
    record: dict[str, Any] = {}
    while not scanner.accept("}"):
        token = scanner.peek()
        if token.kind not in ("name", "special", "string"):
            raise scanner.unexpected("a field's name or `}`")
        key = _string(scanner.take()) if token.kind == "string" else scanner.take().text
        if key in record:
            raise SchemaError(f"the field `{key}` is repeated", Code.REPEATED_NAME, token.span)
        scanner.expect(":")
        record[key] = _value(scanner)
        scanner.accept(",")
    return record


def _array(scanner: Scanner) -> list[Any] | dict[int, Any]:
    items: dict[int, Any] = {}
    index = 0
    while not scanner.accept("}"):
        start = scanner.peek().span
        if scanner.accept("["):
            index = _integer(scanner, scanner.expect_kind("integer", "an index"))
            if not 0 <= index < 1 << 64:
                raise SchemaError("an index must be from 0 to 2^64 - 1", Code.BAD_NUMBER, start)
            scanner.expect("]")
            scanner.expect(":")
        if run := scanner.match(_DECIMALS):
            values = list(map(int, run[0][:-1].split(",")))
        else:
            values = [_value(scanner)]
            scanner.accept(",")
        for value in values:
            if index in items:
                raise SchemaError(f"element {index} is given twice", Code.REPEATED_NAME, start)
            items[index] = value
            index += 1
    return [items[at] for at in range(len(items))] if max(items) < len(items) else items

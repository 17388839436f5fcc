"""Reads a `.ksy` file's YAML into nodes that know their place, and checks the shapes of their values.

Only the parser of PyYAML is used, so no tag constructs anything. An alias counts as the size of what it names.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any

import yaml

from binschema.base.scanner import integer
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError, suggestion
from binschema.limits import Limits

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"([-+]?)(?:0x([\da-fA-F_]+)|0b([01_]+)|0o?([0-7_]+)|(0|[1-9][0-9_]*))")
_BASES = 16, 2, 8, 10
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_TAGS = {"!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map"))}
_IDENTIFIER = re.compile(r"[a-z][a-z0-9_]*")
_MOST_ALIASED = 1 << 18
"""How many characters all the aliases of a file may stand for."""


class Yaml:
    """A node. Its `value` is None, a boolean, an integer, text, a list of nodes, or a dict of them by their keys' text.

    A mapping's value knows its `key`. The methods give the value in one form, or refuse it.
    """

    __slots__ = ("key", "span", "value")
    key: Yaml

    def __init__(self, value: Any, span: Span) -> None:
        self.value = value
        self.span = span

    def refusal(self, wanted: str) -> SchemaError:
        names = {dict: "a mapping", list: "a list", type(None): "nothing"}
        found = names.get(type(self.value)) or f"`{self.text()[:40]}`"
        return SchemaError(f"expected {wanted}, found {found}", Code.BAD_SYNTAX, self.span)

    def text(self) -> str:
        if self.value is None or isinstance(self.value, (dict, list)):
            raise self.refusal("text")
        if type(self.value) is int and self.value.bit_length() > 64:
            return hex(self.value)
        return str(self.value).lower() if isinstance(self.value, bool) else str(self.value)

    def identifier(self) -> str:
        if not _IDENTIFIER.fullmatch(self.text()):
            raise self.refusal("a name of lower-case letters, digits and `_`, which starts with a letter")
        return self.text()

    def boolean(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.refusal("`true` or `false`")
        return self.value

    def byte(self) -> int:
        if type(self.value) is not int or not 0 <= self.value <= 0xFF:
            raise self.refusal("an integer from 0 to 255")
        return self.value

    def choice(self, *words: str) -> str:
        if self.value not in words:
            raise self.refusal(" or ".join(f"`{word}`" for word in words))
        return str(self.value)

    def items(self) -> list[Yaml]:
        if not isinstance(self.value, list):
            raise self.refusal("a list")
        return self.value

    def mapping(self, keys: Collection[str] | None = None, required: Collection[str] = ()) -> dict[str, Yaml]:
        """The entries. If `keys` are given it may have no others, save those that start with `-`."""
        if not isinstance(self.value, dict):
            raise self.refusal("a mapping")
        for key, entry in self.value.items() if keys is not None else ():
            if keys is not None and key not in keys and not key.startswith("-"):
                hint = suggestion(key, keys) or f"; there can be {', '.join(sorted(keys))}"
                raise SchemaError(f"`{key[:40]}` cannot stand here{hint}", Code.ATTRIBUTE, entry.key.span)
        for key in required:
            if key not in self.value:
                raise SchemaError(f"this needs the key `{key}`", Code.ATTRIBUTE, self.span)
        return self.value


def read(source: Source, limits: Limits) -> Yaml:
    """The one document in a file."""
    try:
        return _Reader(source, limits).document()
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        if mark is None:
            stray = yaml.reader.Reader.NON_PRINTABLE.search(source.text)
            start, problem = stray.start() if stray else 0, "it cannot hold this character"
        else:
            start, problem = min(mark.index, len(source.text)), getattr(error, "problem", "")
        raise SchemaError(f"this is not YAML: {problem}", Code.SYNTAX, Span(source, start, start + 1)) from None


class _Reader:
    """`_anchors` has each anchored node with its size and its depth, aliases included."""

    def __init__(self, source: Source, limits: Limits) -> None:
        self.source = source
        self.limits = limits
        self._anchors: dict[str, tuple[Yaml, int, int]] = {}
        self._aliased = 0
        self._deepest = 0

    def document(self) -> Yaml:
        if yaml.reader.Reader.NON_PRINTABLE.search(self.source.text):
            raise yaml.YAMLError
        self._events: Iterator[Any] = yaml.parse(self.source.text, _Loader)
        node = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                if node:
                    raise SchemaError("a file can hold only one YAML document", Code.SYNTAX, self._span(event))
                node = self._node(event, 0)
        return node or Yaml(None, Span(self.source, 0, 0))

    def _span(self, event: Any) -> Span:
        return Span(self.source, event.start_mark.index, event.end_mark.index)

    def _reach(self, depth: int, span: Span) -> None:
        self._deepest = max(self._deepest, depth)
        if depth > self.limits.schema_depth:
            raise self.limits.refusal("schema_depth", "this nesting", span)

    def _node(self, event: Any, depth: int) -> Yaml:
        span, aliased, kind = self._span(event), self._aliased, type(event)
        if kind is yaml.AliasEvent:
            return self._alias(event.anchor, span, depth)
        if event.tag and event.tag not in _TAGS:
            raise SchemaError(f"the tag `{event.tag[:60]}` has no meaning here", Code.BAD_SYNTAX, span)
        if kind is yaml.ScalarEvent:
            is_text = event.tag.endswith(("!", "str")) if event.tag else event.style
            node = Yaml(event.value if is_text else self._plain(event.value, span), span)
        else:
            self._reach(depth + 1, span)
            inside = []
            while not isinstance(last := next(self._events), yaml.CollectionEndEvent):
                inside.append(self._node(last, depth + 1))
            node = Yaml(inside if kind is yaml.SequenceStartEvent else _entries(inside), span.to(self._span(last)))
        if event.anchor:
            size = node.span.end - span.start + self._aliased - aliased
            self._anchors[event.anchor] = node, size, 0 if kind is yaml.ScalarEvent else self._deepest - depth
        return node

    def _alias(self, name: str, span: Span, depth: int) -> Yaml:
        if name not in self._anchors:
            raise SchemaError(f"no anchor `&{name}` is complete before this", Code.SYNTAX, span)
        node, size, height = self._anchors[name]
        self._reach(depth + height, span)
        self._aliased += size
        if self._aliased > _MOST_ALIASED:
            raise SchemaError(f"the aliases stand for more than {_MOST_ALIASED} characters", Code.LIMIT, span)
        return Yaml(node.value, node.span)

    def _plain(self, text: str, span: Span) -> Any:
        """A float stays text, since it can only be an expression or a version."""
        if (word := text.lower()) in _WORDS and text in (word, word.upper(), word.capitalize()):
            return _WORDS[word]
        if (found := _INTEGER.fullmatch(text)) and found.lastindex:
            number = integer(found[found.lastindex], _BASES[found.lastindex - 2], span, self.limits)
            return -number if found[1] == "-" else number
        return text


def _entries(nodes: list[Yaml]) -> dict[str, Yaml]:
    """A mapping from its alternating keys and values. The key `<<` merges other mappings into it."""
    entries: dict[str, Yaml] = {}
    merged: dict[str, Yaml] = {}
    for key, value in zip(nodes[::2], nodes[1::2], strict=True):
        name, value.key = "null" if key.value is None else key.text(), key
        if name == "<<":
            for other in value.value if isinstance(value.value, list) else [value]:
                merged = other.mapping() | merged
        elif name in entries:
            raise SchemaError(f"the key `{name[:40]}` is given twice", Code.REPEATED_NAME, key.span)
        else:
            entries[name] = value
    return merged | entries if merged else entries

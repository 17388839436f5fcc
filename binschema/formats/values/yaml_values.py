"""Value trees as YAML, both ways.

YAML guesses a type from a scalar's spelling, which turns the enum name `ON` into true and the bytes `0010`
into eight. Here every scalar is read as text, which the encoder converts by the field's type. Only `~` and a
scalar with an explicit tag are anything else.
"""

from __future__ import annotations

import re
from typing import Any

import yaml

from binschema.base.source import Source, Span
from binschema.errors import Code, EncodeError
from binschema.formats.values.json_values import textual
from binschema.formats.values.odd_spaces import ODD_SPACE, odd_space_error
from binschema.limits import Limits

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_SafeDumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_TAGS = "tag:yaml.org,2002:"
_SCALAR_TAGS = {_TAGS + name for name in ("binary", "bool", "float", "int", "null", "str")}
_TAB_WIDTHS = (2, 4, 8)
_INDENT_WITH_TAB = r"(?m)^[ -]*\t[ \t]*"
# Where a space would have been YAML's own: in the indentation, after `-` or a key's colon, or before that colon.
_SPACE_AS_SYNTAX = rf"(?:-|[\w$]+:)?({ODD_SPACE})|[\w$]+({ODD_SPACE})$"
_NO_KEY = object()
_MERGE = object()


class _Dumper(_SafeDumper):  # type: ignore[misc]
    """A YAML dumper with its own representers, so that other users of PyYAML are not affected."""


def _represent_text(dumper: yaml.representer.SafeRepresenter, text: str) -> yaml.Node:
    """Quote text that looks like a number. PyYAML follows YAML 1.1, but 1.2 also misreads `1e10` and `0089`."""
    plain = re.fullmatch(r"[A-Za-z_$][\w$.-]*", text, re.ASCII) and text not in ("y", "Y", "n", "N")
    return dumper.represent_scalar(_TAGS + "str", text, None if plain else '"')


_Dumper.add_representer(str, _represent_text)


def write(tree: Any) -> str:
    """The tree as a document that any YAML reader takes the same way."""
    text: str = yaml.dump(textual(tree), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=1 << 30)
    return text.removesuffix("...\n")


def read(source: Source, limits: Limits) -> Any:
    """The tree in a YAML text. Tabs may indent it, where their width makes no difference."""
    try:
        return _Builder(source, limits).build()
    except EncodeError as failure:
        tab = re.search(_INDENT_WITH_TAB, source.text)
        if not tab or failure.code != Code.FILE_FORMAT:
            raise
    trees, failures = [], []
    for width in _TAB_WIDTHS:
        try:
            trees.append(_Builder(_with_spaces(source, width), limits).build())
        except EncodeError as failure:
            failures.append(failure)
    if not trees:
        raise _with_tabs(failures[0], source)
    if any(tree != trees[0] for tree in trees):
        message = "the meaning depends on the width of a tab; indent with spaces"
        raise EncodeError(message, Code.FILE_FORMAT, Span(source, *tab.span()))
    return trees[0]


def _with_spaces(source: Source, width: int) -> Source:
    return Source(re.sub(_INDENT_WITH_TAB, lambda indent: indent[0].expandtabs(width), source.text), source.name)


def _with_tabs(failure: EncodeError, source: Source) -> EncodeError:
    """A failure in a copy that `_with_spaces` made, at its place in the `source`. A line's end is the same in both."""
    assert failure.span
    text, start = failure.span.source.text, failure.span.start
    lines = source.text.split("\n")[: text.count("\n", 0, start) + 1]
    to_end = len(text[start:].partition("\n")[0])
    start = len("\n".join(lines)) - min(to_end, len(lines[-1]))
    return EncodeError(failure.message, failure.code, Span(source, start, start + 1))


class _Open:
    """A mapping or sequence whose end has not been read. `first` is the count of values before it."""

    def __init__(self, event: Any, first: int) -> None:
        self.event = event
        self.first = first
        self.value: Any = {} if isinstance(event, yaml.MappingStartEvent) else []
        self.merged: dict[Any, Any] = {}
        self.key: Any = _NO_KEY


class _Builder:
    """Builds the tree from the parser's events, as PyYAML's own loader recurses and allows repeated keys."""

    def __init__(self, source: Source, limits: Limits) -> None:
        self.source = source
        self.limits = limits
        self.stack: list[_Open] = []
        self.documents: list[Any] = []
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0
        self.copied = 0

    def build(self) -> Any:
        try:
            for event in yaml.parse(self.source.text, _Loader):
                self._take(event)
        except yaml.MarkedYAMLError as failure:
            raise self._error(f"this is not valid YAML: {failure.problem}", failure.problem_mark) from None
        except yaml.reader.ReaderError as failure:
            start = max(self.source.text.find(chr(int(failure.character))), 0)
            message = f"this is not valid YAML: {failure.reason}"
            raise EncodeError(message, Code.FILE_FORMAT, Span(self.source, start, start + 1)) from None
        return self.documents[0] if self.documents else None

    def _take(self, event: Any) -> None:
        match event:
            case yaml.ScalarEvent():
                self._finish(event, self._scalar(event), self.count)
            case yaml.AliasEvent():
                if event.anchor not in self.anchors:
                    raise self._error(f"no complete value has the anchor `{event.anchor}`", event.start_mark)
                value, size = self.anchors[event.anchor]
                self.count += size
                self.copied += size
                if self.copied > self.limits.turns:
                    raise self._beyond("turns", "the number of values that aliases copy", event)
                self._add(value, event)
            case yaml.MappingStartEvent() | yaml.SequenceStartEvent():
                # One level of a recursive type may be a record, an array and a record between them.
                if len(self.stack) > 3 * self.limits.data_depth:
                    raise self._beyond("data_depth", "the nesting of the values", event)
                self.stack.append(_Open(event, self.count))
            case yaml.MappingEndEvent() | yaml.SequenceEndEvent():
                done = self.stack.pop()
                self._finish(done.event, done.merged | done.value if done.merged else done.value, done.first)

    def _scalar(self, event: Any) -> Any:
        if not (event.style or event.value.isascii()):
            self._refuse_odd_space(event)
        if event.tag in (None, "!"):
            return None if event.value == "~" and not event.style else event.value
        try:
            if event.tag in _SCALAR_TAGS:
                return yaml.constructor.SafeConstructor().construct_object(yaml.ScalarNode(event.tag, event.value))
        except yaml.YAMLError, ValueError, LookupError:
            pass
        raise self._error(f"this cannot be read as `{event.tag.replace(_TAGS, '!!')}`", event.start_mark)

    def _refuse_odd_space(self, event: Any) -> None:
        """Refuse a no-break space that stands for a space: YAML takes it for a letter, which changes the tree."""
        text, start = self.source.text, event.start_mark.index
        starts_line = not text[text.rfind("\n", 0, start) + 1 : start].strip(" -")
        if starts_line and (found := re.match(_SPACE_AS_SYNTAX, event.value)):
            raise odd_space_error(self.source, start + found.end() - 1)

    def _finish(self, event: Any, value: Any, first: int) -> None:
        self.count += 1
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - first
        self._add(value, event)

    def _add(self, value: Any, event: Any) -> None:
        if not self.stack:
            if self.documents:
                raise self._error("a value file holds one document", event.start_mark)
            self.documents.append(value)
            return
        holder = self.stack[-1]
        if isinstance(holder.value, list):
            holder.value.append(value)
        elif holder.key is _NO_KEY:
            if not isinstance(value, (str, int)):
                raise self._error("a key must be a name or an index", event.start_mark)
            if value in holder.value:
                raise self._error(f"the key `{value}` is repeated", event.start_mark, Code.REPEATED_NAME)
            holder.key = _MERGE if value == "<<" and not getattr(event, "style", "") else value
        else:
            if holder.key is _MERGE:
                self._merge(holder, value if isinstance(value, list) else [value], event)
            else:
                holder.value[holder.key] = value
            holder.key = _NO_KEY

    def _merge(self, holder: _Open, bases: list[Any], event: Any) -> None:
        for base in bases:
            if not isinstance(base, dict):
                raise self._error("`<<` merges mappings only", event.start_mark)
            holder.merged = base | holder.merged

    def _beyond(self, limit: str, what: str, event: Any) -> EncodeError:
        return self._error(self.limits.exceeded(limit, what).message, event.start_mark, Code.LIMIT)

    def _error(self, message: str, mark: Any, code: str = Code.FILE_FORMAT) -> EncodeError:
        start = min(mark.index, len(self.source.text.rstrip("\n")))
        return EncodeError(message, code, Span(self.source, start, start + 1))

"""Variables from `NAME=VALUE` lines, as shells and dotenv files write them. Every value stays text.

A line may start with `export`, a value may be quoted, and `#` after white space starts a comment. Nothing is
expanded, so what a shell would expand is refused.
"""

from __future__ import annotations

import re

from binschema.base.source import Source, Span
from binschema.errors import Code, EncodeError

_SETTING = r"""(?x) \s* (?:export\s+)? (?P<name>[\w.-]+) \s* =
    (?: \s* "(?P<double>(?:[^"\\]|\\.)*)" \s* (?:\#.*)?
      | \s* '(?P<single>[^']*)' \s* (?:\#.*)?
      | (?!\s*["']) (?P<bare>.*) )"""
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", '"': '"', "\\": "\\", "$": "$"}


def read(source: Source) -> dict[str, str]:
    """The variables in an env file. A repeated name is an error."""
    variables: dict[str, str] = {}
    for line in re.finditer(r"(?m)^[^\S\n]*+[^#\n].*", source.text):
        span = Span(source, *line.span())
        setting = re.fullmatch(_SETTING, line[0])
        if not setting:
            raise EncodeError("expected NAME=VALUE, with any quotes closed on the line", Code.FILE_FORMAT, span)
        if setting["name"] in variables:
            raise EncodeError(f"the variable `{setting['name']}` is repeated", Code.REPEATED_NAME, span)
        variables[setting["name"]] = _value(setting, span)
    return variables


def _value(setting: re.Match[str], span: Span) -> str:
    if setting["single"] is not None:
        return setting["single"]
    text: str = setting["double"]
    if setting["bare"] is not None:
        text = re.split(r"\s#", setting["bare"], maxsplit=1)[0].strip()
    if re.search(r"(?<!\\)\$[{(A-Za-z_]", text):
        message = "nothing is expanded in an env file; put the value in single quotes to keep its `$`"
        raise EncodeError(message, Code.FILE_FORMAT, span)
    if setting["bare"] is not None:
        return text
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[0]), text)

"""Recovery from a syntax error: finds where the next member, enum value or declaration starts."""

from __future__ import annotations

from binschema.base.scanner import Token
from binschema.base.source import Span
from binschema.errors import SchemaError
from binschema.languages.delbin.tokens import Tokens, lacks_quote

# A `{` after one of these opens a value, such as a `@default`, and not a block.
_BEFORE_A_VALUE = ("(", "[", "=", ",", ":")
_AFTER_A_VALUE = (")", "]", ",", ";", "@", "else")


def starts_declaration(tokens: Tokens, first: Token) -> bool:
    second = tokens.token_at(first.span.end)
    third = tokens.token_at(second.span.end).text
    if first.text in ("struct", "bits", "enum", "const", "extern"):
        return second.kind == "name" and third in ("{", "(", "@", ":", "=", ";")
    return (first.text, second.kind) == ("import", "string") or (first.text, second.text, third) == ("@", "endian", "=")


def starts_member(tokens: Tokens, first: Token) -> bool:
    is_keyword = first.text in ("let", "assert", "require", "if", "switch")
    return is_keyword or (first.kind == "name" and tokens.token_at(first.span.end).text == ":")


def starts_arm(tokens: Tokens, first: Token) -> bool:
    """Whether `else` or a case of a `switch` starts here."""
    token = first
    while token.kind != "end" and token.text not in ("=>", ":", ";", "{", "}"):
        token = tokens.token_at(token.span.end)
    return token.text == "=>" or first.text == "else"


def are_blocks_closed(tokens: Tokens, depth: int) -> bool:
    """Whether the rest of the text has a `}` for each of the `depth` blocks that the scanner is in."""
    token = tokens.peek()
    while depth and token.kind != "end":
        depth += (token.text in ("{", "${")) - (token.text == "}")
        token = tokens.token_at(token.span.end)
    return not depth


def unclosed_string(tokens: Tokens, start: int, mistake: int) -> SchemaError | None:
    """The real fault, if `mistake` touches a string of several lines, which then ended at the next one's quote."""
    token = tokens.token_at(start)
    while token.kind != "end" and token.span.end < mistake:
        token = tokens.token_at(token.span.end)
    if token.kind == "string" and "\n" in token.text and token.span.end == mistake:
        return lacks_quote(Span(tokens.source, token.span.start, token.span.start + 1))
    return None


def skip(tokens: Tokens, start: int, mistake: int, depth: int, separator: str) -> list[Token]:
    """Move past the item at `start`, which has a syntax error at `mistake`, and return its tokens.

    It ends with its `separator` or its block. Where that is missing, it ends before the `}` of the block around it,
    a declaration, or a line that starts another item. `depth` blocks are open around it.
    """
    text, skipped = tokens.source.text, list[Token]()
    brackets: list[str] = []
    tokens.position = start
    while (token := tokens.peek()).kind != "end":
        is_late = token.span.start >= mistake
        if skipped and token.text == "}" and not {"{", "${"} & set(brackets):
            if not are_blocks_closed(tokens, depth + 1):
                break
            brackets.append("${")  # The rest of the text has a `}` too many, so this one's `{` is missing.
        if skipped and "\n" in text[tokens.position : token.span.start]:
            is_item = starts_member(tokens, token) if separator == ";" else token.kind == "name"
            is_item &= not (brackets and token.text == "if")  # It may be part of a comprehension.
            if starts_declaration(tokens, token) or (is_late and is_item and "{" not in brackets):
                break
        before = skipped[-1].text if skipped else ""
        skipped.append(tokens.take())
        if token.kind == "unclosed" or (token.kind == "string" and "\n" in token.text):
            # A string that lacks its closing quote most likely ends with its line.
            tokens.position = token.span.start + len(text[token.span.start :].partition("\n")[0])
            mistake = min(mistake, tokens.position)
        _track(brackets, "${" if token.text == "{" and before in _BEFORE_A_VALUE else token.text)
        is_last = token.text == separator or (token.text == "}" and not tokens.at(*_AFTER_A_VALUE))
        if is_last and is_late and not brackets and (separator != ";" or _can_resume(tokens)):
            break
    return skipped


def _can_resume(tokens: Tokens) -> bool:
    """The rest of a line is part of the same mistake, unless it looks like something new."""
    token = tokens.peek()
    is_new_line = "\n" in tokens.source.text[tokens.position : token.span.start]
    return is_new_line or token.text == "}" or starts_member(tokens, token) or starts_declaration(tokens, token)


def _track(brackets: list[str], text: str) -> None:
    """Keep the stack of open brackets. A `;` closes those that cannot hold one."""
    if text in ("{", "${", "(", "["):
        brackets.append(text)
    elif text == "}":
        while brackets and brackets.pop() not in ("{", "${"):
            pass
    elif brackets and brackets[-1][0] + text in ("()", "[]"):
        brackets.pop()
    elif text == ";":
        while brackets and brackets[-1] not in ("{", "["):
            brackets.pop()
        if brackets and brackets[-1] == "[":
            brackets[-1] = "[;"


def member_names(skipped: list[Token]) -> list[str]:
    """The names that skipped text may have been meant to declare: `a: u8`, `let a`, and also `a u8` or `u8 a`."""
    texts = ["", *(token.text for token in skipped), ""]
    names = [
        token.text
        for index, token in enumerate(skipped)
        if token.kind == "name" and (texts[index + 2] == ":" or texts[index] == "let" or index < 2)
    ]
    return list(dict.fromkeys(names))


def span_of(skipped: list[Token]) -> Span | None:
    return skipped[0].span.to(skipped[-1].span) if skipped else None

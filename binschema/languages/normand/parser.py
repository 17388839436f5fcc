"""Parses Normand text into items. Errors have the same line and column as in Normand."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from typing import Literal

from binschema.base.source import Source, Span
from binschema.errors import Code, Fault, SchemaError, counted, suggestion
from binschema.languages.normand import syntax as s
from binschema.languages.normand.functions import encoded
from binschema.languages.normand.tokens import BLANK, FILLER, NAME, NormandScanner, compiled, unescape
from binschema.limits import Limits

HERE = "ICITTE"

_UTF = {"8": "utf-8", "16be": "utf-16-be", "16le": "utf-16-le", "32be": "utf-32-be", "32le": "utf-32-le"}
_LATIN_PARTS = (1, 2, 3, 4, 9, 10, 13, 14, 15, 16)
_TRANSFORMS = {
    "b64": "base64", "b64u": "base64u", "b32": "base32", "b16": "base16",
    "a85": "ascii85", "a85p": "ascii85p", "b85": "base85", "b85p": "base85p",
    "qp": "quopri", "qpt": "quoprit", "gz": "gzip", "bz2": "bzip2",
}  # fmt: skip
# Normand pads and rewrites line ends in these, where the codecs of the same names keep every byte.
_LOSSY = ("ascii85p", "base85p", "quopri", "quoprit")
_FLOAT = r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LENGTH = "(8|16|24|32|40|48|56|64)([bl]e)?"
_PLAIN_NUMBER = rf" *((0x[0-9a-fA-F]{{1,16}}|[1-9][0-9]{{0,19}}|0) *:) *{_LENGTH} *\]"
_PLAIN_LABEL = rf"(?![0-9a-fA-F]++[hH]\b)({NAME})>"
_PLAIN_ALIGNMENT = rf"(8|16|32|64|128)\b(?:~(1[0-9][0-9]|2[0-4][0-9]|[1-9]?[0-9]|0x[0-9a-fA-F]{{2}})\b|(?!{BLANK}~))"
_AFTER_ITEM = rf"{BLANK}(?:(\*)|{FILLER})"
_NOT_REPEATABLE = frozenset({s.SetOrder, s.SetOffset, s.Align, s.Fill, s.LabelItem, s.Assignment, s.Choice})


def parse(source: Source, limits: Limits) -> s.Document:
    return _Parser(source, limits).program()


class _Parser(NormandScanner):
    """A recursive-descent parser. Each item's method is called after its first character or keyword, which is at
    `start`.
    """

    def __init__(self, source: Source, limits: Limits) -> None:
        super().__init__(source, limits)
        self.macros: dict[str, s.Macro] = {}
        self.expansions: list[s.Expansion] = []
        self.size = 0
        self.after_item = compiled(_AFTER_ITEM).match
        self.declarations: dict[str, s.Declaration] = {}
        self.starters: dict[str, Callable[[int], s.Item | None]] = {
            **dict.fromkeys("0123456789abcdefABCDEF", self._hex),
            **dict.fromkeys('"su', self._string),
            "$": self._decimal,
            "%": self._binary,
            "[": self._bracketed,
            "<": self._label_or_offset,
            "@": self._align,
            "+": self._fill,
            "{": self._assignment,
            "(": lambda _: self._block(r"\)", "an item or `)`"),
            "!": self._directive,
            "m": self._expansion,
        }

    def program(self) -> s.Document:
        items = self._items()
        while self.read(r"!(?:macro|m)\b"):
            self._macro()
            items += self._items()
        if self.position < len(self.text):
            raise self.expected("an item")
        main = s.Macro("", (), s.ItemGroup(tuple(items)), tuple(self.declarations.values()), span=self.span(0))
        macros, expressions = tuple(self.macros.values()), tuple(self.expressions.values())
        return s.Document(main, macros, tuple(self.expansions), tuple(self.warnings), expressions, self.size)

    # Sequences

    def _items(self) -> list[s.Item]:
        items: list[s.Item] = []
        text, starters = self.text, self.starters
        self.skip_filler()
        while True:
            start = self.position
            starter = starters.get(text[start : start + 1])
            self.position = start + 1
            item = starter(start) if starter else None
            if item is None:
                self.position = start
                self.size += len(items)
                return items
            after = self.after_item(text, self.position)
            assert after
            self.position = after.end()
            if not after.lastindex or type(item) in _NOT_REPEATABLE:
                self.position -= after.lastindex or 0
                items.append(item)
                continue
            if isinstance(item, s.Constant) and item.first is not None and len(item.data) > 1:
                items.append(item.replace(data=item.data[:-1]))
                item = item.replace(data=item.data[-1:], first=len(item.data) - 1)
            items.append(s.Repeat(self._count(), s.ItemGroup((item,)), span=self.span(after.start(1))))
            self.skip_filler()

    def _group(self) -> s.ItemGroup:
        with self:
            return s.ItemGroup(tuple(self._items()))

    def _block(self, closing: str = r"!end\b", wanted: str = "an item or `!end`") -> s.ItemGroup:
        group = self._group()
        self.require(closing, wanted)
        return group

    def _directive(self, start: int) -> s.Item | None:
        keyword = self.read(r"\w+")
        match keyword and keyword[0]:
            case "be" | "le" as order:
                return s.SetOrder(order == "be", span=self.span(start))
            case "group" | "g":
                return self._block()
            case "repeat" | "r":
                count, span = self._count(), self.span(start)
                return s.Repeat(count, self._block(), span=span)
            case "if":
                return self._choice(start)
            case "transform" | "t":
                codec, span = self._codec(), self.span(start)
                return s.Transform(codec, self._block(), span=span)
        return None

    def _choice(self, start: int) -> s.Item:
        self.skip()
        test, span = self._computed("a name or `{`"), self.span(start)
        then = self._group()
        otherwise = self._group() if self.read(r"!else\b") else None
        self.require(r"!end\b", "an item or `!end`" if otherwise else "an item, `!else` or `!end`")
        return s.Choice(test, then, otherwise or s.ItemGroup(()), span=span)

    def _codec(self) -> str:
        names = _TRANSFORMS.values()
        wanted = f"a transform: {', '.join(names)}, or the short name of one"
        name = self.require(rf"(?:{'|'.join([*_TRANSFORMS, *names])})\b", wanted)[0]
        name = _TRANSFORMS.get(name, name)
        return f"lossy {name}" if name in _LOSSY else name

    # Constants

    def _hex(self, start: int) -> s.Item:
        self.position = start
        return s.Constant(self.hex_run(), 0, span=self.span(start))

    def _decimal(self, start: int) -> s.Item:
        if plain := self.read(r"(?:1[0-9][0-9]|2[0-4][0-9]|[0-9][0-9]?)(?![0-9])"):
            return s.Constant(int(plain[0]).to_bytes(), span=self.span(start))
        self.skip()
        value = self.decimal("-?[0-9]+")
        if value is None:
            raise self.expected("a decimal number after `$`")
        if not -128 <= value <= 255:
            raise SchemaError("a byte must be from -128 to 255", Code.OUT_OF_RANGE, self.span(start))
        return s.Constant(bytes([value % 256]), span=self.span(start))

    def _binary(self, start: int) -> s.Item:
        self.read("%*")
        return s.Constant(bytes([self.bits() for _ in range(self.position - start)]), span=self.span(start))

    def _string(self, start: int) -> s.Item:
        self.position = start
        encoding = "utf-8" if self.text[start] == '"' else self._encoding()
        self.skip()
        if self.text.startswith("{", self.position):
            return s.String(self._computed("`{`"), encoding, span=self.span(start))
        if not self.symbol('"'):
            raise self.expected('`"` or `{` after the encoding')
        content = line_start = self.position
        lines = []
        for line in self.quoted().splitlines(keepends=True):
            try:
                data = encoded(unescape(line), encoding)
            except Fault as fault:
                raise SchemaError(fault.message, Code.BAD_STRING, self.span(content)) from None
            lines.append(s.Constant(data, span=Span(self.source, line_start, line_start + len(line))))
            line_start += len(line)
        return lines[0] if len(lines) == 1 else s.ItemGroup(tuple(lines))

    def _encoding(self) -> str:
        if self.symbol("s"):
            self.require(":", "`:` and an encoding after `s`")
            self.skip()
        if self.symbol("u"):
            if utf := self.read(r"(?:8|(?:16|32)[bl]e)\b"):
                return _UTF[utf[0]]
            raise self.expected("`8`, `16be`, `16le`, `32be` or `32le` after `u`")
        if latin := self.read(r"latin([1-9]|10)\b"):
            return f"iso-8859-{_LATIN_PARTS[int(latin[1]) - 1]}"
        raise self.expected("an encoding: u8, u16be, u16le, u32be, u32le, or latin1 to latin10")

    # Computed values

    def _bracketed(self, _: int) -> s.Item:
        if plain := self.read(_PLAIN_NUMBER):
            return self._plain_number(plain)
        start = self.skip()
        value, span = self.expression(":"), self.span(start)
        self.skip()
        item: s.Item
        if fixed := self.read(_LENGTH):
            item = s.Number(value, int(fixed[1]), fixed[2] == "be" if fixed[2] else None, span=span)
        elif leb := self.read("([su])leb128"):
            item = s.Leb128(value, leb[1] == "s", span=span)
        elif self.read(r"bytes\b"):
            item = s.Raw(value, span=span)
        elif self.text.startswith("s", self.position):
            item = s.String(value, self._encoding(), span=span)
        else:
            raise self.expected("8, 16, 24 ... 64 bits, `uleb128`, `sleb128`, `s:` and an encoding, or `bytes`")
        self.require(r"\]", "`]`")
        return item

    def _plain_number(self, found: re.Match[str]) -> s.Item:
        """Parse `[123 : 16]` without Python's parser. It is a fast path: tables have thousands of these."""
        number, bits, order = int(found[2], 0), int(found[3]), found[4]
        span = Span(self.source, *found.span(1))
        if (order or bits == 8) and not number >> bits:
            return s.Constant(number.to_bytes(bits // 8, "big" if order == "be" else "little"), span=span)
        return s.Number(ast.Constant(number), bits, order == "be" if order else None, span=span)

    def _computed(self, wanted: str) -> ast.expr:
        """An expression in braces, or a name."""
        if self.symbol("{"):
            return self.expression("}")
        name = self.require(NAME, wanted)
        return self.parsed(name[0], name.start())

    def _count(self) -> ast.expr:
        self.skip()
        value = self.integer()
        if value is None:
            return self._computed("a number that is not negative, a name or `{`")
        return ast.Constant(value)

    # State

    def _declare(self, name: str, role: Literal["label", "variable"], span: Span) -> None:
        if name == HERE:
            raise SchemaError(f"`{HERE}` is the current offset, and cannot be a {role}", Code.REPEATED_NAME, span)
        earlier = self.declarations.get(name)
        if earlier is None:
            self.declarations[name] = s.Declaration(name, role, span=span)
        elif "label" in (role, earlier.role):
            assert earlier.span
            message = f"`{name}` is already a {earlier.role}, from line {earlier.span.line}"
            raise SchemaError(message, Code.REPEATED_NAME, span)

    def _label_or_offset(self, _: int) -> s.Item:
        if plain := self.read(_PLAIN_LABEL):
            span = Span(self.source, *plain.span(1))
            self._declare(plain[1], "label", span)
            return s.LabelItem(plain[1], span=span)
        start = self.skip()
        offset = self.integer()
        item: s.Item
        if offset is None:
            name = self.require(NAME, "a label's name or an offset")[0]
            self._declare(name, "label", self.span(start))
            item = s.LabelItem(name, span=self.span(start))
        else:
            item = s.SetOffset(offset, span=self.span(start))
        self.require(">", "`>`")
        return item

    def _assignment(self, _: int) -> s.Item:
        name = self.require(NAME, "a variable's name")
        span = self.span(name.start())
        self.require("=", "`=`")
        value = self.expression("}")
        self._declare(name[0], "variable", span)
        return s.Assignment(name[0], value, span=span)

    def _align(self, start: int) -> s.Item:
        if plain := self.read(_PLAIN_ALIGNMENT):
            return s.Align(int(plain[1]) // 8, int(plain[2] or "0", 0), span=Span(self.source, start, plain.end(1)))
        number = self.skip()
        # Normand takes any decimal digits here, even with leading zeros or directly before hex bytes.
        bits = self.decimal(r"[0-9]+\b")
        if bits is None and (bits := self.integer()) is None and (bits := self.decimal("[0-9]+")) is None:
            raise self.expected("an alignment in bits")
        if not bits or bits % 8:
            message = "an alignment is in bits, and must be a positive multiple of 8"
            raise SchemaError(message, Code.BAD_NUMBER, self.span(number))
        span = self.span(start)
        return s.Align(bits // 8, self._padding(), span=span)

    def _fill(self, start: int) -> s.Item:
        target, span = self._count(), self.span(start)
        return s.Fill(target, self._padding(), span=span)

    def _padding(self) -> int:
        self.skip()
        if not self.symbol("~"):
            return 0
        start = self.skip()
        value = self.integer()
        if value is None:
            raise self.expected("a padding byte from 0 to 255")
        if value > 255:
            raise SchemaError("a padding byte must be from 0 to 255", Code.OUT_OF_RANGE, self.span(start))
        return value

    # Macros

    def _listed(self, entry: Callable[[], None]) -> int:
        """Call `entry` for each item of a list in parentheses. Returns the position after the opening one."""
        opening = self.require(r"\(", "`(`").end()
        first = True
        while self.skip() and not self.symbol(")"):
            if not first:
                self.require(",", "`,` or `)`")
            entry()
            first = False
        return opening

    def _macro(self) -> None:
        found = self.require(NAME, "the macro's name")
        name, span = found[0], self.span(found.start())
        if name in self.macros:
            raise SchemaError(f"there is already a macro `{name}`", Code.REPEATED_NAME, span)
        parameters: dict[str, None] = {}

        def parameter() -> None:
            found = self.require(NAME, "a parameter's name")
            if found[0] in parameters:
                message = f"there is already a parameter `{found[0]}`"
                raise SchemaError(message, Code.REPEATED_NAME, self.span(found.start()))
            parameters[found[0]] = None

        self._listed(parameter)
        outer, self.declarations = self.declarations, {}
        body = self._block()
        self.macros[name] = s.Macro(name, tuple(parameters), body, tuple(self.declarations.values()), span=span)
        self.declarations = outer

    def _expansion(self, start: int) -> s.Item | None:
        if self.read(r"\w"):
            return None
        self.require(":", "`:` and a macro's name after `m`")
        found = self.require(NAME, "a macro's name")
        name = found[0]
        if name not in self.macros:
            message = f"no macro `{name}` is defined before this{suggestion(name, self.macros)}"
            raise SchemaError(message, Code.FUNCTION, self.span(found.start()))
        arguments: list[s.MacroArgument] = []
        opening = self._listed(lambda: arguments.append(self._argument()))
        wanted = len(self.macros[name].parameters)
        if len(arguments) != wanted:
            message = f"`{name}` takes {counted(wanted, 'argument')}, not {len(arguments)}"
            raise SchemaError(message, Code.ARGUMENT, self.span(opening))
        self.expansions.append(s.Expansion(name, tuple(arguments), span=self.span(start)))
        return self.expansions[-1]

    def _argument(self) -> s.MacroArgument:
        start = self.skip()
        value: ast.expr
        if decimal := self.read(_FLOAT):
            value = ast.Constant(float(decimal[0]))
        elif self.symbol('"'):
            value = ast.Constant(unescape(self.quoted()))
        elif (number := self._signed()) is not None:
            value = ast.Constant(number)
        else:
            value = self._computed("a number, a string, a name or `{`")
        return s.MacroArgument(value, span=self.span(start))

    def _signed(self) -> int | None:
        start = self.position
        sign = -1 if self.symbol("-") else 1
        value = self.integer()
        if value is None:
            self.position = start
            return None
        return sign * value

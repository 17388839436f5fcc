"""Parses Emboss text to the syntax tree.

A method that parses whole lines stops at the next line's first token. After a syntax error, the parser skips that
line and what is indented under it.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from binschema.base.diagnostics import Diagnostics, FollowOn
from binschema.base.scanner import Token
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.expr.nodes import Const, Expr
from binschema.languages.emboss import syntax as s
from binschema.languages.emboss.expression_parser import Expressions
from binschema.languages.emboss.lines import Lines
from binschema.languages.emboss.shortcuts import plain_declaration, plain_doc, plain_enum_value, plain_location
from binschema.limits import Limits

_SKIPPED = s.Skipped(None, (), "", None)
_MEMBER = re.compile(r"if |.*(?:\[ *\+|=)")
_FORMS: dict[str, s.Form] = {"struct": "struct", "bits": "bits", "enum": "enum", "external": "external"}
_OUT_OF_PLACE = {
    "--": "documentation must come first in its block",
    "import": "imports must come before the module's attributes and types",
    "[": "attributes must come after documentation, and before types and fields",
    **dict.fromkeys(_FORMS, "a nested type must come before the fields of a named or inline struct or bits"),
}


def parse(source: Source, limits: Limits, diagnostics: Diagnostics) -> s.File:
    return _Parser(source, limits, diagnostics).file()


class _Parser:
    def __init__(self, source: Source, limits: Limits, diagnostics: Diagnostics) -> None:
        self.diagnostics = diagnostics
        self.skipped: list[str] = []
        self.resumed_at = -1
        self.type_start = 0
        self.lines = Lines(source, limits)
        self.expressions = Expressions(self.lines)

    def file(self) -> s.File:
        lines = self.lines
        doc, imports, attributes, types = "", list[s.Import](), list[s.Attribute](), list[s.TypeDefinition]()
        # This repeats only after a line that belongs nowhere, and goes on in the same part of the file.
        while lines.level >= 0:
            if not (imports or attributes or types):
                doc = self._docs(0)
            if not (attributes or types):
                imports += self._each(0, "import", self._import)
            if not types:
                attributes += self._attribute_lines(0)
            types += self._types(0)
            if lines.level == 0:
                is_member = _MEMBER.match(lines.source.text, lines.position)
                error = self._out_of_place() or lines.unexpected("`struct`, `bits`, `enum` or `external`")
                self._skip(
                    FollowOn(error) if is_member and lines.position == self.resumed_at else error, lines.position, 0
                )
                if is_member and types:
                    types[-1] = types[-1].replace(items=(*types[-1].items, _SKIPPED))
        return s.File(doc, tuple(imports), tuple(attributes), tuple(types), "".join(self.skipped))

    def _skip(self, error: SchemaError, start: int, level: int) -> s.Item:
        """Report a syntax error, and move past the item at `start` that has it."""
        self.diagnostics.report(error)
        self.skipped.append(self.lines.skip_item(start, level))
        self.resumed_at = self.lines.position
        return _SKIPPED

    def _each[T](self, level: int, first: str, read: Callable[[], T]) -> list[T]:
        """Parse with `read` each of the next lines at `level` that start with the text `first`."""
        lines, found = self.lines, []
        while lines.level > level or (lines.level == level and lines.starts_with(first)):
            start = lines.position
            try:
                lines.within(level)
                item = read()
                lines.end_line()
                found.append(item)
            except SchemaError as error:
                self._skip(error, start, level)
        return found

    def _import(self) -> s.Import:
        lines = self.lines
        start = lines.expect("import").span
        path = lines.string()
        lines.expect("as")
        return s.Import(path, lines.name("snake", "a module name"), span=lines.since(start))

    def _out_of_place(self) -> SchemaError | None:
        token = self.lines.peek()
        message = _OUT_OF_PLACE.get("--" if token.kind == "doc" else token.text)
        return SchemaError(message, Code.SYNTAX, token.span) if message else None

    def _refuse_out_of_place(self) -> None:
        if error := self._out_of_place():
            raise error

    def _docs(self, level: int) -> str:
        return "\n".join(self._each(level, "--", self._doc))

    def _doc(self) -> str:
        return self.lines.doc() if (doc := plain_doc(self.lines)) is None else doc

    def _attribute_lines(self, level: int) -> tuple[s.Attribute, ...]:
        return tuple(self._each(level, "[", self._attribute))

    def _attribute(self) -> s.Attribute:
        lines = self.lines
        start, back_end = lines.take().span, ""
        if lines.accept("("):
            back_end = lines.name("snake", "a back end's name").text
            lines.expect(")")
        default = lines.accept("$default") is not None
        name = lines.name("snake", "an attribute name").text
        lines.expect(":")
        first = lines.peek()
        value = Const(lines.string(), span=first.span) if first.text[:1] == '"' else self.expressions.parse()
        lines.expect("]")
        return s.Attribute(name, value, default, back_end, span=lines.since(start))

    def _block(self) -> int:
        """Take the `:` that opens an indented block, and return the block's level."""
        lines = self.lines
        level = lines.level + 1
        lines.expect(":")
        lines.end_line()
        if lines.level != level:
            raise lines.unexpected("an indented block")
        return level

    def _types(self, level: int) -> tuple[s.TypeDefinition, ...]:
        lines, types = self.lines, []
        while lines.within(level) and (form := _FORMS.get(lines.peek().text)):
            start = lines.take().span
            self.type_start = self.type_start if level else start.start
            if not lines.peek().text.isidentifier():
                self.diagnostics.excuse(Code.TYPE_NAME, Span(lines.source, 0, len(lines.source.text)))
            try:
                name = lines.name("camel", "a type name").text
                parameters: list[s.Formal] = []
                if form in ("struct", "bits") and lines.accept("("):
                    parameters = lines.separated(self._parameter, ")")
                types.append(self._body(form, name, tuple(parameters), lines.since(start)))
            except SchemaError as error:
                self._skip(error, start.start, level)
        return tuple(types)

    def _parameter(self) -> s.Formal:
        name = self.lines.name("snake", "a parameter name")
        self.lines.expect(":")
        return s.Formal(name, (), "", None, self._type_use(), span=self.lines.since(name.span))

    def _body(self, form: s.Form, name: str, parameters: tuple[s.Formal, ...], span: Span) -> s.TypeDefinition:
        """Parse the indented block of a type. Anonymous `bits` have an empty `name`."""
        lines = self.lines
        with lines:
            level = self._block()
            doc, attributes, types, items = "", list[s.Attribute](), list[s.TypeDefinition](), list[s.Item]()
            before_members = True
            while lines.level >= level:
                if before_members:
                    skips = len(self.skipped)
                    doc += self._docs(level) if name and not (attributes or types) else ""
                    attributes += () if types else self._attribute_lines(level)
                    items += [_SKIPPED] * (len(self.skipped) - skips)
                    types += self._types(level) if name and form in ("struct", "bits") else ()
                start = lines.position
                try:
                    if lines.within(level):
                        items += self._members(form, anonymous=not name)
                    before_members = False
                except SchemaError as error:
                    is_orphan = start == self.resumed_at and lines.source.text.startswith(("--", "["), start)
                    items.append(self._skip(FollowOn(error) if is_orphan else error, start, level))
            if form == "enum" and not items:
                raise lines.unexpected(f"a value of the enum `{name}`")
        return s.TypeDefinition(form, name, doc, tuple(attributes), parameters, tuple(types), tuple(items), span=span)

    def _enum_value(self) -> s.Valued:
        lines = self.lines
        if plain := plain_enum_value(lines):
            name, value = plain
        else:
            if lines.peek().text not in _FORMS:
                self._refuse_out_of_place()
            name = lines.name("shouty", "a value name")
            lines.expect("=")
            value = self.expressions.parse()
        span = lines.since(name.span)
        return s.Valued(name, *self._notes(inline=True), None, value, span=span)

    def _members(self, form: s.Form, *, anonymous: bool) -> list[s.Item]:
        """One enum value or field, or the fields of an `if`."""
        lines = self.lines
        if anonymous and lines.starts_with("--"):
            message = "anonymous `bits` take no documentation; put it under their fields"
            raise SchemaError(message, Code.SYNTAX, lines.peek().span)
        if form == "external":
            raise lines.unexpected("an attribute")
        if form == "enum":
            return [self._enum_value()]
        if not (lines.starts_with("if") and lines.accept("if")):
            return [self._field(form, anonymous, None)]
        condition = self.expressions.parse()
        level, fields = self._block(), []
        while lines.within(level):
            start = lines.position
            try:
                if lines.at("if"):
                    message = "an `if` cannot hold another; join their conditions with `&&`"
                    raise SchemaError(message, Code.SYNTAX, lines.peek().span)
                fields.append(self._field(form, anonymous, condition))
            except SchemaError as error:
                fields.append(self._skip(error, start, level))
        return fields

    def _field(self, form: s.Form, anonymous: bool, condition: Expr | None) -> s.Item:
        lines, first = self.lines, self.lines.position
        location = plain_location(lines)
        if location is None and lines.at("let"):
            return self._virtual_field(anonymous, condition)
        start, size = location or self._location()
        declaration = plain_declaration(lines)
        if declaration is None and lines.at("struct", "bits", "enum"):
            name, abbreviation, inline = self._inline_type(form, Span(lines.source, first, first))
            bare, notes = inline.replace(attributes=()), (inline.attributes, inline.doc)
            return s.Physical(name, *notes, condition, start, size, bare, abbreviation, span=inline.span)
        use, name, abbreviation = declaration or (self._type_use(), *self._field_name())
        span = Span(lines.source, first, lines.position)
        return s.Physical(name, *self._notes(inline=True), condition, start, size, use, abbreviation, span=span)

    def _virtual_field(self, anonymous: bool, condition: Expr | None) -> s.Valued:
        lines = self.lines
        first = lines.take().span
        if anonymous:
            raise SchemaError("anonymous `bits` cannot hold a `let`", Code.SYNTAX, first)
        name = lines.name("snake", "a field name")
        lines.expect("=")
        value = self.expressions.parse()
        span = lines.since(first)
        return s.Valued(name, *self._notes(inline=False), condition, value, span=span)

    def _location(self) -> tuple[Expr, Expr]:
        lines = self.lines
        self._refuse_out_of_place()
        start = self.expressions.parse()
        lines.expect("[")
        lines.expect("+")
        size = self.expressions.parse()
        lines.expect("]")
        return start, size

    def _inline_type(self, outer: s.Form, start: Span) -> tuple[Token | None, Token | None, s.TypeDefinition]:
        lines = self.lines
        keyword = lines.take()
        form = _FORMS[keyword.text]
        anonymous = form == "bits" and lines.at(":")
        if outer == "bits" and (anonymous or form == "struct"):
            what = "anonymous `bits`" if anonymous else "a `struct`"
            raise SchemaError(f"`bits` cannot hold {what}", Code.SYNTAX, keyword.span)
        if anonymous:
            return None, None, self._body(form, "", (), lines.since(start))
        name, abbreviation = self._field_name()
        type_name = "".join(word.capitalize() for word in name.text.split("_"))
        return name, abbreviation, self._body(form, type_name, (), lines.since(start))

    def _field_name(self) -> tuple[Token, Token | None]:
        lines = self.lines
        if not lines.peek().text.isidentifier():
            self.diagnostics.excuse(Code.FIELD, Span(lines.source, self.type_start, lines.position))
        name = lines.name("snake", "a field name")
        if not lines.accept("("):
            return name, None
        abbreviation = lines.name("snake", "an abbreviation")
        lines.expect(")")
        return name, abbreviation

    def _type_use(self) -> s.TypeUse:
        lines = self.lines
        names = []
        if lines.peek().kind == "snake" and lines.second().text == ".":
            names.append(lines.take())
            lines.take()
        names.append(lines.name("camel", "a type name"))
        while lines.accept("."):
            names.append(lines.name("camel", "a type name"))
        arguments = self.expressions.arguments() if lines.accept("(") else ()
        bits = self.expressions.number() if lines.accept(":") else None
        dimensions = []
        while lines.accept("["):
            dimensions.append(None if lines.at("]") else self.expressions.parse())
            lines.expect("]")
        return s.TypeUse(tuple(names), arguments, bits, tuple(dimensions), span=lines.since(names[0].span))

    def _notes(self, *, inline: bool) -> tuple[tuple[s.Attribute, ...], str]:
        """A member's attributes and documentation: below it, and with `inline` on the rest of its line."""
        lines = self.lines
        level = lines.level + 1
        attributes: tuple[s.Attribute, ...] = ()
        doc = ""
        if not lines.at_next_line():
            while inline and lines.at("["):
                attributes += (self._attribute(),)
            doc = lines.doc() if inline and lines.peek().kind == "doc" else ""
            lines.end_line()
        if lines.level == level:
            doc = "\n".join(filter(None, [doc, self._docs(level)]))
            attributes += self._attribute_lines(level)
            if lines.within(level):
                self._refuse_out_of_place()
                raise lines.unexpected("documentation or an attribute on a line that is indented this far")
        return attributes, doc

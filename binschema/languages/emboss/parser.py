"""Emboss text to the syntax tree. A method that parses whole lines stops at the next line's first token."""

from __future__ import annotations

from binschema.base.scanner import Token
from binschema.base.source import Source, Span
from binschema.errors import Code, SchemaError
from binschema.expr.nodes import Const, Expr
from binschema.languages.emboss import syntax as s
from binschema.languages.emboss.expression_parser import Expressions
from binschema.languages.emboss.lines import Lines
from binschema.languages.emboss.shortcuts import plain_declaration, plain_doc, plain_enum_value, plain_location
from binschema.limits import Limits

_FORMS: dict[str, s.Form] = {"struct": "struct", "bits": "bits", "enum": "enum", "external": "external"}
_OUT_OF_PLACE = {
    "--": "documentation must come first in its block",
    "import": "imports must come before the module's attributes and types",
    "[": "attributes must come after documentation, and before types and fields",
    **dict.fromkeys(_FORMS, "a nested type must come before the fields of a named or inline struct or bits"),
}


def parse(source: Source, limits: Limits) -> s.File:
    return _Parser(source, limits).file()


class _Parser:
    def __init__(self, source: Source, limits: Limits) -> None:
        self.lines = Lines(source, limits)
        self.expressions = Expressions(self.lines)

    def file(self) -> s.File:
        lines = self.lines
        doc = self._docs(0)
        imports = []
        while lines.within(0) and (start := lines.accept("import")):
            path = lines.string()
            lines.expect("as")
            imports.append(s.Import(path, lines.name("snake", "a module name"), span=lines.since(start.span)))
            lines.end_line()
        attributes, types = self._attribute_lines(0), self._types(0)
        if lines.within(0):
            self._refuse_out_of_place()
            raise lines.unexpected("`struct`, `bits`, `enum` or `external`")
        return s.File(doc, tuple(imports), attributes, types)

    def _refuse_out_of_place(self) -> None:
        token = self.lines.peek()
        if message := _OUT_OF_PLACE.get("--" if token.kind == "doc" else token.text):
            raise SchemaError(message, Code.SYNTAX, token.span)

    def _docs(self, level: int) -> str:
        lines, docs = self.lines, []
        while lines.within(level) and lines.starts_with("--"):
            docs.append(lines.doc() if (doc := plain_doc(lines)) is None else doc)
            lines.end_line()
        return "\n".join(docs)

    def _attribute_lines(self, level: int) -> tuple[s.Attribute, ...]:
        lines, attributes = self.lines, []
        while lines.within(level) and lines.starts_with("["):
            attributes.append(self._attribute())
            lines.end_line()
        return tuple(attributes)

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
        """The colon that opens a block, and that block's level."""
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
            name = lines.name("camel", "a type name").text
            parameters: list[s.Formal] = []
            if form in ("struct", "bits") and lines.accept("("):
                parameters = lines.separated(self._parameter, ")")
            types.append(self._body(form, name, tuple(parameters), lines.since(start)))
        return tuple(types)

    def _parameter(self) -> s.Formal:
        name = self.lines.name("snake", "a parameter name")
        self.lines.expect(":")
        return s.Formal(name, (), "", None, self._type_use(), span=self.lines.since(name.span))

    def _body(self, form: s.Form, name: str, parameters: tuple[s.Formal, ...], span: Span) -> s.TypeDefinition:
        """Anonymous `bits` have an empty `name`."""
        lines = self.lines
        with lines:
            level = self._block()
            doc = self._docs(level) if name else ""
            attributes = self._attribute_lines(level)
            types = self._types(level) if name and form in ("struct", "bits") else ()
            items: list[s.Item] = []
            while lines.within(level):
                if not name and lines.starts_with("--"):
                    message = "anonymous `bits` take no documentation; put it under their fields"
                    raise SchemaError(message, Code.SYNTAX, lines.peek().span)
                if form == "external":
                    raise lines.unexpected("an attribute")
                if form == "enum":
                    items.append(self._enum_value())
                else:
                    items += self._fields(form, anonymous=not name)
            if form == "enum" and not items:
                raise lines.unexpected(f"a value of the enum `{name}`")
        return s.TypeDefinition(form, name, doc, attributes, parameters, types, tuple(items), span=span)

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

    def _fields(self, form: s.Form, *, anonymous: bool) -> list[s.Item]:
        """One field, or those of an `if`."""
        lines = self.lines
        if not (lines.starts_with("if") and lines.accept("if")):
            return [self._field(form, anonymous, None)]
        condition = self.expressions.parse()
        level, fields = self._block(), []
        while lines.within(level):
            if lines.at("if"):
                message = "an `if` cannot hold another; join their conditions with `&&`"
                raise SchemaError(message, Code.SYNTAX, lines.peek().span)
            fields.append(self._field(form, anonymous, condition))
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

"""The passes that give every name a symbol, and every field its type."""

from __future__ import annotations

from collections.abc import Sequence

from binschema.base.scanner import Token
from binschema.base.source import Span
from binschema.errors import Code, SchemaError, suggestion
from binschema.languages.emboss import syntax as s
from binschema.languages.emboss.symbols import PRELUDE, Symbol, TypeSymbol, Unit


def declare(unit: Unit) -> None:
    """Load the imports and fill the scopes. Reports a name that is declared twice."""
    for line in unit.file.imports:
        assert line.span
        try:
            imported = unit.request.load(line.path, line.span)
            if imported.language != "emboss":
                raise SchemaError("an Emboss module can import only Emboss modules", Code.FILE_FORMAT, line.span)
            if unit.imports.pop(line.alias.text, None):
                raise _repeated(line.alias.text, line.alias.span)
            unit.imports[line.alias.text] = imported
        except SchemaError as error:
            unit.report(error)
            unit.doubt(line.alias.text)
    for definition in unit.file.types:
        _declare_type(unit, definition, unit.scope, unit.scope)
    unit.request.exports["scope"] = unit.scope


def _repeated(name: str, span: Span | None, first: Span | None = None) -> SchemaError:
    place = f" on line {first.line}" if first else ""
    return SchemaError(f"`{name}` is already declared{place}", Code.REPEATED_NAME, span)


def _declare_type(
    unit: Unit, definition: s.TypeDefinition, parent: TypeSymbol, home: TypeSymbol, *, inline: bool = False
) -> TypeSymbol:
    """Make the symbols of a type, its members and the types inside it.

    Its name is declared in `home`, the nearest named type around it, as inline types open no namespace.
    """
    name = definition.name
    key = f"{home.key}.{name}" if home.key else unit.request.prefix + name
    symbol = TypeSymbol(definition, key, parent)
    unit.types.append(symbol)
    if name in home.types:
        unit.report(_repeated(name, definition.span, home.types[name].syntax.span), home.types[name])
        unit.doubt(" ".join(item.name.text for item in definition.items if item.name))
    elif name:
        home.types[name] = parent.types[name] = symbol
    inner_home = home if inline else symbol
    for nested in definition.types:
        _declare_type(unit, nested, symbol, inner_home)
    previous = None
    for item in definition.items:
        member = Symbol(item.name.text if item.name else "", item, symbol)
        symbol.items.append(member)
        _declare_member(unit, member, symbol)
        if isinstance(item, s.Skipped):
            member.faulty = symbol.faulty = True
            previous = member
        elif isinstance(item, s.Physical):
            member.previous, previous = previous, member
            if isinstance(item.type, s.TypeDefinition):
                member.type = _declare_type(unit, item.type, symbol, inner_home, inline=True)
                member.use = s.TypeUse((), span=item.span)
            if not item.name:
                for inner in member.type.items:
                    inner.holder = member
                    _declare_member(unit, inner, symbol)
    for formal in definition.parameters:
        assert formal.name
        symbol.parameters.append(Symbol(formal.name.text, formal, symbol))
        _declare_member(unit, symbol.parameters[-1], symbol)
    return symbol


def _declare_member(unit: Unit, member: Symbol, scope: TypeSymbol) -> None:
    item = member.syntax
    if item.name is None:
        return
    for token in (item.name, item.abbreviation if isinstance(item, s.Physical) else None):
        if token and token.text in scope.local:
            first = scope.local[token.text]
            unit.report(_repeated(token.text, token.span, first.syntax.span), member)
            first.faulty = True
        elif token:
            scope.local[token.text] = member
    scope.members.setdefault(member.name, member)


def link_types(unit: Unit) -> None:
    """Find the type that each field and parameter names."""
    for scope in unit.types:
        for member in (*scope.parameters, *scope.items):
            item = member.syntax
            if isinstance(item, (s.Physical, s.Formal)) and isinstance(item.type, s.TypeUse):
                member.use = item.type
                try:
                    member.type = find_type(unit, item.type.names, scope)
                except SchemaError as error:
                    unit.report(error, member)


def find_type(unit: Unit, names: Sequence[Token], scope: TypeSymbol) -> TypeSymbol:
    """Resolve a dotted type name in `scope`. An import's alias alone gives that module's scope."""
    first = names[0]
    found = _module(unit, first, scope) if first.kind != "camel" else _visible_type(first, scope)
    for token in names[1:]:
        if token.text not in found.types:
            message = f"`{found.name or first.text}` has no type `{token.text}`"
            raise SchemaError(message + suggestion(token.text, found.types), Code.TYPE_NAME, token.span)
        found = found.types[token.text]
    return found


def _module(unit: Unit, alias: Token, scope: TypeSymbol) -> TypeSymbol:
    if alias.text not in unit.imports:
        message = f"no module is imported as `{alias.text}`{suggestion(alias.text, unit.imports)}"
        raise SchemaError(message, Code.TYPE_NAME, alias.span)
    refuse_ambiguity(unit, alias, scope)
    module: TypeSymbol = unit.imports[alias.text].exports["scope"]
    return module


def refuse_ambiguity(unit: Unit, name: Token, scope: TypeSymbol) -> None:
    if name.text in unit.imports and name.text in scope.local:
        message = f"`{name.text}` is ambiguous: it is both a field and an imported module"
        raise SchemaError(message, Code.REPEATED_NAME, name.span)


def _visible_type(name: Token, scope: TypeSymbol) -> TypeSymbol:
    """Look a type name up in the enclosing scopes. An inner type hides no outer one: such a name is ambiguous."""
    found = PRELUDE.get(name.text)
    tables = [PRELUDE]
    outer: TypeSymbol | None = scope
    while outer:
        other = outer.types.get(name.text)
        if other and found and other is not found:
            both = " or ".join(
                f"the type on line {each.syntax.span.line}" if each.syntax.span else "the built-in type"
                for each in (found, other)
            )
            raise SchemaError(f"`{name.text}` is ambiguous: it may be {both}", Code.REPEATED_NAME, name.span)
        found = found or other
        tables.append(outer.types)
        outer = outer.parent
    if found is None:
        close = suggestion(name.text, [known for table in tables for known in table])
        raise SchemaError(f"there is no type `{name.text}`{close}", Code.TYPE_NAME, name.span)
    return found

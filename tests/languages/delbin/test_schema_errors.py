"""What `loads` refuses. In each source, `^^` stands just before the place that the error must point at."""

import pytest

import binschema

FILES = [
    ("^^", "E01002", "`struct`"),
    ("@endian = big;^^", "E01002", "`struct`"),
    ("struct s { a: u8;^^", "E01002", "`}`"),
    ("struct s {} ^^/* open", "E01002", "`*/`"),
    ("^^strukt s {}", "E01001", "`struct`"),
    ("struct ^^{}", "E01001", "a name"),
    ("@endian = ^^middle; struct s {}", "E01001", "`big`"),
    ("@^^order = big; struct s {}", "E01001", "`endian`"),
    ("@endian = big; ^^@endian = big; struct s {}", "E01003", "once"),
    ("struct s {} ^^@endian = big;", "E01003", "before"),
    ('import "a.dbn" ^^m;', "E01001", "`as`"),
    ('import ^^"\\xff" as m;', "E01005", "text"),
    ("enum e ^^{ A }", "E01001", "`:`"),
    ("struct s {}\nenum ^^s: u8 {}", "E02006", "line 1"),
    ("struct ^^u8 {}", "E02006", "built-in"),
    ("struct s(a, ^^a) {}", "E02006", "`a`"),
    ("struct s(a) { ^^a: u8; }", "E02006", "`a`"),
    ("enum e: u8 { A, ^^A }", "E02006", "`A`"),
    ("enum e: u8 { A ^^B }", "E01001", "`,` or `}`"),
    ("struct h { t: cstr; a: u8; } struct s { h: h; o: u8 = @offsetof(^^h.a); }", "E04002", "no fixed place"),
    ("struct h { t: [u16; 2]; } struct s { h: h; o: u8 = @offsetof(^^h.t[2]); }", "E04002", "no element 2"),
    ("struct h { a: u8; } struct s { h: h; o: u8 = @sizeof(^^h.b); }", "E02002", "no field `b`"),
    ("bits h: u8 { a: 8; } struct s { h: h; o: u8 = @sum8(^^h.a); }", "E04002", "bit field"),
    ("struct s { a: u8 ^^@anchored; }", "E03005", "`[u8]`"),
    ("enum e: ^^f32 { A }", "E03001", "integer type"),
    ("enum e: u8 { A = 255, ^^B }", "E03003", "256"),
    ("enum e: i8 { ^^A = -129 }", "E03003", "-128 to 127"),
    ("enum e: u8 { A = ^^${X} }", "E03001", "constant"),
    ("enum e: u8 { A = B, ^^B }", "E04004", "e.A -> e.B -> e.A"),
    ("enum e: u8 { ONE } struct s { a: e = ^^e.ONO; }", "E02002", "`e.ONE`"),
    ("enum e: u8 { ONE } struct s { a: u8 = ^^ONE; }", "E02002", "`e.ONE`"),
    ("enum e: u8 { A } struct s { a: ^^e(4); }", "E03002", "whole bytes"),
    ("enum e: u8 { A } enum f: u8 { B } struct s { k: e; switch k { ^^B => {} } }", "E02002", "`f.B`"),
    ("const A = B + 1; const B = ^^A;", "E04004", "A -> B -> A"),
    ("const A = ^^nope;", "E02002", "constant"),
    ("const A = @sizeof(^^@self);", "E04002", "inside a struct"),
    ('const A = ^^"a" * 3;', "E03001", "number"),
    ("bits b: u8 { a: 4; ^^c: 5; }", "E03002", "bit 9"),
    ("bits b: u8 { a: ^^0; }", "E03002", "at least one"),
    ("bits b: u8 { a: 1; ^^a: 1; }", "E02006", "`a`"),
    ("bits b: u8 { ^^_: 1 = 1; }", "E03005", "spare"),
    ("bits b: u8 { a: 1 ^^@at(3); }", "E03005", "bit field"),
    ("bits b: u8 { a: ^^s(4); } struct s {}", "E03001", "width"),
    ("bits b: u8 { a: ^^u8; }", "E03001", "width"),
    ("enum e: u8 { A } bits b: u8 { a: ^^e; }", "E03001", "width"),
    ("bits b: u8 { a: 4; c: 4 = ^^@offsetof(a); }", "E04002", "no bytes"),
    ("bits b: u8 { a: 1; ^^if a { } }", "E01003", "`if`"),
    ("bits b: u16le @endian(^^big) { a: 1; }", "E03005", "one byte order"),
    ("struct s ^^@pakced {}", "E03005", "`packed`"),
    ("struct s ^^@packed(1) {}", "E03005", "no arguments"),
    ("struct s @align(^^0) {}", "E03005", "at least 1"),
    ("struct s @align(^^${N}) {}", "E03001", "constant"),
    ("struct s @fill(^^256) {}", "E03005", "255"),
    ("struct p(n) {} struct s { a: ^^p; }", "E02008", "one argument, not 0"),
    ("struct p {} struct s { a: ^^p(1); }", "E02008", "no arguments"),
    ("struct p @endian(big) {} struct s { a: p @endian(^^little); }", "E03005", "its own"),
    ("struct point {} struct s { a: ^^piont; }", "E02005", "`point`"),
    ("struct p { x: u8; } struct s { p: p; a: u8 = ^^p.y; }", "E02002", "`y`"),
    ("struct p { x: u8 = ^^@parent.y; } struct s { p: p; }", "E02002", "`y`"),
    ("struct p { x: u8; } struct s { p: p = ^^1; }", "E03001", ""),
]

MEMBERS = [
    ("a: u8 = 1 ^^b: u8;", "E01001", "`;`"),
    ("a ^^u8;", "E01001", "`:`"),
    ("a: ^^;", "E01001", "a type"),
    ("a: u8 = ^^;", "E01001", "an expression"),
    ("a: u8 = 1 ^^# 2;", "E01001", "`#`"),
    ("^^é: u8;", "E01001", "`é`"),
    ("a: u8 = 0 < 1 ^^< 2;", "E01001", "brackets"),
    ("a: u8 = ${^^1};", "E01001", "name"),
    ("a: u8 = @crc32(^^@self[1]);", "E01001", "`..`"),
    ("a: u8 = @crc32^^;", "E01001", "`(`"),
    ("a: u8; switch a { _ => {} ^^1 => {} }", "E01003", "`_`"),
    ("a: u8; switch a { ^^=> {} }", "E01001", "a case"),
    ("a: u8 = ^^0x;", "E01004", "`0x`"),
    ("a: u8 = ^^0b12;", "E01004", "`0b12`"),
    ("a: u8 = ^^12ab;", "E01004", "`12ab`"),
    ('a: str(4) = "a^^\\q";', "E01005", "\\q"),
    ('a: str(4) = "^^\\x1";', "E01005", "two hex digits"),
    ('a: str(4) = ^^"abc;', "E01005", "closing"),
    ("size: u8; a: u8 = ^^szie;", "E02002", "`size`"),
    ("a: u8 = ^^this;", "E02002", "`@requires`"),
    ("a: u8 = ^^@offsetof(nope);", "E02002", "nope"),
    ("a: u32 = @crc32(@self[..^^nope]);", "E02002", "nope"),
    ("a: u32 = @crc32(^^@self.nope);", "E02002", "nope"),
    ("a: u8 = ^^@sha265(@self);", "E02004", "`sha256`"),
    ("a: u8 = ^^@signature(@self);", "E02004", "functions="),
    ("a: ^^u7;", "E02005", "u7"),
    ("a: ^^m.T;", "E02005", "m.T"),
    ("a: u8; ^^a: u8;", "E02006", "`a`"),
    ("a: u8; ^^let a = 1;", "E02006", "`a`"),
    ("a: u8; if a { ^^a: u8; }", "E02006", "`a`"),
    ("k: u8; if k { a: u8; } ^^a: u8;", "E02006", "`a`"),
    ("k: u8; switch k { 1, 2 => {} ^^2 => {} }", "E02006", "2"),
    ("a: ^^u8(3);", "E02008", "no arguments"),
    ("a: ^^str(1, 2);", "E02008", "one argument"),
    ('a: [u8; 4] = ^^"abc";', "E03001", "@bytes"),
    ('a: [u8; 4] = ^^"\\xff";', "E03001", "@bytes"),
    ("a: [u8; 4] = ^^${X};", "E03001", "@bytes(${X})"),
    ('a: [u16; 4] = ^^@bytes("abc");', "E03001", "`u8`"),
    ("a: [u32; 8] = ^^@sha256(image);", "E03001", "`u8`"),
    ("a: [u8; 4] = ^^5;", "E03001", "number"),
    ("a: [u8; 4] = ^^@crc32(image);", "E03001", "number"),
    ("n: u8; a: [u8; 4] = ^^n;", "E03001", ""),
    ("a: [u8; 4] @default(^^5);", "E03001", "number"),
    ('a: [u8; 4] = [^^"a"];', "E03001", ""),
    ("a: u8 = ^^[1];", "E03001", "array"),
    ("a: u8 = 1 + ^^[1; 2];", "E03001", "whole value"),
    ('a: u8 = ^^"a";', "E03001", ""),
    ("a: u8 = ^^1.5;", "E03001", ""),
    ("a: u32 = ^^@sha256(image);", "E03001", ""),
    ("a: str(4) = ^^5;", "E03001", ""),
    ('a: [u8; ^^"a"];', "E03001", ""),
    ("a: u8; b: u8 = ^^a[0];", "E03001", "elements"),
    ("^^a: [u8; 16] = @sha256(image);", "E03002", "32"),
    ("a: [u8; ^^-1];", "E03004", "-1"),
    ("a: u64; p: [u8; ^^4 - @offsetof(p)];", "E03004", "-4"),
    ("a: u8 ^^@defualt(1);", "E03005", "`default`"),
    ("a: u8 ^^@size;", "E03005", "one argument"),
    ("a: u8 @size(1) ^^@size(2);", "E03005", "twice"),
    ("a: u8 @default(^^1) = 2;", "E03005", "`=`"),
    ("a: u8 @until(^^this);", "E03005", "no count"),
    ("a: [u8; 2] @until(^^this);", "E03005", "no count"),
    ("a: u8 ^^@last;", "E03005", "checksum"),
    ("a: u16 @endian(^^1);", "E03005", "`big`"),
    ("a: u16le @endian(^^big);", "E03005", "little-endian"),
    ("a: uleb128 @endian(^^big);", "E03005", "no byte order"),
    ("a: cstr @endian(^^big);", "E03005", "@encoding"),
    ('a: u8 @encoding(^^"ascii");', "E03005", "`str`"),
    ('a: cstr @encoding(^^"klingon");', "E03005", "klingon"),
    ('a: cstr @encoding(^^"hex");', "E03005", "hex"),
    ('a: cstr @encoding(^^"utf-16");', "E03005", "utf-16le"),
    ("a: [u8] @codec(^^zlib);", "E03005", "quotes"),
    ("a: u8; b: u8; c: u32 = @crc32(^^@self[b..a]);", "E04002", ""),
    ("a: [u16; 2]; c: u32 = @crc32(^^a[0..1]);", "E04002", "@bytes"),
    ("a: u8 @unless(^^0);", "E03005", "`=`"),
    ("a: u8 = @present(^^1);", "E04003", "variable"),
    ("a: [s] = ^^[{}];", "E03001", "@default"),
    ("a: [s] @default([{a: [], ^^a: []}]);", "E02006", "twice"),
    ('a: [u8] @codec(^^"zlip");', "E04003", "zlib"),
    ('a: u16 = ^^@crc("crc16-modbuss", @self);', "E04003", "modbus"),
    ('a: [u8; 32] = ^^@hash("sha265", @self);', "E04003", "sha256"),
    ("a: u32 = @crc(^^image);", "E04003", "quotes"),
    ("a: u32 = ^^@crc();", "E04003", "name"),
    ("a: u32 = ^^@crc32();", "E04003", "range"),
    ("a: u32 = ^^@sizeof(a, b);", "E04003", "one argument"),
    ("a: u32 = @sizeof(^^3);", "E04003", "@count"),
    ("a: u32 = @offsetof(^^@self);", "E04003", "a field"),
    ("a: u32 = ^^@align_up(1);", "E04003", "two arguments"),
    ("a: u32 = ^^@min();", "E04003", "at least one"),
]

UNPLACED = [
    ("struct s { a: u8 = b; b: u8 = a; }", "E04004", ["a", "b"]),
    ("struct s { a: u8 = a + 1; }", "E04004", ["a"]),
    ("struct s { let a = b; let b = a; }", "E04004", ["a", "b"]),
    ("struct s { c: u32 = @crc32(@self[d..]); d: u32 = c; }", "E04004", ["c", "d"]),
    ("struct p { c: u32 = @crc32(@parent.d); } struct s { p: p; d: u32 = @crc32(p); }", "E04004", ["c", "d"]),
    ("struct s { a: [u8; @sizeof(a)]; }", "E04004", ["a"]),
    ("struct s { a: s; }", "E04004", ["s"]),
    ("struct s { a: [u8; n]; n: u8; }", "E0", ["n"]),
    ("struct s { a: u8 = 1 / 0; }", "E04001", []),
    ('struct s { a: [u8; 1] = @hex("xy"); }', "E03001", ["xy"]),
    ("struct s { a: u8 @default(256); }", "E03003", ["256"]),
    ('struct s { a: str(2) = "abc"; }', "E03002", ["2", "3"]),
    ("struct s { a: u8 @align(0); }", "E0", ["positive"]),
    ("struct s { a: u8 @at(-1); }", "E0", ["negative"]),
    ("struct s { a: u32 @size(2); }", "E03002", ["2", "4"]),
    ("struct s { a: [u8; 4] = @sha256(x)[30..34]; }", "E04002", ["32"]),
]


def refusal(source):
    with pytest.raises(binschema.SchemaError) as raised:
        binschema.loads(source)
    return raised.value


@pytest.mark.parametrize(
    ("marked", "code", "words"), FILES + [(f"struct s {{\n  {m} }}", code, words) for m, code, words in MEMBERS]
)
def test_error_points_at_its_cause(marked, code, words):
    before = marked.partition("^^")[0]
    error = refusal(marked.replace("^^", ""))
    assert error.code == code, error
    assert words in error.message
    assert (error.line, error.column) == (before.count("\n") + 1, len(before) - before.rfind("\n")), error


@pytest.mark.parametrize(("source", "code", "words"), UNPLACED)
def test_error_is_known_without_data(source, code, words):
    error = refusal(source)
    assert error.code.startswith(code), error
    assert error.line == 1
    assert all(word in error.message for word in words), error


@pytest.mark.parametrize(
    "source",
    [
        pytest.param("struct s { a: u8 = " + "(" * 50_000 + "1" + ")" * 50_000 + "; }", id="brackets"),
        pytest.param("struct s { a: u8 = " + "~" * 50_000 + "1; }", id="prefixes"),
        pytest.param("struct s { a: " + "[" * 50_000 + "u8" + "]" * 50_000 + "; }", id="arrays"),
        pytest.param("struct s { " + "if 1 { " * 50_000, id="blocks"),
        pytest.param("struct s { a: u8; b: u8 = a" + " + a" * 5_000 + "; }", id="sum"),
        pytest.param("struct s { a: u8 = 0x" + "f" * 50_000 + "; }", id="number"),
        pytest.param("".join(f"const C{n} = C{n + 1};" for n in range(500)), id="constants-declared-later"),
        pytest.param(
            "const C0 = ${X};" + "".join(f"const C{n + 1} = C{n} + C{n};" for n in range(60)),
            id="constants-that-double",
        ),
    ],
)
def test_excess_is_refused(source):
    assert refusal(source).code == "E04009"


def test_ambiguous_root_lists_the_candidates():
    schema = binschema.loads("struct first { a: u8; } struct second { b: u16; }")
    with pytest.raises(binschema.SchemaError, match=r"first.*second") as raised:
        schema.encode()
    assert raised.value.code == "E02007"
    assert schema["second"].encode() == bytes(2)


def test_an_unclosed_string_is_blamed_where_it_opens():
    with pytest.raises(binschema.SchemaError, match="no closing") as caught:
        binschema.loads('struct s {\n a: str(1) = "x;\n b: u8 = nothing;\n c: str(1) = "y";\n}')
    assert [(it.line, it.code) for it in (caught.value, *caught.value.errors)] == [(2, "E01005"), (3, "E02002")]


def test_a_missing_brace_is_named():
    with pytest.raises(binschema.SchemaError, match=r"2:1: expected the `}` of the block above, found `struct`"):
        binschema.loads("struct a { x: u8;\nstruct b { a: a; }")

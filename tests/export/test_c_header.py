"""The C header, as gcc sees it."""

import re
import shutil
import subprocess

import pytest

import binschema
from binschema.export.c_header import to_c
from binschema.model.lookup import members_of

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")

GCC = ["gcc", "-std=c11", "-Wall", "-Wextra", "-Werror", "-pedantic"]


@pytest.fixture
def run_c(tmp_path):
    """What some statements print, with `data` pointing at the bytes."""

    def run(schema, data, statements):
        (tmp_path / "schema.h").write_text(to_c(schema), "utf-8")
        (tmp_path / "main.c").write_text(
            '#include <stdio.h>\n#include <string.h>\n#include "schema.h"\n#include "schema.h"\n'
            "int main(void) { static unsigned char input[4096]; void *data = input;\n"
            f"if (!fread(data, 1, sizeof input, stdin)) return 1;\n{statements}\nreturn 0; }}\n"
        )
        subprocess.run([*GCC, "main.c", "-o", "main"], cwd=tmp_path, check=True)
        return subprocess.run([tmp_path / "main"], input=data, capture_output=True, check=True).stdout.decode()

    return run


def test_compiles_and_agrees_with_the_decoder(any_schema, samples):
    header = to_c(any_schema)
    subprocess.run([*GCC, "-fsyntax-only", "-x", "c", "-"], input=header.encode(), check=True)
    asserted = dict(re.findall(rf"offsetof\(struct {any_schema.root.name}, (\w+)\) == (\d+)", header))
    if asserted:
        entries = any_schema.trace(samples[0].data, **samples[0].inputs).entries
        found = {entry.path: str(entry.offset) for entry in entries if entry.path in asserted}
        # Where branches share a name, the header has the first branch's field, and the sample may have another's.
        declared = [member.name for member in members_of(any_schema.root.type.members)]
        found = {name: offset for name, offset in found.items() if declared.count(name) < 2}
        assert found == {name: asserted[name] for name in found}


def test_reads_what_we_encoded(load, run_c):
    schema = load("header")
    values = {"target": "RISCV32", "flags": {"load_to_ram": True, "slot": 9}}
    data = schema.encode(values, env={"MAJOR": 2, "NAME": "boot"}, sections={"image": b"abc"})
    statements = r"""const struct header *h = data;
        printf("%zu %d %x %s %d ", sizeof *h, memcmp(h->magic, HEADER_MAGIC, 4), h->version, h->name,
               h->target == TARGET_RISCV32 && h->header_size == HEADER_HEADER_SIZE);
        printf("%u %u %u %c", (h->flags & BOOT_FLAGS_SLOT_MASK) >> BOOT_FLAGS_SLOT_SHIFT,
               h->flags & BOOT_FLAGS_TRIAL_MASK, h->image_size, h->image[2]);"""
    assert run_c(schema, data, statements) == "128 0 2000000 boot 1 9 0 3 c"


def test_gaps_overlaps_and_odd_widths(load, run_c):
    schema = load("overlaps")["Frame"]
    values = {"whole": 0x11223344, "odd": -2, "mode": "RUN", "halves": {"high": 7}, "speed": 150}
    data = schema.encode({**values, "grid": [[1, 2], [3, 4]], "body": b"xy"})
    statements = r"""const struct Frame *f = data;
        printf("%zu %d %x %x %x %d ", sizeof *f, f->header.length, f->whole, f->middle, f->odd[2], f->grid[1][0]);
        printf("%d %u ", (f->bits_11 & FRAME_MODE_MASK) >> FRAME_MODE_SHIFT == MODE_RUN,
               (f->bits_11 & FRAME_HALVES_HIGH_MASK) >> FRAME_HALVES_HIGH_SHIFT);
        printf("%d %c", input[FRAME_SPEED_OFFSET], input[FRAME_BODY_OFFSET]);"""
    assert run_c(schema, data, statements) == "22 2 11223344 2233 fe 3 1 7 150 x"
    assert "i24; big-endian" in to_c(schema)


def test_keywords_and_comment_marks_are_harmless(load, run_c):
    schema = load("awkward")
    data = schema.encode({"class": 1, "class_": 2, "STATIC__MAGIC": 3, "long": "WIDE"})
    statements = r"""const struct static_ *s = data;
        printf("%d %d %d %d ", s->class__2, s->class_, s->STATIC__MAGIC, s->long_ == UNION__WIDE);
        printf("%d %d %lld %zu", memcmp(s->magic, STATIC__MAGIC_2, 5), int_, LEAST, sizeof WORDS);"""
    assert run_c(schema, data, statements) == "1 2 3 1 0 3 -9223372036854775808 14"


def test_a_changed_struct_stops_the_build():
    header = to_c(binschema.loads("struct h { a: u8; b: u16; }")).replace("uint16_t b;", "uint32_t b;")
    built = subprocess.run([*GCC, "-fsyntax-only", "-x", "c", "-"], input=header, capture_output=True, text=True)
    assert built.returncode and "size of h.b" in built.stderr


def test_byte_order_is_stated(load):
    assert "Numbers: big-endian" in to_c(load("uimage"))
    assert "Numbers: little-endian" in to_c(load("header"))


def test_several_roots_and_a_struct_with_no_prefix(run_c):
    schema = binschema.loads("struct a { t: cstr; } struct b { n: u8; x: [u16; n]; } struct c { y: [b; 2]; }")
    statements = r'const struct b *b = data; printf("%zu %d", sizeof *b, b->x[1]);'
    assert run_c(schema, schema["b"].encode({"x": [5, 6]}), statements) == "1 6"
    assert "struct a;" in to_c(schema)


def test_a_mask_is_as_wide_as_its_word(run_c):
    schema = binschema.loads("bits wide: u64 { low: 1; _: 63; } struct s { word: wide; }")
    statements = r'const struct s *s = data; printf("%llx", (unsigned long long)(s->word & ~WIDE_LOW_MASK));'
    assert run_c(schema, b"\xff" * 8, statements) == "fffffffffffffffe"


def test_a_struct_called_main_with_a_short_constant_and_a_default(run_c):
    schema = binschema.loads('struct main { tag: [u8; 4] = @bytes("ab"); level: i8 @default(-3); }')
    statements = r"""const struct main *m = data;
        printf("%d %d", memcmp(m->tag, MAIN_TAG, sizeof m->tag), m->level == MAIN_LEVEL_DEFAULT);"""
    assert run_c(schema, schema.encode(), statements) == "0 1"


def test_virtual_constants_and_the_documentation_of_enum_values(run_c):
    text = "enum Op:\n  READ = 1  -- Fetch */ it.\nbits Word:\n  let top = 7\n  0 [+8] Op op\n"
    schema = binschema.loads(text + "struct Top:\n  let base = 0x120\n  0 [+1] Word word\n", "emboss")
    assert run_c(schema, b"\1", 'printf("%d %d %d", TOP_BASE, WORD_TOP, OP_READ);') == "288 7 1"
    assert "/* Fetch * / it. */" in to_c(schema)


def test_a_normand_text_has_its_items_as_members(run_c):
    schema = binschema.loads('!le "HD" [end : 16] 01 02 <end>', "normand")
    statements = 'const struct main *m = data; printf("%zu %c %d", sizeof *m, m->item_0[1], m->item_2);'
    assert run_c(schema, schema.encode(), statements) == "6 D 6"


def test_text_constants_are_as_their_fields_store_them(run_c):
    schema = binschema.loads(
        """struct s {
            wide: str(8) @encoding("utf-16le") = "é!"; latin: str(4) @encoding("latin-1") = "é";
            slot: str @size(6) @default("ab"); last: cstr @encoding("utf-16be") = "é";
        }"""
    )
    statements = r"""const struct s *s = data;
        printf("%d %d %d %d ", memcmp(s->wide, S_WIDE, 8), memcmp(s->latin, S_LATIN, 4),
               memcmp(s->slot, S_SLOT_DEFAULT, 6), memcmp(input + 18, S_LAST, sizeof S_LAST));
        printf("%zu %zu %zu %zu", sizeof S_WIDE, sizeof S_LATIN, sizeof S_SLOT_DEFAULT, sizeof S_LAST);"""
    assert run_c(schema, schema.encode(), statements) == "0 0 0 0 9 5 7 4"


def test_a_float_constant_equals_its_member(run_c):
    schema = binschema.loads(
        "struct s { a: f32 = 0.1; b: f64 = 0.1; c: f16 = 0.1; d: [f32; 2] = [0.3, 16777217]; e: f32 = 2; }"
    )
    statements = r"""const struct s *s = data; const double d[] = S_D;
        printf("%d%d%d%d%d%d", s->a == S_A, s->b == S_B, s->c == S_C, s->d[0] == d[0], s->d[1] == d[1], s->e == S_E);"""
    assert run_c(schema, schema.encode(), statements) == "111111"
    assert "#define S_A (0.1f)" in to_c(schema)


def test_headers_that_share_an_import_are_included_together(tmp_path):
    (tmp_path / "common.emb").write_text(
        "enum Kind:\n  ON = 1\nbits Flags:\n  0 [+8] UInt all\nstruct Head:\n  0 [+1] Kind kind\n  1 [+1] Flags flags\n"
    )
    for name in ("One", "Two"):
        (tmp_path / f"{name}.emb").write_text(f'import "common.emb" as c\nstruct {name}:\n  0 [+2] c.Head head\n')
    headers = [to_c(binschema.load(tmp_path / f"{name}.emb")) for name in ("One", "Two", "common")]
    use = "int on(struct One *a, struct Two *b) { a->head = b->head; return a->head.kind == KIND_ON; }\n"
    subprocess.run([*GCC, "-fsyntax-only", "-x", "c", "-"], input="".join([*headers, use]), text=True, check=True)


def test_different_structs_of_one_name_still_clash():
    headers = [to_c(binschema.loads(f"struct {name} {{ h: h; }} struct h {{ {name}: u8; }}")) for name in "ab"]
    built = subprocess.run([*GCC, "-fsyntax-only", "-xc", "-"], input="".join(headers), capture_output=True, text=True)
    assert "redefinition" in built.stderr

"""What a C programmer sees: reasons and places, the macros that supply things, and how encoding refuses."""

import hashlib
import zlib

import binschema

OK, TRUNCATED, MISMATCH, CONSTRAINT, BAD_LENGTH, OUT_OF_RANGE, UNDEFINED, TOO_LARGE = range(8)
NO_ROOM, OVERLAP, NOT_SUPPLIED = range(8, 11)


def test_a_failure_has_its_reason_field_and_offset(run_c):
    schema = binschema.loads(
        """struct item { n: u8 @requires(this != 9); data: [u8; n - 1]; sum: u8 = @sum8(data); }
        struct main { magic: u16 = 7; items: [item; 2]; let ratio = 6 / items[1].sum; }"""
    )
    statements = """const size_t at[] = {0, 5, 5, 6, 7}; const uint8_t to[] = {8, 9, 0, 4, 0};
        show(f_verify(data, size, &error)); show(f_verify(data, 6, &error)); show(f_verify(NULL, 0, &error));
        for (size_t i = 0; i < 5; i++) {
            memcpy(out, data, size); out[at[i]] = to[i]; out[8] = 0;
            show(f_verify(out, i == 1 ? 20 : size, &error));
        }
        if (sizeof size > 4) show(f_verify(data, SIZE_MAX, &error)); else printf("7 main@0");"""
    assert run_c(schema, statements, schema.encode({"items": [{"data": b"\1"}, {"data": b"\3"}]})) == (
        f"0 -@0 {TRUNCATED} item.data@6 {TRUNCATED} magic@0 {MISMATCH} magic@0 {CONSTRAINT} item.n@5 "
        f"{BAD_LENGTH} item.data@6 {MISMATCH} item.sum@7 {UNDEFINED} ratio@8 {TOO_LARGE} main@0"
    )


def test_elements_that_take_no_bytes_cannot_stall_it(run_c):
    schema = "struct nothing { } struct main { n: u32; items: [nothing; n]; }"
    assert run_c(schema, "show(f_verify(data, size, &error));", b"\xff" * 4) == f"{TOO_LARGE} items@4"


SIGNED = """extern sign;
struct main {
    version: u8 = ${VERSION:-3}; name: str(4) = ${NAME:-"x"}; image_crc: u32 = @crc32(image);
    body: [u8; 2]; md5: [u8; 2] = @md5(body)[0..2]; tag: [u8; 1] = @sign(@self[..tag]);
}"""
MD5 = "".join(f"\\{byte:o}" for byte in hashlib.md5(b"hi").digest()[:2])
HOOKS = (
    f'#define MD5_OF_HI "{MD5}"'
    + """
#define F_VAR_VERSION 5
#define F_VAR_NAME "ab"
#define F_SECTION_IMAGE_DATA "firmware"
#define F_SECTION_IMAGE_SIZE 8
#define F_MD5_STATE int
#define F_MD5_INIT(state) (void)(*(state) = 0)
#define F_MD5_UPDATE(state, data, size) (void)(*(state) += memcmp(data, "hi", size))
#define F_MD5_FINAL(state, digest) memcpy(digest, *(state) ? "--" : MD5_OF_HI, 2)
static int signings;
static void add(uint8_t *sum, const uint8_t *data, size_t size) { while (size--) *sum = (uint8_t)(*sum + *data++); }
#define F_SIGN_STATE uint8_t
#define F_SIGN_INIT(state) (void)(*(state) = 0)
#define F_SIGN_UPDATE(state, data, size) add(state, data, size)
#define F_SIGN_VERIFY(state, data, size) ((size) == 1 && (data)[0] == *(state))
#define F_SIGN_SIGN(state, data, size) (signings++, (data)[0] = *(state), true)
"""
)


def signed_image():
    schema = binschema.loads(SIGNED, functions={"sign": lambda data: bytes([sum(data) % 256])})
    return schema.encode({"body": b"hi"}, env={"VERSION": 5, "NAME": "ab"}, sections={"image": b"firmware"})


def test_what_is_not_supplied_is_skipped_and_counted(run_c):
    statements = """show(f_decode(data, size, &v, &error)); printf("%zu %s ", error.skipped, error.first_skipped);
        encode(); printf("%zu ", error.skipped); v.md5.data = NULL; encode();"""
    data = signed_image()
    assert run_c(SIGNED, statements, data) == f"0 -@0 5 version {data.hex()} 5 {NOT_SUPPLIED} md5@11"
    strict = run_c(SIGNED, "show(f_verify(data, size, &error));", data, "#define F_NO_SKIPPING")
    assert strict == f"{NOT_SUPPLIED} version@0"


def test_what_is_supplied_is_checked_and_written(run_c):
    statements = """v.body.data = (const uint8_t *)"hi"; v.body.size = 2;
        encode(); printf("%zu %d ", error.skipped, signings);
        const size_t at[] = {0, 2, 5, 11, 13};
        for (size_t i = 0; i < 5; i++) { data[at[i]] ^= 1; show(f_verify(data, size, &error)); data[at[i]] ^= 1; }"""
    data, failures = signed_image(), ("version@0", "name@1", "image_crc@5", "md5@11", "tag@13")
    assert run_c(SIGNED, statements, data, HOOKS) == f"{data.hex()} 0 1 " + " ".join(f"2 {it}" for it in failures)


def test_a_hardware_crc_replaces_the_built_in_one(run_c):
    unit = f"""static size_t fed;
        #define F_CRC32_STATE char
        #define F_CRC32_INIT(state) (void)(state)
        #define F_CRC32_UPDATE(state, data, size) (void)((void)(data), fed += (size))
        #define F_CRC32_FINAL(state) {zlib.crc32(b"abc")}u"""
    data = b"xyz" + zlib.crc32(b"abc").to_bytes(4, "little")
    statements = 'show(f_verify(data, size, &error)); printf("%zu", fed);'
    assert run_c("struct s { a: [u8; 3]; crc: u32 = @crc32(a); }", statements, data, unit) == "0 -@0 3"


def test_encoding_refuses_what_would_not_read_back(run_c):
    schema = """bits b: u8 { low: 3; } struct main {
        a: u24; b: b; half: f16; n: u8; words: [u8; n * 2]; same: [u8; n]; name: str(2); ended: cstr;
        list: [u16] @until(this == 0);
    }"""
    changes = {
        "v.a = 1 << 24": f"{OUT_OF_RANGE} a@0",
        "v.b.low = 8": f"{OUT_OF_RANGE} b.low@3",
        "v.half = 65520": f"{OUT_OF_RANGE} half@4",
        "v.words.size = 3": f"{BAD_LENGTH} words@10",
        "v.words.size = 512": f"{OUT_OF_RANGE} words@519",
        "v.same.size = 2": f"{BAD_LENGTH} words@9",
        'v.name.data = (const uint8_t *)"abc", v.name.size = 3': f"{BAD_LENGTH} name@13",
        "v.name.data = data, v.name.size = 1": f"{OUT_OF_RANGE} name@11",
        "v.ended.data = data, v.ended.size = 1": f"{OUT_OF_RANGE} ended@12",
        "v.list.count = 1": f"{CONSTRAINT} list@15",
        "v.list.count = 3": f"{CONSTRAINT} list@17",
        "v.same.data = out + 4000": f"{OVERLAP} same@9",
        "v.half = 65519": "00000000ff7b0100000000000001000000",
    }
    statements = """static const uint16_t list[] = {1, 0, 0};
        v.words.data = v.same.data = data; v.words.size = 2; v.same.size = 1; v.list.items = list; v.list.count = 2;
        const f_t valid = v;"""
    statements += "".join(f"v = valid; {change}; encode();" for change in changes)
    assert run_c(schema, statements) == " ".join(changes.values())


def test_elements_that_disagree_on_an_outer_length_are_refused(run_c):
    schema = "struct row { cells: [u8; @parent.n]; } struct main { n: u8; rows: [row; 3]; }"
    statements = """f_row_t rows[] = {{{data, 1}}, {{data, 3}}, {{data, 2}}};
        v.rows.items = rows; v.rows.count = 3; encode(); rows[0].cells.size = rows[1].cells.size = 2; encode();"""
    assert run_c(schema, statements) == f"{BAD_LENGTH} row.cells@2 02000000000000"


def test_a_decoded_struct_is_changed_and_encoded_elsewhere(run_c):
    schema = binschema.load("esp32")
    data = schema.encode({"segments": [{"data": b"abcd"}, {"data": b"12345678"}]})
    statements = """f_segment_t segments[2]; size_t count = 0;
        f_decode(data, size, &v, NULL);
        show(f_encode(&v, data, sizeof data, NULL, &error));
        for (f_segments_t rest = v.segments; f_segments_next(&rest, &segments[count]);) count++;
        segments[1].data.size = 4; v.segments.items = segments; v.entry_addr = 9; encode();"""
    expected = schema.encode({"entry_addr": 9, "segments": [{"data": b"abcd"}, {"data": b"1234"}]})
    assert run_c(schema, statements, data) == f"{OVERLAP} spi_pin_drv@9 {expected.hex()}"


def test_overlapping_fields_agree_or_are_zero(run_c):
    text = '[$default byte_order: "BigEndian"]\nstruct Top:\n  0 [+2] UInt word\n  1 [+1] bits:\n    0 [+4] UInt low\n'
    statements = "v.word = 0x1234; encode(); v.low = 4; encode(); v.low = 5; encode(); v.word = 0; encode();"
    assert run_c(binschema.loads(text, "emboss"), statements) == f"1234 1234 {OVERLAP} word@0 0005"


def test_the_roots_parameters_follow_the_error(run_c):
    schema = binschema.loads("struct Top(size: UInt:4):\n  0 [+size] UInt:8[] data\n", "emboss")
    statements = """show(f_verify(data, size, &error, 16)); show(f_verify(data, size, &error, 3));
        show(f_decode(data, size, &v, &error, 1)); encode();"""
    assert run_c(schema, statements, b"ab") == f"{OUT_OF_RANGE} size@0 {TRUNCATED} data@0 0 -@0 61"


def test_the_schemas_text_stays_text(run_c):
    schema = '/// */ @OK ??/\nstruct main { /// /* @fail\n a: str(9) = "@OK\\")(??/"; assert a != "*/"; }'
    assert run_c(schema, "encode();") == b'@OK")(??/'.hex()


def test_a_layout_cannot_do_without_its_variable(run_c):
    schema, statements = "struct s { a: [u8; ${N}]; b: u8; }", "show(f_decode(data, size, &v, &error)); encode();"
    assert run_c(schema, statements, b"xyz") == f"{NOT_SUPPLIED} a@0 {NOT_SUPPLIED} a@0"
    assert run_c(schema, statements, b"xyz", "#define F_VAR_N 2") == "0 -@0 78797a"


def test_a_checksum_does_not_overwrite_a_placed_member(run_c):
    schema = "struct s { at: u8; sum: u8 = @sum8(@self.at); far: u8 @at(at); }"
    assert (
        run_c(schema, "v.at = 1; encode(); v.far = 1; encode(); v.at = 0; encode();") == f"{OVERLAP} far@1 0101 020201"
    )


def test_a_check_is_skipped_only_if_it_reaches_what_is_missing(run_c):
    schema = "struct s { n: u8; assert n < (@present(${A}) ? ${A} : 9); assert n == 1 || n < ${B}; }"
    statements = 'for (data[0] = 1; data[0] < 10; data[0] *= 3) printf("%d", f_verify(data, 1, &error));'
    assert run_c(schema, statements, b"", "#define F_NO_SKIPPING") == f"{OK}{NOT_SUPPLIED}{CONSTRAINT}"

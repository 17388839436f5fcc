"""Edges that random data seldom reaches, where C must refuse or write what Python does."""

import binschema

OK, CONSTRAINT, OUT_OF_RANGE, TOO_LARGE, NOT_SUPPLIED = 0, 3, 5, 7, 10


def verdicts(run_c, schema, *inputs, before=""):
    """The result of verifying each of some inputs of one size."""
    size = len(inputs[0])
    statements = f'for (size_t i = 0; i < size; i += {size}) printf("%d ", f_verify(data + i, {size}, &error));'
    return list(map(int, run_c(schema, statements, b"".join(inputs), before).split()))


def test_a_digit_after_the_last_is_refused_unless_it_is_the_fill(run_c):
    schema = binschema.loads("struct s { a: octal(2) @size(3); b: hex(1) @size(2) @fill(0x41); }")
    inputs = b"17\x001A", b"1781 ", b"1711A", b"17 1b"
    assert [schema.verify(data).ok for data in inputs] == [True, True, False, False]
    assert verdicts(run_c, schema, *inputs) == [OK, OK, OUT_OF_RANGE, OUT_OF_RANGE]


def test_a_require_is_never_skipped(run_c):
    schema = "struct s { n: u8; require n < ${MOST}; }"
    assert verdicts(run_c, schema, b"\1") == [NOT_SUPPLIED]
    assert verdicts(run_c, schema, b"\1", b"\2", before="#define F_VAR_MOST 2") == [OK, CONSTRAINT]


def test_contains(run_c):
    schema = binschema.loads("struct s { text: str(4); part: str(2); assert @contains(text, part); }")
    inputs = b"abcdab", b"abcdcd", b"\0\0\0\0\0\0", b"abcdda", b"a\0bcbc", b"\0\0\0\0a\0"
    assert [schema.verify(data).ok for data in inputs] == [True] * 3 + [False] * 3
    assert verdicts(run_c, schema, *inputs) == [OK] * 3 + [CONSTRAINT] * 3


def test_rounding_an_integer_does_not_decide_a_comparison(run_c):
    inputs = [((1 << 53) + more).to_bytes(8, "little") for more in (0, 1, 2)]
    schema = "struct s { n: u64; assert n <= 9007199254740992.0; }"
    assert verdicts(run_c, schema, *inputs) == [OK, TOO_LARGE, CONSTRAINT]


def test_omitted_values_are_written_as_in_python(run_c):
    schema = binschema.loads(
        """bits word: u8 { level: 4 @bias(-3); }
        struct cell { kind: u8 @default(7); celsius: u8 @scale(0.5) @bias(-40); }
        struct main {
            year: u8 @bias(2000); word: word; pair: [u8; 2] @scale(0.1) @bias(-1); cells: [cell; 2];
            n: u8 @default(2); many: [u8; n] @bias(-5); at: u8 @bias(-1); far: u8 @at(at);
            other_at: u8 @bias(2); other: u8 @at(other_at);
        }"""
    )
    assert run_c(schema, "encode();") == schema.encode({}).hex()


def test_a_field_may_repeat_one_that_is_placed_over_it(run_c):
    schema = "struct s { early: u8 @at(1); a: u8; again: u8 = early & 15; ahead: u8 = late; late: u8 @at(3); }"
    assert run_c(schema, "v.early = 2; v.late = 5; encode();") == "00020505"

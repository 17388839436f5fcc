"""Under the sanitizers, C gives Python's verdicts, values and bytes, on valid data and on damaged copies."""

from collections import Counter
from random import Random

import pytest

from binschema.testing.sampling import random_roundtrips
from fuzz.c import arithmetic
from fuzz.c.agreement import Comparison
from fuzz.c.campaign import differences, drawn_codecs
from fuzz.c.program import Program

pytestmark = pytest.mark.filterwarnings("ignore::binschema.SchemaWarning")


def compare_on_samples(program, samples, copies):
    for codec in program.codecs:
        counts = Counter()
        for sample in random_roundtrips(codec.schema, samples):
            assert sample.ok, sample.message
            Comparison(program, codec, counts).on_sample(sample.data, Random(sample.data), copies)
        assert counts["accepted"] and counts["rejected"] and counts["encoded from the decoded values"], codec.prefix


def test_shipped_schemas(shipped, tmp_path, need):
    need("gcc")
    with Program(shipped, tmp_path) as program:
        compare_on_samples(program, 6, 20)
        # Random images hold signatures, which neither side can make anew.
        codec, counts = next(it for it in shipped if it.prefix == "mcuboot"), Counter()
        protected = [{"tlvs": [{"type": "SEC_CNT", "value": b"\1\0\0\0"}]}]
        tlvs = [{"type": "SHA256"}, {"type": "KEYHASH", "value": b"key"}, {"type": "SHA384"}]
        values = {"body": b"code" * 50, "protected": protected, "tlvs": tlvs}
        Comparison(program, codec, counts).on_valid(codec.schema.encode(values), values)
        assert counts["encoded from the given values"]


def test_each_feature(features, tmp_path, need):
    need("gcc")
    with Program(features, tmp_path) as program:
        compare_on_samples(program, 8, 12)


def test_drawn_schemas(tmp_path, need):
    need("gcc")
    counts = Counter()
    assert not list(differences(drawn_codecs(20, counts), tmp_path, counts, 15))
    assert counts["encoded from the given values"] >= 12, counts


def test_arithmetic_on_extreme_values(tmp_path, need):
    need("clang")
    counts, compiler = Counter(), ("clang", "-std=c99", "-fsanitize=undefined", "-fno-sanitize-recover=all")
    assert not list(arithmetic.differences(0, 80, tmp_path, counts, compiler))
    assert counts["accepted"] > 8 * counts["beyond 64 bits"] > 0


def test_big_endian_with_32_bit_sizes(shipped, features, tmp_path, need):
    need("powerpc-linux-gnu-gcc", "qemu-ppc")
    wanted = ("mcuboot", "uimage", "case_numbers", "case_checksums", "case_windows")
    codecs = [codec for codec in shipped + features if codec.prefix in wanted]
    with Program(codecs, tmp_path, ["powerpc-linux-gnu-gcc", "-std=c99", "-static"], ["qemu-ppc"]) as program:
        compare_on_samples(program, 4, 15)
        huge = bytearray(codecs[0].schema.encode({"data": b"abc"}))
        huge[12:16] = b"\xff\xff\xff\xf0"
        assert program.decode(codecs[0], bytes(huge), {})["field"] == "data"

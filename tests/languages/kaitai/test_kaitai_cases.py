"""The golden cases in `cases/` and the schemas in `refused.txt`, here and in Kaitai Struct's own compiler."""

import shutil
from pathlib import Path
from random import Random

import pytest
import yaml

import binschema
from fuzz.kaitai import compiler, properties, schemas
from tests.support import golden

CASES = list(golden.cases(Path(__file__).with_name("cases")))
REFUSED = [
    tuple((block if block.startswith("meta") else f"meta: {{id: t}}\n{block}").strip().split("\n=> "))
    for block in Path(__file__).with_name("refused.txt").read_text("utf-8").split("\n\n")[1:]
]
needs_compiler = pytest.mark.skipif(not shutil.which("npm"), reason="npm is not installed")


@pytest.mark.filterwarnings("ignore::binschema.SchemaWarning")
@pytest.mark.parametrize(("source", "case"), CASES)
def test_case(source, case):
    golden.check(source, case, "kaitai")


@pytest.mark.parametrize(("source", "expected"), REFUSED)
def test_refusal(source, expected):
    place, _, words = expected.partition(" ")
    with pytest.raises(binschema.SchemaError) as raised:
        binschema.loads(source, language="kaitai")
    assert f":{place}: " in str(raised.value) and words in str(raised.value), raised.value


@needs_compiler
def test_the_compiler_refuses_the_same():
    parsers = compiler.parsers([yaml.safe_load(source) for source, _ in REFUSED])
    assert [source for (source, _), parser in zip(REFUSED, parsers, strict=True) if parser] == []


@needs_compiler
@pytest.mark.filterwarnings("ignore::binschema.SchemaWarning")
def test_the_compilers_parsers_read_the_same():
    sources = list(dict.fromkeys(it.values[0] for it in CASES))
    parsers = dict(zip(sources, compiler.parsers([yaml.safe_load(source) for source in sources]), strict=True))
    for source, case in (it.values for it in CASES):
        data = bytes.fromhex(case.get("hex") or case["data"])
        if "failed" in case or "error" in case:
            with pytest.raises(Exception, match=r"validation|requested|reached|[Ee]ndian"):
                parsers[source].from_bytes(data)
        else:
            expected = compiler.tree_of(parsers[source].from_bytes(data))
            schema = binschema.loads(source, language="kaitai")
            properties.require_part(expected, schema.decode(data), ())
            properties.require_part(expected, schema.view(data), ())


@needs_compiler
def test_random_schemas_against_the_compiler():
    descriptions = [schemas.description(Random(seed)) for seed in range(30)]
    pairs = zip(descriptions, compiler.parsers(descriptions), strict=True)
    assert sum(properties.check(*pair, Random(1)) for pair in pairs) > 100

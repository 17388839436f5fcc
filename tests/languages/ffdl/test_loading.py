"""What a description gets from its caller, and what it gives besides a tree."""

import pickle

import pytest

import binschema
from binschema.export.markdown import to_markdown


def test_import_looks_in_the_import_folders(tmp_path):
    (tmp_path / "sizes.ffdl").write_text("export n; n = 2;")
    schema = binschema.loads("import sizes; [sizes.n]<byte; :data>", "ffdl", import_dirs=[tmp_path])
    assert schema.decode(b"abc") == {"data": b"ab"}


def test_the_callers_functions_can_be_called():
    text = '[2]<byte; :x>(apply="n = decode(x)") [n]<byte; :rest>'
    schema = binschema.loads(text, "ffdl", functions={"decode": sum})
    assert schema.decode(b"\0\1ab")["rest"] == b"a"


def test_comments_and_unknown_labels_are_documentation():
    schema = binschema.loads('# A ruler.\n[1]<uint8; :n>(name="length"; unit=mm; approximate)', "ffdl")
    assert schema.module.doc == "A ruler."
    assert all(word in to_markdown(schema) for word in ("length", "unit=mm", "approximate"))


def test_raise_stops_even_without_verifying():
    schema = binschema.loads('[1]<uint8; =0; :v> assert v == 0; if (v == 2) { raise "two"; }', "ffdl")
    assert schema.decode(b"\1", verify=False) == {"v": 1}
    with pytest.raises(binschema.DecodeError, match="two"):
        schema.decode(b"\2", verify=False)


def test_an_open_count_ends_at_an_assertion_even_without_verifying():
    schema = binschema.loads("[*]<int8; =1; :ones> [*]<byte; :rest>", "ffdl")
    assert schema.decode(b"\1\1\2", verify=False) == {"ones": [1, 1], "rest": b"\2"}


def test_runs_share_no_variables_and_a_schema_pickles():
    text = 'seen = []; [+]<string; :w>(re_pattern="[a-z]+") seen.append(w); assert len(seen) == 1;'
    schema = pickle.loads(pickle.dumps(binschema.loads(text, "ffdl")))
    assert schema.decode(b"a b ") == schema.decode(b"a b ") == {"w": ["a", "b"]}

import pytest

import binschema
from binschema.base.source import Source
from binschema.formats.values.value_files import read

SCHEMA = binschema.loads("struct s {}")


@pytest.mark.parametrize(
    ("notation", "text"),
    [
        ("yaml", "a:~1\n"),
        ("yaml", "a:~1\nb: 2\n"),
        ("yaml", "a: 1\nb:~2\nc: 3\n"),
        ("yaml", "a:\n~ b: 1\n"),
        ("yaml", "a:\n  b: 1\n~ c: 2\n"),
        ("yaml", "a:\n  b:~1\n"),
        ("yaml", "a:\n  -~1\n  - 2\n"),
        ("yaml", "t: é\na~: 1\n"),
        ("json", '{"a":~1}'),
        ("toml", "a~= 1"),
        ("toml", "a =~1"),
    ],
)
def test_it_is_named_at_its_place(notation, text):
    with pytest.raises(binschema.EncodeError, match=r"U\+00A0, a non-breaking space") as caught:
        read(Source(text.replace("~", "\xa0")), notation, SCHEMA)
    assert caught.value.span.start == text.index("~")


def test_it_may_stand_in_text():
    text = 'a: 10\xa0kg\nb: "\xa0"\nc:\n  - 5\xa0m # d:\xa0\n'
    assert read(Source(text), "yaml", SCHEMA) == {"a": "10\xa0kg", "b": "\xa0", "c": ["5\xa0m"]}


def test_it_is_not_blamed_for_another_mistake():
    with pytest.raises(binschema.EncodeError, match="not valid JSON"):
        read(Source('{"a": "x:\xa0y" "b": 1}'), "json", SCHEMA)

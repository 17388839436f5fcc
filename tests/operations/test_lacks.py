import binschema


def test_lacks_names_missing_arguments_when_args_is_passed():
    schema = binschema.loads("struct Frame(n: UInt:8):\n  0 [+n] UInt:8[] body\n", language="emboss")
    assert schema.lacks() == ()
    assert schema.lacks(args={}) == ("argument n",)
    assert schema.lacks(args={"n": 0}) == ()

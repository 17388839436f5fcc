"""`binschema schemas NAME`."""

from binschema.loader import shipped


def test_prints_the_source(cli):
    assert cli("schemas bundle").out == shipped()["bundle"].read_text()


def test_a_misspelt_name_gets_a_suggestion(cli):
    assert "`bundle`" in cli("schemas bundel", status=2).err

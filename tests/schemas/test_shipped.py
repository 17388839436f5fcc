"""What all the firmware schemas have in common."""

import warnings
from pathlib import Path

import pytest

import binschema
from binschema.base.node import walk
from binschema.loader import shipped
from binschema.model.members import Field

NAMES = [name for name, path in shipped().items() if str(path).endswith(".dbn") and name != "header"]


@pytest.mark.parametrize("name", NAMES)
def test_loads_without_warnings_and_documents_every_field(name):
    with warnings.catch_warnings(action="error"):
        schema = binschema.load(name)
    assert schema.root.doc
    members = [node for each in schema.module.definitions.values() for node in walk(each)]
    fields = [member for member in members if isinstance(member, Field) and member.name]
    assert fields and [field.name for field in fields if not field.doc] == []


def test_the_manual_lists_every_schema():
    manual = (Path(__file__).parents[2] / "docs" / "schemas.md").read_text()
    assert [name for name in shipped() if f"`{name}`" not in manual] == []

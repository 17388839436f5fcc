import pytest

import binschema
from binschema.base.paths import first_cycle


@pytest.mark.parametrize("indent", [None, 2])
def test_to_json_names_the_value_that_contains_itself(indent):
    tree = {"size": 1, "items": [{}, {}]}
    tree["items"][1]["back"] = tree["items"]
    with pytest.raises(binschema.EncodeError, match="contains itself") as caught:
        binschema.to_json(tree, indent=indent)
    assert caught.value.path == "items[1].back"


def test_a_shared_value_is_no_cycle():
    shared = [1]
    assert first_cycle({"a": shared, "b": [shared, shared]}) is None

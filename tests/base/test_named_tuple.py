"""The public classes that are named tuples keep the standard ones' interface."""

import copy
import pickle

from binschema import Limits


def test_limits_have_the_methods_of_a_named_tuple():
    limits = Limits(turns=7)
    assert limits._asdict() == Limits._field_defaults | {"turns": 7}
    assert Limits._make(limits) == pickle.loads(pickle.dumps(limits)) == limits
    assert copy.replace(Limits(), turns=7) == Limits()._replace(turns=7) == limits

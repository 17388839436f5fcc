"""Another name for `binschema.testing.sampling`."""

from binschema.testing.sampling import random_roundtrips

__all__ = ["random_roundtrips"]

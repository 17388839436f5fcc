"""`make bench`: binschema and its peers on the same data, in one run. `docs/performance.md` has the method."""

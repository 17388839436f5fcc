"""Values and bytes shown to people: trees, hex dumps, byte maps, diffs and the inspector's page."""

"""Values and bytes shown to people: trees, hex dumps and byte maps."""

"""Import paths of an earlier layout, kept for the programs that use them."""

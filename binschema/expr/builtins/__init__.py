"""Python's pure functions and methods, for the languages whose expressions follow Python."""

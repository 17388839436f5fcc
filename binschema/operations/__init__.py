"""The work behind each method of `Schema`: preparing inputs, and running the generated code."""

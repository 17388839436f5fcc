"""The helpers and the state that generated code uses as it runs."""

"""The model as C source."""

"""The model as Python functions: a decoder and a generator that mirror each other."""

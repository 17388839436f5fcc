"""Holds the generated C to the Python implementation.

`driver` writes a C program around any number of codecs, `program` builds it and talks to it, and `agreement` compares
its answers with Python's. `campaign` does that for a while, and runs libFuzzer on the decoders.
"""

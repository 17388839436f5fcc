"""Decoding a stream of frames as its bytes arrive. `reader.py` is the entry."""

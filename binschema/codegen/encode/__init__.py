"""The generator. It mirrors `decode`, file for file.

Each definition becomes `value, p = encode(cx, out, p, at, given, ...)`, where `at` is its place in the tree.
Each `write` function here writes the lines that store the variable `given`, which is None if it was omitted,
leave the value as it would be decoded in the variable `target`, and move `p` past it.
"""

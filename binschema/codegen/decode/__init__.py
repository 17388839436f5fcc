"""The decoder. `encode` mirrors it, file for file.

Each definition becomes `value, p = decode(cx, data, p, end, ...)`, where `end` is the end of the window. Each
`read` function here writes the lines that leave one type's value in the variable `target`, and move the
position past it.
"""

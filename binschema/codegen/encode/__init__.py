"""The generator: the model and its plan as Python functions. It mirrors `decode`, file for file.

Each definition becomes `encode(cx, out, value, ...)`, which appends to `out`. Each `write` function here writes the
lines that store the variable `value`, which is None if it was omitted. If the writer is `watched`, they also leave
the value in that variable as it would be decoded, so that expressions never see how it was spelled.

Beyond the decoder's files, `appends` merges neighbouring writes, `lengths` infers sizes, `slots` finishes what the
plan puts off, `deferral` waits for what lies outside the record, and `placed` writes the members that have offsets.
"""

"""The generator's buffer, against a plain bytearray."""

from hypothesis import given
from hypothesis import strategies as st

from binschema.limits import Limits
from binschema.runtime.blob import LARGE
from binschema.runtime.encode.state import Writing

ENDS = st.tuples(st.integers(0, 3), st.integers(-4, 4)).map(lambda near: near[0] * LARGE + near[1])


@given(st.lists(st.sampled_from([1, 2, LARGE]), max_size=6), st.lists(st.tuples(ENDS, ENDS), max_size=4))
def test_writing_over_held_bytes_moves_no_index(sizes, spans):
    out, plain = Writing({}, {}, Limits()).output(), bytearray()
    for number, size in enumerate(sizes):
        out.add(bytes([number]) * size)
        plain += bytes([number]) * size
    held = out.held
    for number, span in enumerate(spans, 100):
        start, stop = sorted(min(max(end, 0), len(plain)) for end in span)
        plain[start:stop] = data = (bytes(range(number)) * (3 * LARGE // 100 + 1))[: stop - start]
        out.write_at(start, data)
    assert out.read(0, out.size()) == plain
    assert out.held == held

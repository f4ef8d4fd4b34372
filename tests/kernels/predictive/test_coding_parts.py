import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from voxmend.kernels.dsp.line_spectrum import filter_from_lines, line_frequencies, spread_out
from voxmend.kernels.dsp.linear_prediction import filter_from_reflections, reflections_of
from voxmend.kernels.predictive import range_coder as rc

TABLES = np.array([[0, 1, 65_535, 65_536], [0, 30_000, 30_001, 65_536]])


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), max_size=300))
def test_the_range_coder_round_trips_within_two_bytes_of_the_entropy(symbols):
    writer = rc.start_writing(1000)
    for row, symbol in symbols:
        rc.write(writer, TABLES, row, symbol) if row < 2 else rc.write_uniform(writer, 3, symbol)
    data = rc.finish(writer).copy()
    reader = rc.start_reading(data)
    read = [rc.read(reader, TABLES, row) if row < 2 else rc.read_uniform(reader, 3) for row, _ in symbols]
    assert read == [symbol for _, symbol in symbols]
    assert rc.is_used_up(reader)
    probabilities = np.vstack((np.diff(TABLES) / 65_536, np.full(3, 1 / 3)))
    assert len(data) <= -sum(np.log2(probabilities[pair]) for pair in symbols) / 8 + 2


@pytest.mark.parametrize("order", [10, 16])
def test_line_frequencies_are_the_roots_that_numpy_finds(order):
    rng = np.random.default_rng(order)
    for _ in range(20):
        reflections = rng.uniform(-0.6, 0.6, order)
        a = filter_from_reflections(reflections)
        padded = np.append(a, 0)
        angles = np.angle(np.concatenate([np.roots(padded + sign * padded[::-1]) for sign in (1, -1)]))
        expected = np.sort(angles[(angles > 1e-6) & (angles < np.pi - 1e-6)])
        np.testing.assert_allclose(line_frequencies(a), expected, atol=3e-4)
        np.testing.assert_allclose(filter_from_lines(expected), a, atol=1e-8)
        np.testing.assert_allclose(reflections_of(a), reflections, atol=1e-9)


@given(st.lists(st.floats(-10, 10), min_size=10, max_size=10))
def test_any_lines_can_be_spread_into_a_rising_list(values):
    lines = np.array(values)
    spread_out(lines, 0.02)
    assert np.diff(lines, prepend=0, append=np.pi).min() > 0.0199

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.fuzz import targets


@pytest.mark.parametrize("target", targets.seeds(), ids=lambda target: target.__name__)
@given(st.integers(0, 99), st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), max_size=4))
def test_seeds_with_a_few_bytes_changed_are_safe(target, choice, changes):
    seeds = targets.seeds()[target]
    data = bytearray(seeds[choice % len(seeds)])
    for position, value in changes:
        data[position % len(data)] = value
    target(bytes(data))

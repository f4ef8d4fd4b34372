import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import freqz

from tests.signals import AR4, ar_process
from voxmend.kernels.dsp.linear_prediction import filter_from_reflections
from voxmend.service.models import side_info


def test_the_quantised_model_keeps_a_known_spectrum():
    model = side_info.describe((0.01 * ar_process(20_000)).astype(np.float32))
    a = filter_from_reflections(side_info.reflections(model))
    assert len(model) == 12
    assert np.std(20 * np.log10(np.abs(freqz(a, AR4)[1]))) < 1.5


@given(st.binary(min_size=12, max_size=12))
def test_any_bytes_are_a_stable_model(model):
    assert np.abs(side_info.reflections(model)).max() < 1

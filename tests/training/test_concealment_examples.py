import numpy as np
import pytest

from training.concealment.gaps import make_examples
from training.concealment.material import Material
from voxmend import SAMPLE_PATH
from voxmend.service.models.concealment_model import shipped_network
from voxmend.service.stream.playout.methods.mixer import Mixer


@pytest.mark.parametrize("rate", [8000, 16_000])
def test_examples_are_seeded_and_the_lost_audio_is_only_in_their_target(rate):
    material, mixer = Material([SAMPLE_PATH.parent]), Mixer(shipped_network(), rate)
    first, again, other = (make_examples(material, mixer, 60, np.random.default_rng(seed)) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.features, again.features)
    assert not np.array_equal(first.features, other.features)
    assert all(np.isfinite(part).all() for part in first)
    in_gap = slice(rate * 22 // 1000, rate * 28 // 1000)
    assert (first.uncorrected[:, in_gap] != first.clean[:, in_gap]).any(axis=1).all()

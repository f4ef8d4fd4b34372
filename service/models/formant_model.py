"""The formant tracker's tables, which all streams share. training/train_formants.py makes the weights."""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from voxmend.kernels.arrays import Doubles
from voxmend.kernels.dsp.lanes import WIDTH, aligned
from voxmend.kernels.dsp.polynomial_roots import DEGREE
from voxmend.kernels.formants.frame_estimator import EstimatorModel
from voxmend.kernels.formants.network import Network, new_network
from voxmend.kernels.formants.resonances import CEILINGS, Ceilings
from voxmend.kernels.formants.spectrum import BIN_HZ, RATE

WEIGHTS_PATH = Path(__file__).with_name("formant_weights.npz")

# Five formants lie below the first of these in the longest vocal tracts, and below the last in a small child's.
_CEILINGS_HZ = np.linspace(4500, 7500, CEILINGS)
# A telephone band holds from two and a half to four.
_NARROW_CEILINGS_HZ = np.array([3300.0, 3700.0] * 4)
_NARROW_ORDERS = np.repeat([6.0, 7.0, 8.0, 9.0], 2)
_USABLE_SHARE = 0.47


def estimator_model(sample_rate: int) -> EstimatorModel:
    return EstimatorModel(*_weights(), *ceilings_for(min(sample_rate, RATE)))


@lru_cache(maxsize=8)
def ceilings_for(sample_rate: int) -> tuple[Ceilings, Ceilings]:
    """The formant ceilings for speech that fills the band, and those for telephone speech."""
    narrow = ceilings_at(_NARROW_CEILINGS_HZ, _NARROW_ORDERS)
    # Below a lower ceiling than it should have, a fit gets fewer poles.
    hertz = np.minimum(_CEILINGS_HZ, _USABLE_SHARE * sample_rate)
    wide = ceilings_at(hertz, np.rint(DEGREE * hertz / _CEILINGS_HZ)) if hertz[0] > 4000 else narrow
    return wide, narrow


@cache
def _weights() -> tuple[Network, Doubles]:
    with np.load(WEIGHTS_PATH) as stored:
        network = new_network(stored["first"], stored["second"], stored["last"])
        return network, stored["calibration"]


def ceilings_at(hertz: Doubles, orders: Doubles) -> Ceilings:
    tops_hz, bands = np.unique(hertz, return_inverse=True)
    # As many bins as the highest ceiling needs, in whole steps of the vectorised sum.
    bins_hz = np.arange(4 * WIDTH * np.ceil((hertz.max() / BIN_HZ + 1) / (4 * WIDTH))) * BIN_HZ
    # The bins at either end of the band lie only partly inside it.
    share = np.clip((tops_hz[:, None] - bins_hz) / BIN_HZ + 0.5, 0, 1) * np.where(bins_hz, 1, 0.5)
    cosines = np.cos(np.pi * np.arange(DEGREE + 1)[:, None] * bins_hz / tops_hz[:, None, None]) * share[:, None]
    return Ceilings(hertz, orders.astype(np.int64), bands, aligned(cosines.astype(np.float32)))

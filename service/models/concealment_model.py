"""The concealment network's weights, which all streams share. training/train_concealment.py makes them."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.lanes import WIDTH, aligned
from voxmend.kernels.neural.mixing_network import CHANNELS, MixingNetwork, pack

WEIGHTS_PATH = Path(__file__).with_name("concealment_weights.npz")


def new_network(weights: Mapping[str, Samples]) -> MixingNetwork:
    """Arrange the stored arrays for the kernels. Matrices are stored as inputs by outputs."""

    def rows(name: str) -> Samples:
        return aligned(weights[name].astype(np.float32).reshape(-1, WIDTH))

    convolutions = aligned(np.array([pack(layer.reshape(-1, CHANNELS)) for layer in weights["convolutions"]]))
    return MixingNetwork(
        first=pack(weights["first"]),
        bin_biases=rows("bin_biases"),
        convolutions=convolutions,
        biases=rows("biases").reshape(len(convolutions), -1, WIDTH),
        summary_in=pack(weights["summary_in"]),
        summary_biases=rows("summary_biases"),
        summary_out=pack(weights["summary_out"]),
        last=pack(weights["last"]),
    )


@cache
def shipped_network() -> MixingNetwork:
    with np.load(WEIGHTS_PATH) as stored:
        return new_network(stored)

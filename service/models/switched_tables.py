"""The switched coders' banks and Markov chains, which training/train_switched.py made."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Integers
from voxmend.kernels.switched import celp, dpcm, vocoder
from voxmend.kernels.switched.optimal_filter import Bank
from voxmend.kernels.switched.predictor_choice import misfit_weights
from voxmend.kernels.switched.soft_bits import Fields
from voxmend.service.models.band_matching import templates_of, unit_power_gains

TABLES_PATH = Path(__file__).with_name("switched_tables.npz")
DPCM, CELP, VOCODER = "switched-dpcm", "switched-celp", "switched-vocoder"


class Layout(NamedTuple):
    segments: int  # in a frame, each with its own predictor
    index_bits: int
    widths: tuple[int, ...]  # of the excitation's fields
    chains: tuple[int, ...]  # the Markov chain of each
    sample_bits: int
    stickiness: float  # the misfit that the encoder gives up for each nat of a transition's likelihood


LAYOUTS = {
    DPCM: Layout(4, 5, (dpcm.GAIN_BITS,) * 4, (0,) * 4, dpcm.SAMPLE_BITS, 0.15),
    CELP: Layout(4, 7, celp.WIDTHS * 4, (0, 1, 2, *[3] * celp.PULSES) * 4, 0, 0.02),
    VOCODER: Layout(2, 7, vocoder.WIDTHS, (0, 1, 2, 1, 2), 0, 0.02),
}


class Scheme(NamedTuple):
    layout: Layout
    bank: Bank
    transitions: Doubles
    fields: Fields
    misfit_weights: Doubles
    switch_costs: Doubles
    templates: Doubles  # the vocoder's, for band_matching


def make_scheme(codec: str, filters: Doubles, transitions: Doubles, field_transitions: Doubles) -> Scheme:
    """Build a codec's tables. `filters` has a whitening filter for each state. The transitions may be counts."""
    layout = LAYOUTS[codec]
    gains = unit_power_gains(filters) if codec == VOCODER else np.ones(len(filters))
    templates = templates_of(filters) if codec == VOCODER else np.zeros(0)
    probabilities = transitions / transitions.sum(axis=1, keepdims=True)
    field_probabilities = field_transitions / np.maximum(field_transitions.sum(axis=2, keepdims=True), 1e-30)
    fields = Fields(np.array(layout.widths), np.array(layout.chains), field_probabilities)
    bank = Bank(np.ascontiguousarray(-filters[:, 1:].T, np.float32), gains.astype(np.float32))
    switch_costs = -layout.stickiness * np.log(probabilities)
    return Scheme(layout, bank, probabilities, fields, misfit_weights(filters), switch_costs, templates)


@cache
def scheme_of(codec: str) -> Scheme:
    with np.load(TABLES_PATH) as stored:
        arrays = (stored[f"{codec}-{name}"].astype(np.float64) for name in ("filters", "transitions", "fields"))
        return make_scheme(codec, *arrays)


def bit_patterns(values: Integers, widths: Integers) -> Doubles:
    """The symbols of these values, one after another."""
    ends = np.cumsum(widths)
    shifts = np.repeat(ends, widths) - 1 - np.arange(ends[-1])
    return np.asarray(1.0 - 2.0 * (np.repeat(values, widths) >> shifts & 1))

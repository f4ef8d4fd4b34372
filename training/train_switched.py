"""Train the switched coders' predictor banks and Markov chains.

    python -m training.train_switched SPEECH

The shipped tables come from 117 speakers of LibriSpeech (Panayotov, Chen, Povey, Khudanpur; CC BY 4.0). The banks are
part of the payload, so others need another version of it.
"""

from pathlib import Path

import numpy as np

from training.speech import load_clips, new_parser
from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.linear_prediction import levinson
from voxmend.kernels.switched.predictor_choice import describe_segments, misfit_weights
from voxmend.kernels.switched.vocoder import find_voicing
from voxmend.service.models.band_matching import BandMatcher, templates_of
from voxmend.service.models.predictive_tables import NARROW_RATE
from voxmend.service.models.switched_tables import CELP, DPCM, LAYOUTS, TABLES_PATH, VOCODER, make_scheme
from voxmend.service.stream.codecs.switched import SwitchedEncoder
from voxmend.service.wire.payloads.switched import FRAME_SAMPLES

_LLOYD_ROUNDS, _CHAIN_ROUNDS = 12, 3
# Wider formants cost a little prediction, and make a wrong predictor ring less.
_WIDENING = {DPCM: 0.96, CELP: 0.99, VOCODER: 1.0}
_QUIETEST_SHARE = 0.05
_PRIOR_COUNT = 0.1
_POOL_BITS, _POOL_STRIDE = 10, 2


def _frames(clip: Samples) -> Samples:
    return clip[: len(clip) - len(clip) % FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES)


def _correlations(clips: list[Samples]) -> Doubles:
    """Of the frames that are not pauses."""
    rows = []
    for clip in clips:
        frames = _frames(clip).astype(np.float64)
        for index in np.flatnonzero(frames[1:].std(axis=1) > _QUIETEST_SHARE * clip.std()):
            rows.append(describe_segments(frames[index : index + 2].ravel(), 1)[0][0])
    return np.array(rows)


def train_bank(correlations: Doubles, bits: int, seed: int) -> Doubles:
    """Split and refine, by the Itakura distance. Filters that were split last differ in their index's last bit."""
    cells, rng = np.zeros(len(correlations), np.int64), np.random.default_rng(seed)
    for bit in range(1, bits + 1):
        cells = 2 * cells + rng.integers(2, size=len(cells))
        for _ in range(_LLOYD_ROUNDS):
            means = [correlations[cells == cell].sum(axis=0) + correlations[cell] for cell in range(1 << bit)]
            filters = np.array([levinson(mean, 0.0)[0] for mean in means])
            cells = (correlations @ misfit_weights(filters).T).argmin(axis=1)
    return filters


def choose_bank(pool: Doubles, clips: list[Samples], bits: int) -> Doubles:
    """For the vocoder, whose misfit has no centroid: from a pool, keep adding the filter that helps most."""
    templates, rows = templates_of(pool), []
    for clip in clips:
        frames, matcher = _frames(clip).astype(np.float64), BandMatcher(templates)
        for index in range(len(frames) - 1):
            signal = frames[index : index + 2].ravel()
            errors = matcher.errors(signal, *find_voicing(signal))[0]
            rows += [errors[0].astype(np.float32)] * (index % _POOL_STRIDE == 0)
    costs = np.sqrt(np.array(rows).T.copy())
    least, chosen = costs.max(axis=0), []
    for _ in range(1 << bits):
        chosen.append(int(np.minimum(costs, least).sum(axis=1).argmin()))
        least = np.minimum(least, costs[chosen[-1]])
    return pool[sorted(chosen)]


def train_chains(codec: str, filters: Doubles, clips: list[Samples]) -> tuple[Doubles, Doubles]:
    """The counts of transitions. The encoder favours likely ones, so they are counted again with the last counts."""
    layout = LAYOUTS[codec]
    chains, widest = np.array(layout.chains), 1 << max(layout.widths)
    prior = np.zeros((chains.max() + 1, widest, widest))
    for chain, width in zip(chains, layout.widths, strict=True):
        prior[chain, : 1 << width, : 1 << width] = _PRIOR_COUNT
    transitions, fields = np.eye(len(filters)) * len(filters) + 1, prior
    for turn in range(_CHAIN_ROUNDS):
        scheme = make_scheme(codec, filters, transitions, fields)
        transitions, fields = np.full_like(transitions, _PRIOR_COUNT), prior.copy()
        for clip in clips if turn == _CHAIN_ROUNDS - 1 else clips[turn::3]:
            indices, values = map(
                np.array, zip(*map(SwitchedEncoder(codec, scheme).encode, _frames(clip)), strict=True)
            )
            np.add.at(transitions, (indices.ravel()[:-1], indices.ravel()[1:]), 1)
            for chain in range(len(fields)):
                run = values[:, np.flatnonzero(chains == chain)].ravel()
                np.add.at(fields[chain], (run[:-1], run[1:]), 1)
    return transitions, fields


def main() -> None:
    parser = new_parser(__doc__, TABLES_PATH)
    parser.add_argument("speech", type=Path, help="a folder of clean speech")
    arguments = parser.parse_args()
    clips = load_clips(arguments.speech, NARROW_RATE, arguments.seed)
    correlations, arrays = _correlations(clips), dict[str, Samples]()
    for codec, layout in LAYOUTS.items():
        bank = train_bank(correlations, _POOL_BITS if codec == VOCODER else layout.index_bits, arguments.seed)
        if codec == VOCODER:
            bank = choose_bank(bank, clips, layout.index_bits)
        filters = (bank * _WIDENING[codec] ** np.arange(bank.shape[1])).astype(np.float32).astype(np.float64)
        tables = zip(("filters", "transitions", "fields"), (filters, *train_chains(codec, filters, clips)), strict=True)
        arrays |= {f"{codec}-{name}": table.astype(np.float32) for name, table in tables}
    np.savez_compressed(arguments.output, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main()

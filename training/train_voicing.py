"""Train the voicing network.

    python -m training.train_voicing SPEECH…

It needs the `train` extra. The labels and the examples are kept in --scratch, so a second run only fits.
"""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from training.speech import find_clips, kept, new_parser
from training.voicing_data import FRAMES, label, make_example
from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.lanes import WIDTH
from voxmend.kernels.voicing.cues import INPUTS
from voxmend.kernels.voicing.recurrent import MOST_LAG_FRAMES, UNITS
from voxmend.service.models.voicing_model import WEIGHTS_PATH

_BATCH = 64
_PEAK_RATE = 6e-3
# The labels miss more of a laryngograph's voiced frames than they add, so this is added to the log odds.
_VOICED_BIAS = 0.4


class Network(nn.Module):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(INPUTS, UNITS)
        self.gates = nn.GRU(UNITS, UNITS, batch_first=True)
        self.last = nn.Linear(UNITS, WIDTH)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.last(self.gates(self.first(inputs).relu())[0])

    def as_arrays(self) -> dict[str, Samples]:
        """Each is inputs by outputs, with the biases in a last row."""
        gates = self.gates
        layers = {
            "first": (self.first.weight, self.first.bias),
            "gates_from_input": (gates.weight_ih_l0, gates.bias_ih_l0),
            "gates_from_state": (gates.weight_hh_l0, gates.bias_hh_l0),
            "last": (self.last.weight, self.last.bias + _VOICED_BIAS),
        }
        return {name: torch.vstack((matrix.T, bias)).detach().half().numpy() for name, (matrix, bias) in layers.items()}


def fit(inputs: Tensor, labels: Tensor, steps: int) -> Network:
    network = Network()
    optimiser = torch.optim.AdamW(network.parameters(), _PEAK_RATE, weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _PEAK_RATE, total_steps=steps, pct_start=0.1)
    for step in range(steps):
        batch = torch.randint(len(inputs), (_BATCH,))
        logits = network(inputs[batch].float())[..., : MOST_LAG_FRAMES + 1]
        padded = nn.functional.pad(labels[batch], (MOST_LAG_FRAMES, 0))
        losses = nn.functional.binary_cross_entropy_with_logits(
            logits, padded.unfold(1, MOST_LAG_FRAMES + 1, 1).flip(2), reduction="none"
        ).mean((0, 1))
        optimiser.zero_grad()
        (losses.mean() + (losses[0] + losses[-1]) / 2).backward()  # These two lags are the usual ones.
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        if not step % 200:
            print(f"step {step}: loss {losses[0]:.4f} live, and {losses[-1]:.4f} with look-ahead", flush=True)
    return network


def main() -> None:
    parser = new_parser(__doc__, WEIGHTS_PATH)
    parser.add_argument("speech", type=Path, nargs="+", help="folders of WAV or FLAC clips")
    parser.add_argument("--clips", type=int, default=700, help="how many of them to label")
    parser.add_argument("--examples", type=int, default=4000, help="of four seconds each")
    parser.add_argument("--steps", type=int, default=1500)
    parser.add_argument("--scratch", type=Path, default=Path("build/voicing"))
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    torch.manual_seed(arguments.seed)
    paths = find_clips(arguments.speech)
    chosen = np.random.default_rng(arguments.seed).permutation(len(paths))[: arguments.clips]
    clips = kept(arguments.scratch / "labels", lambda: [label(paths[index]) for index in chosen])

    def make_examples() -> tuple[Samples, Samples]:
        inputs = np.empty((arguments.examples, FRAMES, INPUTS), np.float16)
        labels = np.empty((arguments.examples, FRAMES), np.float32)
        for index in range(arguments.examples):
            inputs[index], labels[index] = make_example(clips, np.random.default_rng((arguments.seed, index)))
        return inputs, labels

    inputs, labels = map(torch.from_numpy, kept(arguments.scratch / "examples", make_examples))
    np.savez_compressed(arguments.output, allow_pickle=False, **fit(inputs, labels, arguments.steps).as_arrays())


if __name__ == "__main__":
    main()

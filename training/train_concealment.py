"""Train the concealment network.

    python -m training.train_concealment speech/train speech/more

It needs PyTorch: pip install '.[train]'. Run it again with the same arguments to resume from its checkpoint.
"""

from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from training.concealment import model
from training.concealment.gaps import MARGIN_MS, Example, make_examples
from training.concealment.loss import loss_of
from training.concealment.material import Material
from training.concealment.muon import muon_step
from training.speech import new_parser
from voxmend.service.models.concealment_model import WEIGHTS_PATH, new_network
from voxmend.service.stream.playout.methods.mixer import NARROW_RATE, WIDE_RATE, Mixer

_ROUNDS = 1500
# A round makes new examples with the network as it stands, and learns from each once.
_BATCH, _BATCHES = 32, {WIDE_RATE: 24, NARROW_RATE: 8}
_LEARNING_RATE = 2.5e-3
# The last layer's outputs are gains, which must move gently.
_LAST_LAYER_SHARE = 0.15
_WARM_UP_ROUNDS, _FALLING_SHARE = 2, 0.6
_CHECKPOINT_ROUNDS = 20


class Trainer:
    def __init__(self, seed: int) -> None:
        torch.manual_seed(seed)
        self.seed, self.rounds_done = seed, 0
        self.weights = model.first_weights()
        self._momenta = {name: torch.zeros_like(self.weights[name]) for name in model.MATRICES}
        others = [weight for name, weight in self.weights.items() if name not in (*model.MATRICES, "last")]
        groups = [{"params": others}, {"params": [self.weights["last"]]}]
        self._adam = torch.optim.AdamW(groups, betas=(0.9, 0.99), weight_decay=0, fused=True)

    def run_round(self, material: Material, rate: float) -> float:
        """Returns the mean loss. A round's examples depend only on the seed, its number and the weights."""
        random = np.random.default_rng((self.seed, self.rounds_done))
        network, batches = new_network(model.as_arrays(self.weights)), []
        for sample_rate, count in _BATCHES.items():
            mixer = Mixer(network, sample_rate)
            examples = make_examples(material, mixer, count * _BATCH, random)
            parts = (torch.from_numpy(part).split(_BATCH) for part in examples)
            batches += [(mixer, Example(*batch)) for batch in zip(*parts, strict=True)]
        self.rounds_done += 1
        shuffled = [batches[n] for n in random.permutation(len(batches))]
        return float(np.mean([self._learn(mixer, batch, rate) for mixer, batch in shuffled]))

    def save(self, path: Path) -> None:
        state = (self.seed, self.rounds_done, self.weights, self._momenta, self._adam.state_dict())
        path.parent.mkdir(parents=True, exist_ok=True)
        torch.save(state, partial := path.with_suffix(".partial"))
        partial.replace(path)

    def resume(self, path: Path) -> None:
        seed, self.rounds_done, weights, self._momenta, adam = torch.load(path)
        if seed != self.seed:
            raise SystemExit(f"{str(path)!r} was made with --seed {seed}; give that, or another --checkpoint")
        for name, weight in weights.items():
            self.weights[name].data.copy_(weight)
        self._adam.load_state_dict(adam)

    def _learn(self, mixer: Mixer, batch: Example, rate: float) -> float:
        bins = len(mixer.window) // 2
        gains = model.gains_of(self.weights, batch.features.reshape(_BATCH, bins, -1))
        correction = model.correction_of(gains, batch.spectra.reshape(_BATCH, bins, -1), torch.from_numpy(mixer.window))
        before = MARGIN_MS * mixer.sample_rate // 1000
        after = batch.clean.shape[1] - before - correction.shape[1]
        heard = batch.uncorrected + torch.nn.functional.pad(batch.share * correction, (before, after))
        loss = loss_of(heard, batch.clean, batch.weight, mixer.sample_rate)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.weights.values(), 1.0, error_if_nonfinite=True)
        for name, momentum in self._momenta.items():
            muon_step(self.weights[name], momentum, rate)
        for group, share in zip(self._adam.param_groups, (1, _LAST_LAYER_SHARE), strict=True):
            group["lr"] = share * rate
        self._adam.step()
        self._adam.zero_grad()
        return float(loss.detach())


def learning_rate(round_number: int, rounds: int) -> float:
    """It rises, holds, and then falls in a straight line to zero."""
    rising, falling = (round_number + 1) / _WARM_UP_ROUNDS, (1 - round_number / rounds) / _FALLING_SHARE
    return _LEARNING_RATE * min(rising, 1, falling)


def main() -> None:
    parser = new_parser(__doc__, WEIGHTS_PATH)
    parser.add_argument("speech", type=Path, nargs="+", help="folders of WAV or FLAC clips")
    parser.add_argument("--checkpoint", type=Path, default=Path("build/concealment.pt"))
    parser.add_argument("--rounds", type=int, default=_ROUNDS)
    arguments = parser.parse_args()

    # One thread sums in one order, so a run can be repeated exactly.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    material, trainer = Material(arguments.speech), Trainer(arguments.seed)
    if arguments.checkpoint.exists():
        trainer.resume(arguments.checkpoint)
    rounds = range(trainer.rounds_done, arguments.rounds)
    progress = tqdm(rounds, f"{material.hours:.1f} h of speech", arguments.rounds, initial=rounds.start)
    for number in progress:
        progress.set_postfix(loss=f"{trainer.run_round(material, learning_rate(number, arguments.rounds)):.4f}")
        if trainer.rounds_done % _CHECKPOINT_ROUNDS == 0 or trainer.rounds_done == arguments.rounds:
            trainer.save(arguments.checkpoint)
    arrays = {name: array.astype(np.float16) for name, array in model.as_arrays(trainer.weights).items()}
    np.savez_compressed(arguments.output, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main()

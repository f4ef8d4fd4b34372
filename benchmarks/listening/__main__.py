"""Build a blind listening test: each clip with the same loss, concealed in five ways, in shuffled order."""

import argparse
import json
import random
import shutil
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.harness import corpus, opus_neural, systems
from benchmarks.harness.systems import System
from voxmend import SAMPLE_PATH
from voxmend.service.models.gilbert_elliott import draw_losses

_RATE, _MOST_CLIPS, _LONGEST_S = opus_neural.SAMPLE_RATE, 12, 8
# The share of packets lost, and the mean burst. The clips take these in turn.
_LOSSES = {"10 % scattered": (0.1, None), "20 % scattered": (0.2, None), "15 % in bursts of 4": (0.15, 4)}


def _contenders(delay_ms: float) -> dict[str, System]:
    return {
        "original": lambda clean, *_: clean,
        "zeros": systems.Voxmend(0, "zero"),
        "classic": systems.Voxmend(delay_ms, "classic"),
        "opus-neural": systems.neural_opus,
        "voxmend": systems.Voxmend(delay_ms),
    }


def build(clips: list[Path], folder: Path, contenders: dict[str, System]) -> Path:
    """Write the page and its audio. The files have numbers for names, so that nothing on screen gives a system away."""
    folder.mkdir(parents=True, exist_ok=True)
    numbers = random.sample(range(len(clips) * len(contenders)), len(clips) * len(contenders))
    trials = []
    for index, clip in enumerate(clips):
        clean, loss = corpus.load(clip, _RATE)[: _LONGEST_S * _RATE], list(_LOSSES)[index % len(_LOSSES)]
        lost, versions = draw_losses(*_LOSSES[loss], len(clean), corpus.seed(clip, index)), {}
        for name, system in contenders.items():
            versions[name] = f"{numbers.pop()}.wav"
            soundfile.write(folder / versions[name], np.clip(system(clean, _RATE, lost), -1, 1), _RATE)
        trials.append({"clip": clip.name, "loss": loss, "versions": versions})
    (folder / "trials.js").write_text(f"const TRIALS = {json.dumps(trials)};\n")
    return Path(shutil.copy(Path(__file__).with_name("index.html"), folder))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.listening", description=__doc__)
    parser.add_argument("speech", type=Path, nargs="?", help="a folder of clean speech (default: the synthetic sample)")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/listen"))
    parser.add_argument("--delay-ms", type=float, default=0, help="ours; Opus has none (default: %(default)s)")
    arguments = parser.parse_args()
    try:
        clips = corpus.find_audio(arguments.speech)[:_MOST_CLIPS] if arguments.speech else [SAMPLE_PATH] * len(_LOSSES)
        opus_neural.require()
        page = build(clips, arguments.output, _contenders(arguments.delay_ms))
    except (OSError, ValueError) as error:
        parser.exit(2, f"{error}\n")
    print(f"Open {page.resolve().as_uri()}")


if __name__ == "__main__":
    main()

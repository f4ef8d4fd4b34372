"""Word errors of openai/whisper-tiny, against its own transcript of the clean clip."""

import re
from collections.abc import Iterable
from pathlib import Path

import jiwer
import torch
from scipy.signal import resample_poly
from transformers import WhisperForConditionalGeneration, WhisperProcessor, logging

from benchmarks.harness import corpus, opus_neural, systems
from benchmarks.harness.report import Target, print_table
from benchmarks.harness.systems import CLASSIC_20, DEFAULT, DELAY_0, DELAY_20, NEURAL_OPUS, SPANDSP, ZEROS
from voxmend.kernels.arrays import Samples

_MODEL = "openai/whisper-tiny"
_RATE, _WHISPER_RATE, _LOSS = 8000, 16_000, 0.2
# One draw of the loss moves the result by a few points.
_DRAWS = 5
_BATCH, _MOST_TOKENS = 12, 80


class Recogniser:
    def __init__(self) -> None:
        logging.set_verbosity_error()
        self._processor = WhisperProcessor.from_pretrained(_MODEL)
        self._model = WhisperForConditionalGeneration.from_pretrained(_MODEL, use_kernels=False).eval()

    def transcribe(self, clips: list[Samples], sample_rate: int = _RATE) -> list[str]:
        texts = []
        for first in range(0, len(clips), _BATCH):
            audio = [resample_poly(clip, _WHISPER_RATE, sample_rate) for clip in clips[first : first + _BATCH]]
            inputs = self._processor(
                audio, sampling_rate=_WHISPER_RATE, return_tensors="pt", return_attention_mask=True
            )
            with torch.inference_mode():
                tokens = self._model.generate(**inputs, language="en", task="transcribe", max_new_tokens=_MOST_TOKENS)
            texts += self._processor.batch_decode(tokens, skip_special_tokens=True)
        return list(map(plain_words, texts))


def plain_words(text: str) -> str:
    return " ".join(re.findall(r"[\w']+", text.lower()))


def count_errors(reference: str, heard: str) -> int:
    """At most as many as the clip has words: Whisper sometimes repeats a phrase until it is stopped."""
    alignment = jiwer.process_words(reference, heard)
    return int(min(alignment.substitutions + alignment.deletions + alignment.insertions, len(reference.split())))


def word_errors(clips: list[Path]) -> Iterable[Target]:
    recogniser = Recogniser()
    speech = [corpus.load(clip, _RATE) for clip in clips]
    references = recogniser.transcribe(speech) * _DRAWS
    trials = [
        (clean, corpus.independent_loss(_LOSS, len(clean), corpus.seed(clip, draw)))
        for draw in range(_DRAWS)
        for clip, clean in zip(clips, speech, strict=True)
    ]
    words, rates = sum(len(reference.split()) for reference in references), {}
    opus_neural.require()
    for name in (ZEROS, SPANDSP, NEURAL_OPUS, CLASSIC_20, DEFAULT, DELAY_0, DELAY_20):
        system = (systems.NARROW_BAND | systems.WIDE_BAND)[name]
        heard = recogniser.transcribe([system(clean, _RATE, lost) for clean, lost in trials])
        rates[name] = 100 * sum(map(count_errors, references, heard)) / words
    print_table("Word errors: 8 kHz, 20 % loss", {name: {"%": rate, "words": words} for name, rate in rates.items()})
    for peer in (ZEROS, SPANDSP):
        yield Target(
            f"20 % loss, delay 20 ms: word errors as a multiple of {peer}", rates[DELAY_20] / rates[peer], "<", 1
        )
    ratio = rates[DELAY_20] / rates[CLASSIC_20]
    yield Target("20 % loss, delay 20 ms: word errors as a multiple of classic", ratio, "≤", 0.8)

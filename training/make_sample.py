"""Make the synthetic sample speech that ships with voxmend.

    pip install -e '.[sample]' && python training/make_sample.py

The voice is Piper's en_US-ljspeech-medium, trained on the public-domain LJ Speech (Keith Ito, Linda Johnson).
"""

from pathlib import Path

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig
from scipy.signal import resample_poly

TEXT = "This voice is synthetic. Some of its packets will never arrive, and you should hardly notice where they were."
VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
SAMPLE_RATE = 16_000
PEAK = 0.6
TARGET = Path(__file__).parent.parent / "clients" / "sample.wav"


def main() -> None:
    model, config = (hf_hub_download("rhasspy/piper-voices", name) for name in (VOICE, f"{VOICE}.json"))
    voice = PiperVoice.load(model, config)
    # With no noise in the synthesis, every run gives the same speech.
    sentences = voice.synthesize(TEXT, SynthesisConfig(noise_scale=0.0, noise_w_scale=0.0))
    pause = np.zeros(voice.config.sample_rate // 4)
    speech = np.concatenate([part for sentence in sentences for part in (sentence.audio_float_array, pause)])
    speech = resample_poly(speech, SAMPLE_RATE, voice.config.sample_rate)
    whole_packets = len(speech) - len(speech) % (SAMPLE_RATE // 50)
    soundfile.write(TARGET, PEAK * speech[:whole_packets] / np.abs(speech).max(), SAMPLE_RATE, "PCM_16")


if __name__ == "__main__":
    main()

"""A few seconds of synthetic speech to try things on: 16 kHz, mono, 16-bit. training/make_sample.py made it."""

from pathlib import Path

SAMPLE_PATH = Path(__file__).with_name("sample.wav")

"""The review page: one HTML file with a table's vowels, their sounds and their tracks. It needs no server."""

import base64
import hashlib
import io
import json
from collections import Counter
from collections.abc import Sequence
from importlib.resources import files
from string import Template
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.formants.spectrum import RATE
from voxmend.service.files.phones import Token
from voxmend.service.files.vowel_table import Measurement
from voxmend.service.stream.formants.second_pass import Candidates
from voxmend.service.stream.formants.vowels import Recording

# The doubtful vowels have this much, and the others as much again.
MOST_SOUND_MB = 100

_CONTEXT_S = 0.12
# A sound is brought to this peak in 16 bits. Its rounding is then below what the spectrogram shows, and it packs well.
_PEAK = 4096


class Excerpt(NamedTuple):
    """A vowel with a little on each side. Times are in seconds from the vowel's start."""

    flac: bytes
    start_s: float
    times_s: Doubles
    tracks_hz: Samples  # (frame, formant), from the first pass


def excerpt_of(recording: Recording, start_s: float, end_s: float) -> Excerpt:
    first_s, last_s = start_s - _CONTEXT_S, end_s + _CONTEXT_S
    x, frames = (
        recording.samples(round(first_s * RATE), round((last_s - first_s) * RATE)),
        recording.frames(first_s, last_s),
    )
    flac = io.BytesIO()
    soundfile.write(flac, np.rint(x / (np.abs(x).max() or 1) * _PEAK).astype(np.int16), RATE, format="FLAC")
    return Excerpt(flac.getvalue(), -_CONTEXT_S, frames["time"] - start_s, frames["frequency"].copy())


class ReviewPage:
    """Writes the page as the rows come. Each vowel is a block of JSON, and its sound is another."""

    def __init__(self, target: BinaryIO, table_name: str, heading: str, points: Sequence[float]) -> None:
        self._target, self._about = target, {"name": table_name, "heading": heading, "points": list(points)}
        self._digest = hashlib.sha256()  # The browser remembers what was struck out under this.
        self._sound_bytes = Counter[bool]()
        self._count = self.sounds_left_out = 0
        page, style, self._script = (
            files(__package__).joinpath(f"review.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
        )
        script_hash = base64.b64encode(hashlib.sha256(self._script.encode()).digest()).decode()
        target.write(Template(page).substitute(style=style, script_hash=script_hash).encode())

    def add(
        self,
        line: str,
        file: str,
        token: Token,
        values: Measurement,
        chosen: Candidates | None,
        excerpt: Excerpt | None,
    ) -> None:
        """`line` is the vowel's row in the table."""
        self._count += 1
        self._digest.update(line.encode(errors="replace"))
        told = {name: getattr(token, name) for name in ("speaker", "label", "vowel", "stress", "word", "start", "end")}
        told |= {
            "id": self._count,
            "line": line,
            "file": file,
            "beside": token.phones_beside,
            "overlaps": token.overlaps,
        }
        told |= {"hertz": _whole(values.frequency), "uncertainty": _whole(values.uncertainty)}
        told |= {"doubts": values.doubt.split(), "rechosen": values.is_rechosen}
        self._write('class="token"', told)
        if not (chosen and excerpt):
            return
        if self._sound_bytes[bool(values.doubt)] > MOST_SOUND_MB * 1e6:
            self.sounds_left_out += 1
            return
        sound = {"flac": base64.b64encode(excerpt.flac).decode(), "start": excerpt.start_s}
        sound["first"] = _tracks(excerpt.times_s, excerpt.tracks_hz)
        if values.is_rechosen:
            sound["second"] = _tracks(chosen.shares * (token.end - token.start), np.exp(chosen.own))
        self._sound_bytes[bool(values.doubt)] += self._write(f'id="sound-{self._count}"', sound)

    def finish(self) -> None:
        self._write('id="about"', {**self._about, "digest": self._digest.hexdigest()})
        self._target.write(f"<script>{self._script}</script>\n".encode())

    def _write(self, attribute: str, data: object) -> int:
        """With every < escaped, no label can end its block."""
        text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
        return self._target.write(f'<script type="application/json" {attribute}>{text}</script>\n'.encode())


def _tracks(times_s: Doubles, hertz: Samples) -> dict[str, object]:
    return {"times": times_s.round(4).tolist(), "hertz": _whole(hertz.T)}


def _whole(hertz: Doubles | Samples) -> object:
    """What was not measured is 0."""
    return np.where(np.isnan(hertz), 0, hertz).round().astype(int).tolist()

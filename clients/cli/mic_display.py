"""The one line of meters that `voxmend mic` keeps up to date."""

import math
import shutil
import sys

import numpy as np

from voxmend.clients.sdk.replies import Event, Result
from voxmend.kernels.arrays import Samples
from voxmend.service.stream.simulation.comparison import VERSIONS

_DAMAGED, _REPAIRED = VERSIONS.index("damaged"), VERSIONS.index("repaired")
_METER_CELLS, _METER_FLOOR_DB = 12, -60
_DRAW_EVERY_S = 0.08


class Display:
    def __init__(self) -> None:
        self.version = _REPAIRED
        self.stats: Event = {"packets_received": 0, "packets_lost": 0, "network_loss": 0.0}
        self._voice: Event | None = None
        self._peak = self._drawn_at = 0.0

    def switch_repair(self) -> None:
        self.version = _DAMAGED + _REPAIRED - self.version

    def note(self, samples: Samples, result: Result) -> None:
        self._peak = max(self._peak, float(np.abs(samples).max(initial=0)))
        self._voice = next((frame for frame in reversed(result.frames) if frame["voiced"]), self._voice)
        self.stats = next((event for event in reversed(result.events) if "packets_received" in event), self.stats)

    def draw(self, seconds: float) -> None:
        if seconds - self._drawn_at < _DRAW_EVERY_S or not sys.stderr.isatty():
            return
        level_db = 20 * math.log10(max(self._peak, 1e-5))
        meter = "#" * round(_METER_CELLS * min(1 - level_db / _METER_FLOOR_DB, 1))
        voice = [*self._voice["frequency"][:3], self._voice["pitch"]] if self._voice else [None] * 4
        names = "F1", "F2", "F3", "pitch"
        figures = " ".join(
            f"{name} {round(hertz) if hertz else '-':>4}" for name, hertz in zip(names, voice, strict=True)
        )
        if self._voice:
            figures += f" tract {self._voice['tract_cm']:4.1f} cm clarity {self._voice['cpp_db']:4.1f} dB"
        repair = "on " if self.version == _REPAIRED else "OFF"
        line = f"[{meter:<{_METER_CELLS}}] repair {repair} loss {self.stats['network_loss']:3.0%}  {figures}"
        width = shutil.get_terminal_size().columns - 1
        print(f"\r{line:<{width}.{width}}", end="", file=sys.stderr, flush=True)
        self._voice, self._peak, self._drawn_at = None, 0.0, seconds

"""Compiling the kernels ahead of use."""

import os
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
from numba.core import event

from voxmend.kernels.jit import cache_lock
from voxmend.service.stream.channel import Channel
from voxmend.service.stream.concealer import Concealer
from voxmend.service.stream.decoder import Decoder
from voxmend.service.stream.encoder import CODECS, Encoder
from voxmend.service.stream.formant_tracker import FormantTracker
from voxmend.service.stream.interpolators import INTERPOLATORS
from voxmend.service.stream.link import LinkEstimator
from voxmend.service.stream.packetizer import Packetizer
from voxmend.service.stream.retimer import Retimer
from voxmend.service.stream.simulation import Simulation
from voxmend.service.wire import pcm

_RATE = 8000
_TONE = (0.5 * np.sin(np.arange(_RATE // 4) * 0.2)).astype(np.float32)
_LOSSES = [False, False, True, False, False, True, True, True, True, False]
# It ends when its parent does, since its input then closes.
_HELPER = f"""import os, sys, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
from {__name__} import run_codecs
run_codecs()"""


def warm_up() -> None:
    """Compile the kernels that streams use into Numba's cache, or load them from it, so that no stream has to."""
    with ExitStack() as stack:
        sharing = _Sharing(stack)
        with event.install_listener("numba:compile", sharing):
            _run_receivers()
        if sharing.helper:
            sharing.helper.wait()
        run_codecs()


class _Sharing(event.Listener):  # type: ignore[misc]
    """If the cache turns out to be cold, one process at a time fills it, and another core takes the codecs."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._has_begun = stack, False
        self.helper: subprocess.Popen[bytes] | None = None

    def on_start(self, _: object) -> None:
        if not self._has_begun:
            self._has_begun = True
            if self._stack.enter_context(cache_lock("warm-up")) and (os.cpu_count() or 1) > 1 and sys.executable:
                command = [sys.executable, "-P", "-c", _HELPER]
                helper = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL)
                self.helper = self._stack.enter_context(helper)

    def on_end(self, _: object) -> None:
        pass


def _run(simulation: Simulation) -> None:
    simulation.push(_TONE)
    simulation.flush()


def _run_receivers() -> None:
    for method in INTERPOLATORS:
        for interleave, side_info in ((1, False), (2, False), (2, True)):
            sender = Packetizer(_RATE, interleave=interleave, side_info=side_info)
            _run(Simulation(sender, Channel(trace=_LOSSES), Concealer(_RATE, method=method)))
    pcm.encode(np.frombuffer(_TONE.tobytes(), np.float32))  # A read-only array is a type of its own.
    link = LinkEstimator()
    link.note(_LOSSES)
    link.estimate()
    FormantTracker(_RATE).push(_TONE)
    Retimer(_RATE, may_slip=True).retime(_TONE, _RATE // 100, 0)


def run_codecs() -> None:
    for codec in CODECS:
        channel = Channel(trace=_LOSSES, snr_db=None if codec == "predictive" else 0)
        _run(Simulation(Encoder(_RATE, codec=codec), channel, Decoder(2 * _RATE)))

"""One call from baresip to baresip that loses the caller's packets, with the relay or without."""

import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.calls import network
from benchmarks.calls.phones import RATE, Phone
from benchmarks.calls.ports import free_port
from voxmend.kernels.arrays import Samples

# baresip hangs up when its file ends.
_SPARE_S = 3


def place(speech: Samples, loss: float, seed: int, *, is_relayed: bool) -> Samples:
    """What the callee heard. Without the relay, that is baresip's own concealment."""
    if not network.IS_INSTALLED:
        raise OSError("Kamailio or baresip is not installed; on Debian run: apt-get install kamailio baresip-core")
    spoken = np.pad(speech, (0, _SPARE_S * RATE))
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        callee = Phone(stack, folder / "callee", 0 * spoken)
        sip_port = callee.port
        if is_relayed:
            network.start_relay(stack, "--ng", str(control_port := free_port()))
            sip_port = network.start_kamailio(stack, folder, [control_port], callee.port)
        link = network.LossyLink(stack, sip_port, loss, seed)
        caller = Phone(stack, folder / "caller", spoken, account=f';outbound="sip:127.0.0.1:{link.port}"')
        caller.command("dial", callee.uri)
        caller.wait_for("CALL_ESTABLISHED")
        time.sleep(len(speech) / RATE + 0.3)
        callee.command("hangup")
        callee.wait_for("CALL_CLOSED")
        time.sleep(0.3)  # It closes its recording just after it reports the end.
        return callee.heard()

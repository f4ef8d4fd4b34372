"""A baresip phone with a file for its microphone, driven through its control port."""

import json
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from benchmarks.calls.ports import free_port
from benchmarks.calls.process_group import process_group
from voxmend.kernels.arrays import Samples

RATE = 8000

_PATIENCE_S = 20
_CONFIGURATION = """
module_path /usr/lib/baresip/modules
sip_listen 127.0.0.1:{sip_port}
net_interface 127.0.0.1
dns_server 127.0.0.1:{control_port}
rtp_ports 20000-29999
rtcp_mux {rtcp_mux}
audio_source aufile,{folder}/spoken.wav
audio_player aubridge,speaker
audio_alert aubridge,bell
audio_path {folder}
snd_path {folder}
ctrl_tcp_listen 127.0.0.1:{control_port}
module {codec}.so
module srtp.so
module plc.so
module sndfile.so
module aufile.so
module aubridge.so
module_tmp account.so
module_app menu.so
module_app ctrl_tcp.so
"""


@contextmanager
def running(command: list[str], **options: Any) -> Iterator[subprocess.Popen[str]]:
    """Run a program until the block ends. Nothing that it has started is left behind."""
    with (
        process_group() as group,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, text=True, process_group=group, **options) as process,
    ):
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()


class Phone:
    """It answers by itself. `codec` is one of baresip's modules, and `account` adds to its account's parameters."""

    def __init__(
        self, stack: ExitStack, folder: Path, speech: Samples, codec: str = "g711", account: str = "", mux: bool = False
    ) -> None:
        self._folder, self.port, control_port = folder, free_port(), free_port()
        self.uri = f"sip:{folder.name}@127.0.0.1:{self.port}"
        folder.mkdir(parents=True)
        soundfile.write(folder / "spoken.wav", speech, RATE)
        ports = {"sip_port": self.port, "control_port": control_port}
        settings = _CONFIGURATION.format(folder=folder, codec=codec, rtcp_mux="yes" if mux else "no", **ports)
        (folder / "config").write_text(settings)
        (folder / "accounts").write_text(f"<{self.uri}>;regint=0;answermode=auto{account}\n")
        log = stack.enter_context((folder / "log").open("w"))
        stack.enter_context(running(["baresip", "-4", "-f", str(folder)], stdout=log, stderr=log))
        deadline = time.monotonic() + _PATIENCE_S
        while (control := stack.enter_context(socket.socket())).connect_ex(("127.0.0.1", control_port)):
            if time.monotonic() > deadline:
                raise RuntimeError(f"baresip did not start: {(folder / 'log').read_text()}")
            time.sleep(0.05)
        control.settimeout(_PATIENCE_S)
        self._control = stack.enter_context(control.makefile("rwb"))

    def command(self, name: str, parameters: str = "") -> None:
        message = json.dumps({"command": name, "params": parameters}).encode()
        self._control.write(b"%d:%b," % (len(message), message))
        self._control.flush()

    def wait_for(self, event: str) -> str:
        """Wait for the next event of this type, and return its parameter."""
        while True:
            length = b"".join(iter(lambda: self._control.read(1) or b":", b":"))
            if (message := json.loads(self._control.read(int(length) + 1)[:-1])).get("type") == event:
                return str(message.get("param", ""))

    def heard(self) -> Samples:
        """What it decoded, with its own concealment, in calls that have ended."""
        return np.concatenate([soundfile.read(path, dtype="float32")[0] for path in self._recordings()])

    def heard_s(self) -> float:
        """How much it has decoded so far, also in a call that goes on. It records 16 bits a sample."""
        return sum(path.stat().st_size for path in self._recordings()) / (2 * RATE)

    def _recordings(self) -> list[Path]:
        return sorted(self._folder.glob("dump-*-dec.wav"))

"""Mouth to ear in the demo, in Chromium with a file for its microphone.

It is driven by bare DevTools commands. Playwright would copy out every websocket message, and starve the page.
Chromium shares the cores with the server, and draws with no GPU. Of the delay, 20 ms is the packet itself. Most of the
rest is the page's buffer, which grows to cover each stall of the machine.
"""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from websockets.sync.client import connect

from benchmarks.harness import servers
from benchmarks.harness.report import Target, print_table
from voxmend import SAMPLE_PATH

_DELAY_MS, _SETTLING_S = 20, 5
_FLAGS = (
    *("--headless", "--disable-gpu", "--no-first-run", "--no-proxy-server", "--window-size=1280,900"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"),
    *("--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"),
    f"--use-file-for-fake-audio-capture={SAMPLE_PATH}",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
)


def _delays_ms(devtools_url: str, seconds: int) -> list[float]:
    """The page's own reading, each second: the samples that it has captured, less those that it has played."""
    with connect(devtools_url, proxy=None) as devtools:

        def evaluate(expression: str) -> str:
            command = {"expression": expression, "userGesture": True}
            devtools.send(json.dumps({"id": 1, "method": "Runtime.evaluate", "params": command}))
            return str(json.loads(devtools.recv())["result"]["result"].get("value"))

        while evaluate("typeof document.getElementById('listen-live')?.onclick") != "function":
            time.sleep(0.2)
        evaluate("document.getElementById('open-call').click()")
        evaluate("document.getElementById('listen-live').click()")
        time.sleep(_SETTLING_S)
        readings = []
        for _ in range(seconds):
            time.sleep(1)
            readings.append(float(evaluate("document.getElementById('live-delay').textContent").split()[0]) - _DELAY_MS)
        return readings


def mouth_to_ear(_: list[Path], seconds: int = 600) -> Iterable[Target]:
    browser, port = shutil.which("chromium") or shutil.which("google-chrome"), servers.free_port()
    if browser is None:
        raise OSError("Chromium is not installed; on Debian run: apt-get install chromium")
    with servers.running(servers.VOXMEND) as server, TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        own = f"--remote-debugging-port={port}", f"--user-data-dir={profile}", f"http://127.0.0.1:{server.port}/"
        with subprocess.Popen([browser, *_FLAGS, *own], stderr=subprocess.DEVNULL) as process:
            try:
                while not (
                    pages := [one for one in json.loads(servers.get(port, "/json") or "[]") if own[-1] == one["url"]]
                ):
                    time.sleep(0.2)
                psutil.cpu_times_percent()
                delays = _delays_ms(pages[0]["webSocketDebuggerUrl"], seconds)
                stolen = getattr(psutil.cpu_times_percent(), "steal", 0.0)
            finally:
                process.terminate()
    first, last = (float(np.median(fifth)) for fifth in np.array_split(delays, 5)[::4])
    row = {"median": float(np.median(delays)), "95th percentile": float(np.percentile(delays, 95))}
    print_table(
        "Milliseconds from mouth to ear, beyond the devices and the delay",
        {"demo": {**row, "first fifth": first, "last fifth": last, "% of CPU taken by the host": stolen}},
        0,
    )
    yield Target("demo: ms from mouth to ear", row["median"], "≤", 60)
    yield Target("demo: ms of growth, to within one 10 ms audio block", last - first, "≤", 10)

"""Prometheus metrics. With several workers they are kept in files, so that any worker can give the sum."""

import os
import sys
from functools import cache
from pathlib import Path

from prometheus_client import (
    PROCESS_COLLECTOR,
    REGISTRY,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
    multiprocess,
)

from voxmend.service.media.metrics import Counters, load_gauge

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"

STREAMS = Gauge("voxmend_streams", "Streams that are open.", ["route"], multiprocess_mode="livesum")
OPENED = Counter("voxmend_streams_opened", "Streams that were accepted.", ["route"])
REFUSED = Counter("voxmend_refusals", "Streams and uploads that got an error, by its code.", ["code"])
_STREAM_FIGURES = {
    "packets_malformed": "Unusable packets.",
    "processing_seconds": "Time spent in the processors.",
    "messages": "Messages received.",
    "classic_fills": "Fills by the classic method, because the worker was behind.",
    "replies": "Replies that were paced.",
    "breaks": "Times that a paced reply ran out inside speech, for too long to conceal.",
    "waited_ms": "Waiting that was added to paced replies, at their starts and in their pauses.",
    "stretched_ms": "Audio that was added to paced replies by slowing them.",
}
STREAM_COUNTERS = Counters("voxmend", _STREAM_FIGURES, ["route"])
LOAD = load_gauge("voxmend")
LOOP_LAG = Histogram(
    "voxmend_event_loop_lag_seconds",
    "How late a timer fires. It rises when a worker is overloaded.",
    buckets=(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5, 2),
)
_PROCESS_FIGURES = "process_cpu_seconds_total", "process_resident_memory_bytes", "process_open_fds"


def note_process() -> None:
    """With several workers, record this one's CPU and memory, which Prometheus's own collector then leaves out."""
    if os.environ.get(FOLDER_VARIABLE):
        for sample in (sample for family in PROCESS_COLLECTOR.collect() for sample in family.samples):
            if sample.name in _PROCESS_FIGURES:
                _process_gauge(sample.name).set(sample.value)


@cache
def _process_gauge(name: str) -> Gauge:
    return Gauge(name, "Summed over the workers.", registry=None, multiprocess_mode="livesum")


def render() -> bytes:
    folder = os.environ.get(FOLDER_VARIABLE)
    if not folder:
        return generate_latest(REGISTRY)
    # Remove the gauges of workers that were killed. On Windows, signal 0 would send Ctrl-C.
    for path in Path(folder).glob("gauge_live*.db") if sys.platform != "win32" else ():
        try:
            os.kill(int(path.stem.rpartition("_")[2]), 0)
        except ProcessLookupError:
            path.unlink(missing_ok=True)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)

"""The relay's Prometheus metrics."""

from collections.abc import Iterator

from prometheus_client import REGISTRY, Gauge, start_http_server
from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from voxmend.service.media.metrics import Counters, load_gauge
from voxmend.service.media.relay.call import COUNTS, Call
from voxmend.service.media.relay.relay import Relay
from voxmend.service.media.scheduler import Timer

_PREFIX = "voxmend_relay"
_RENEWAL_S = 1
# Calls are counted a few at a time, so that packets do not wait meanwhile.
_CALLS_IN_STEP, _STEP_S = 2, 0.002
_EVENTS = {
    "calls_started": "Calls that were started.",
    "calls_refused": "Calls refused for want of room or ports, or in a drain.",
    "ng_errors": "Control requests that got an error.",
    "faults": "Exceptions that were caught and ignored.",
    "failed_sends": "Datagrams that the system would not send.",
    "strangers_packets": "Datagrams dropped because they came from no peer of the call.",
}
_PASSING = "srtp", "dtls", "stun", "codec", "video", "other", "failure"


class Snapshot(Collector):
    """The relay's thread counts the packets each second, since the HTTP thread must not read streams in use."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._counters = Counters(_PREFIX, {"packets_passed": "Datagrams that were forwarded with no repair."})
        self._counted: dict[str, float] = {}
        self._uncounted: list[Call] = []
        self._figures: dict[Call, dict[str, float]] = {}
        self._timer = Timer(relay.scheduler, self._renew)
        self._renew(0)

    def serve(self, host: str, port: int) -> None:
        relay = self._relay
        load_gauge(_PREFIX).set_function(lambda: relay.admission.share)
        Gauge(f"{_PREFIX}_calls", "Calls under way.").set_function(lambda: len(relay.calls))
        behind = Gauge(f"{_PREFIX}_behind", "1 while the machine is too busy to repair.")
        behind.set_function(lambda: relay.admission.is_behind or relay.admission.is_saturated)
        REGISTRY.register(self)
        start_http_server(port, host)

    def collect(self) -> Iterator[Metric]:
        relay = self._relay
        yield CounterMetricFamily(f"{_PREFIX}_log_lines_lost", "Lines that could not be written.", relay.log.lines_lost)
        for name, meaning in _EVENTS.items():
            yield CounterMetricFamily(f"{_PREFIX}_{name}", meaning, relay.events[name])
        passing = CounterMetricFamily(f"{_PREFIX}_calls_passed", "Calls with media left untouched.", labels=["reason"])
        for reason in _PASSING:
            passing.add_metric([reason], relay.events[f"passing_{reason}"])
        yield passing

    def _renew(self, now: float) -> None:
        relay, uncounted = self._relay, self._uncounted
        uncounted += () if uncounted else relay.calls.values()
        self._timer.set(now + (_STEP_S if len(uncounted) > _CALLS_IN_STEP else _RENEWAL_S))
        self._figures |= {call: call.figures() for call in uncounted[-_CALLS_IN_STEP:]}
        del uncounted[-_CALLS_IN_STEP:]
        if uncounted:
            return
        figures, self._figures = self._figures, {}
        parts = [relay.ended_figures, *(figures.get(call, {}) for call in relay.calls.values())]
        totals = {name: sum(part.get(name, 0) for part in parts) for name in COUNTS}
        self._counters.add(totals, self._counted)

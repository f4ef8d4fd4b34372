"""The relay's Prometheus metrics. They are copied from its own counts each second, so packets cost nothing more."""

from collections.abc import Iterator

from prometheus_client import REGISTRY, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from voxmend.service.media.relay.relay import Relay
from voxmend.service.media.scheduler import Timer

_PREFIX = "voxmend_relay_"
_RENEWAL_S = 1
_EVENTS = {
    "calls_started": "Calls that were started.",
    "calls_refused": "Calls refused for want of room or ports, or in a drain.",
    "ng_errors": "Control requests that got an error.",
    "faults": "Exceptions that were passed over.",
    "failed_sends": "Datagrams that the system would not send.",
    "strangers_packets": "Datagrams dropped because they came from no peer of the call.",
}
_FIGURES = {
    "packets_received": "RTP packets that came in time.",
    "packets_lost": "RTP packets that did not.",
    "packets_late": "Packets that came after their fill had left.",
    "packets_passed": "Datagrams that passed with no repair.",
}
_PASSING = "srtp", "dtls", "stun", "codec", "video", "other", "failure"


class Snapshot(Collector):
    """The relay's thread renews the figures, since the server's thread must not read streams that are in use."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._figures: dict[str, float] = {}
        self._timer = Timer(relay.scheduler, self._renew)
        self._renew(0)

    def serve(self, host: str, port: int) -> None:
        REGISTRY.register(self)
        start_http_server(port, host)

    def collect(self) -> Iterator[Metric]:
        relay, figures = self._relay, self._figures
        yield GaugeMetricFamily(f"{_PREFIX}calls", "Calls under way.", len(relay.calls))
        yield GaugeMetricFamily(f"{_PREFIX}load", "The share of its core that the relay uses.", relay.admission.share)
        yield CounterMetricFamily(f"{_PREFIX}log_lines_lost", "Lines that could not be written.", relay.log.lines_lost)
        is_behind = relay.admission.is_behind or relay.admission.is_saturated
        yield GaugeMetricFamily(f"{_PREFIX}behind", "1 while the machine is too busy to repair.", is_behind)
        for name, meaning in _EVENTS.items():
            yield CounterMetricFamily(_PREFIX + name, meaning, relay.events[name])
        for name, meaning in _FIGURES.items():
            yield CounterMetricFamily(_PREFIX + name, meaning, figures.get(name, 0))
        concealed_s = figures.get("concealed_ms", 0) / 1000
        yield CounterMetricFamily(f"{_PREFIX}concealed_seconds", "Audio that was made up.", concealed_s)
        passing = CounterMetricFamily(f"{_PREFIX}calls_passed", "Calls with media left untouched.", labels=["reason"])
        for reason in _PASSING:
            passing.add_metric([reason], relay.events[f"passing_{reason}"])
        yield passing

    def _renew(self, now: float) -> None:
        self._timer.set(now + _RENEWAL_S)
        parts = [self._relay.ended_figures, *(call.figures() for call in self._relay.calls.values())]
        # A packet that is only overtaken counts as lost for a moment, and a counter must never fall.
        self._figures = {
            name: max(sum(part.get(name, 0) for part in parts), self._figures.get(name, 0))
            for name in (*_FIGURES, "concealed_ms")
        }

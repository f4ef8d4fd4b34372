"""The Prometheus metrics that the server and the relay share, and the code that counts them."""

from collections.abc import Mapping, Sequence

from prometheus_client import Counter, Gauge

_PACKET_FIGURES = {
    "packets_received": "Packets that came in time.",
    "packets_lost": "Packets that were missing at their deadline.",
    "packets_late": "Packets that came after their deadline.",
    "concealed_ms": "Audio that was made by concealment.",
}


class Counters:
    """A counter for each of a receiver's packet figures, and for each of `more`, which maps names to meanings.

    Streams keep their own totals, which are copied here now and then, so a packet costs nothing more.
    A figure whose name ends in `_ms` is counted in seconds.
    """

    def __init__(self, prefix: str, more: Mapping[str, str], labels: Sequence[str] = ()) -> None:
        self._counters = {
            name: Counter(f"{prefix}_{name.replace('_ms', '_seconds')}", meaning, labels)
            for name, meaning in {**_PACKET_FIGURES, **more}.items()
        }

    def add(self, totals: Mapping[str, object], counted: dict[str, float], *labels: str) -> None:
        """Count what `totals` has gained over `counted`, and bring `counted` up to date.

        A total may fall, since a reordered packet counts as lost for a moment. A counter never does.
        """
        for name, counter in self._counters.items():
            total = totals.get(name)
            if isinstance(total, int | float) and (gain := total - counted.get(name, 0)) > 0:
                counted[name] = total
                (counter.labels(*labels) if labels else counter).inc(gain / 1000 if name.endswith("_ms") else gain)


def load_gauge(prefix: str) -> Gauge:
    meaning = "The share of its core that live streams take, in the busiest process."
    return Gauge(f"{prefix}_load", meaning, multiprocess_mode="livemax")

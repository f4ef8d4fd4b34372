"""What every receiver offers, whatever form its input has."""

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.clocks.pull_clock import PullClock
from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.playout.pulled_playout import PulledPlayout
from voxmend.service.stream.playout.reports import Event, Gap
from voxmend.service.stream.settings import ReceiverSettings


class Receiver:
    """The stream's frames start at `stream_rate`. `frame_length` is as for the Player."""

    def __init__(
        self, sample_rate: int, settings: ReceiverSettings, stream_rate: int, frame_length: int | None = None
    ) -> None:
        self.sample_rate = sample_rate
        self.settings = settings
        kind = PulledPlayout if settings.clock == PullClock.name else Playout
        self._playout = kind(sample_rate, stream_rate, settings, frame_length)

    @property
    def delay_ms(self) -> float:
        """The jitter buffer's target delay. It changes only if it was set to "auto"."""
        return self._playout.clock.delay_ms

    @property
    def latency_ms(self) -> float:
        """The most audio that is held back, once a change in the network has been followed."""
        return self._playout.clock.latency_ms

    @property
    def next_due(self) -> float | None:
        """The time at which `advance` will next have something to do. None on the packet clock."""
        return self._playout.clock.next_due

    @property
    def open_gap(self) -> Gap | None:
        """The gap being concealed, so far. If it proves to be damage, `take_events` gives it once it ends."""
        return self._playout.open_gap

    def take_events(self) -> list[Event]:
        """The ended gaps, the keys and the jumps since the last call. Of the gaps, the latest 128 are kept."""
        return self._playout.log.events.take()

    def advance(self, now: float) -> Samples:
        """The audio that has come due by `now`, concealed if need be."""
        return self._playout.advance(now)

    def read(self, count: int, now: float) -> Samples:
        """On the pull clock, exactly `count` samples: concealed if need be, and zeros while there is no stream."""
        return self._playout.read(count, now)

"""Measuring the network's delay, and choosing the jitter buffer's target delay from it."""

from voxmend.service.stream.playout.clocks.transit import TransitWindow

FIRST_AUTO_DELAY_MS = 40

_AUTO_DELAYS_S = (0.020, 0.400)
_AUTO_QUANTILE, _AUTO_MARGIN_S = 0.98, 0.010
# The target rises at once, but falls by at most this at each review, so that it does not chase every lull.
_AUTO_FALL_S = 0.002


class DelayEstimator:
    """Times are in seconds. With no `delay_s`, the target follows the jitter."""

    def __init__(self, delay_s: float | None) -> None:
        self.is_auto = delay_s is None
        self.target_s = FIRST_AUTO_DELAY_MS / 1000 if delay_s is None else delay_s
        self.transit = TransitWindow()

    def observe(self, sent: float, now: float) -> bool:
        """Record a packet's arrival, whether or not it was in time. Returns True if the target may have changed."""
        if not (self.transit.observe(sent, now) and self.is_auto):
            return False
        aim = self.transit.lateness(_AUTO_QUANTILE) + _AUTO_MARGIN_S
        self.target_s = min(max(aim, self.target_s - _AUTO_FALL_S, _AUTO_DELAYS_S[0]), _AUTO_DELAYS_S[1])
        return True

    def restart(self) -> None:
        """Begin another timeline, with the same target."""
        self.transit = TransitWindow()

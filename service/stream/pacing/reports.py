"""What a Pacer tells its caller."""

from dataclasses import dataclass
from typing import NamedTuple

# How many records of replies are kept for a caller that does not take them.
MOST_PLAYED_REPLIES = 128


@dataclass(frozen=True)
class PacerStats:
    """Totals since the Pacer was made."""

    replies: int = 0  # that have begun to arrive
    breaks: int = 0  # times that the queue ran dry outside a pause, for too long to conceal
    waited_ms: float = 0.0  # before the replies' first sounds, and in their pauses
    stretched_ms: float = 0.0  # added by slowing speech
    concealed_ms: float = 0.0  # filled outside pauses, because the queue was dry
    shortened_ms: float = 0.0  # taken out again, to work the lag off


class PlayedReply(NamedTuple):
    """A reply that has ended."""

    played_s: float  # of the reply's own audio
    interrupted: bool


@dataclass(slots=True)
class Tally:
    """The running totals behind PacerStats. Durations are in samples."""

    replies: int = 0
    breaks: int = 0
    waited: int = 0
    stretched: int = 0
    concealed: int = 0
    shortened: int = 0

    def stats(self, sample_rate: int) -> PacerStats:
        durations = self.waited, self.stretched, self.concealed, self.shortened
        return PacerStats(self.replies, self.breaks, *(1000 * count / sample_rate for count in durations))

"""The packet clock: audio plays as soon as nothing before it can still arrive, whatever the time of day."""

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.jitter_buffer import JitterBuffer
from voxmend.service.stream.playout.player import Player


class PacketClock:
    """Its time is the newest timestamp in the jitter buffer, so the same packets always give the same output."""

    def __init__(self, buffer: JitterBuffer, player: Player) -> None:
        self._buffer, self._player = buffer, player

    def release(self, output: list[Samples]) -> None:
        """Append all the audio that is ready."""
        if self._buffer.may_start():
            while self._buffer.is_ready():
                output.append(self._player.step())

    def drain(self, output: list[Samples]) -> None:
        """Play what is held, and conceal all that is missing before the newest frame."""
        while self._buffer.frames:
            output.append(self._player.step())

    def restart(self, output: list[Samples], packets_lost: int) -> None:
        self.drain(output)
        self._player.restart(packets_lost)

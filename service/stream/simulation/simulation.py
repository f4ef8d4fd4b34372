"""Audio through a sender, a simulated network and a receiver."""

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.rtp.encoder import Encoder
from voxmend.service.stream.rtp.packetizer import Packetizer
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.stream.simulation.channel import Arrival, Channel
from voxmend.service.wire import rtp


class Simulation:
    """One run of audio through a network. On the packet clock, output is as long as input, and aligned with it.

    A receiver cannot know of packets lost before the first or after the last that it gets. So the audio is sent between
    two comfort-noise packets that bypass the network.
    """

    def __init__(
        self, sender: Packetizer | Encoder, channel: Channel, receiver: RtpReceiver, *, live: bool = False
    ) -> None:
        self._sender, self._channel, self._receiver = sender, channel, receiver
        self._is_live = live
        self._last: rtp.RtpPacket | None = None  # the latest packet sent
        self._sent_until = 0  # its timestamp, counted from the start
        self._input_samples = self._output_samples = 0

    def push(self, samples: ArrayLike) -> Samples:
        packets = self._sender.push(samples)
        self._input_samples += np.size(samples)
        return self._deliver(self._send(packets))

    def flush(self) -> Samples:
        """End the run, and return the rest of the audio."""
        arrivals = self._send(self._sender.flush()) + self._channel.flush()
        if self._last is not None:
            length = -(-self._input_samples * self._sender.clock_rate // self._sender.sample_rate)
            end = self._last.timestamp + length - self._sent_until
            time = max([self._input_samples / self._sender.sample_rate, *(time for time, _ in arrivals)])
            arrivals.append((time, self._silence(self._last.sequence + 1, end)))
        output = np.concatenate((self._deliver(arrivals), rest := self._receiver.flush()))
        if self._is_live:
            return output
        # The receiver leaves out an outage that is longer than its max_gap_ms, and resampling may add a sample or two.
        wanted = len(output) + self._input_samples - self._output_samples - len(rest)
        return np.pad(output, (0, max(wanted - len(output), 0)))[: max(wanted, 0)]

    def _send(self, packets: list[bytes]) -> list[Arrival]:
        arrivals = []
        for packet in packets:
            header = rtp.parse(packet)
            if self._last is None:
                arrivals.append((0.0, self._silence(header.sequence - 1, header.timestamp)))
            else:
                self._sent_until += rtp.wrapped_difference(
                    header.timestamp, self._last.timestamp, rtp.TIMESTAMP_MODULUS
                )
            self._last = header
            arrivals += self._channel.push(packet, self._sent_until / self._sender.clock_rate)
        return arrivals

    def _silence(self, sequence: int, timestamp: int) -> bytes:
        quietest_level = b"\x7f"
        return rtp.serialize(rtp.RtpPacket(rtp.COMFORT_NOISE, sequence, timestamp, self._sender.ssrc, quietest_level))

    def _deliver(self, arrivals: list[Arrival]) -> Samples:
        pieces = [self._receiver.push(packet, time if self._is_live else None) for time, packet in arrivals]
        output = np.concatenate([np.zeros(0, np.float32), *pieces])
        self._output_samples += len(output)
        return output

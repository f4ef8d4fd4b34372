"""Audio through a sender, a simulated network and a receiver."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from voxmend.kernels.arrays import Samples
from voxmend.service.stream import checks
from voxmend.service.stream.rtp.encoder import Encoder
from voxmend.service.stream.rtp.packetizer import Packetizer
from voxmend.service.stream.rtp.receiver import RtpReceiver
from voxmend.service.stream.simulation.channel import Arrival, Channel
from voxmend.service.stream.simulation.return_path import ReturnPath
from voxmend.service.wire import rtp
from voxmend.service.wire.payloads import comfort_noise

# With resending, the sender gets its audio in pieces of this length, so that its history is that of the moment.
_PIECE_MS = 20
# A simulated sender's arguments, so that runs repeat.
SEEDED_COUNTERS: dict[str, Any] = {"ssrc": 1, "first_sequence": 0, "first_timestamp": 0}


class Simulation:
    """One run of audio through a network. Except on the live clock, output is as long as input, and aligned with it.

    A receiver cannot know of packets lost before the first or after the last that it gets. So the audio is sent between
    two comfort-noise packets that bypass the network. `clock` names the receiver's. With `round_trip_ms`, its requests
    go back to the sender.
    """

    def __init__(
        self,
        sender: Packetizer | Encoder,
        channel: Channel,
        receiver: RtpReceiver,
        *,
        clock: str = "packets",
        round_trip_ms: float | None = None,
    ) -> None:
        self._sender = sender
        self._channel = channel
        self._receiver = receiver
        self._clock = clock
        self._return_path = None if round_trip_ms is None else ReturnPath(sender.resend, channel, round_trip_ms)
        self._last: rtp.RtpPacket | None = None  # the latest packet sent
        self._sent_until = 0  # its timestamp, counted from the start
        self._input_samples = self._output_samples = 0
        self._pieces: list[Samples] = []

    def push(self, samples: ArrayLike) -> Samples:
        audio = checks.samples(samples)
        length = self._sender.sample_rate * _PIECE_MS // 1000 if self._return_path else max(len(audio), 1)
        for start in range(0, len(audio), length):
            self._deliver(self._send(self._sender.push(audio[start : start + length])))
        self._input_samples += len(audio)
        return self._take()

    def flush(self) -> Samples:
        """End the run, and return the rest of the audio."""
        arrivals = self._send(self._sender.flush()) + self._channel.flush()
        time = max([self._input_samples / self._sender.sample_rate, *(time for time, _ in arrivals)])
        self._deliver(arrivals)
        if self._last is not None:
            length = -(-self._input_samples * self._sender.clock_rate // self._sender.sample_rate)
            end = self._last.timestamp + length - self._sent_until
            self._receive(self._silence(self._last.sequence + 1, end), time)
        self._answer_requests(time + self._receiver.delay_ms / 1000)
        wanted = max(self._input_samples - self._output_samples, 0)
        output = np.concatenate((self._take(), self._receiver.flush()))
        if self._clock == "live":
            return output
        # The receiver leaves out an outage that is longer than its max_gap_ms, and resampling may add a sample or two.
        return np.pad(output, (0, max(wanted - len(output), 0)))[:wanted]

    def _send(self, packets: list[bytes]) -> list[Arrival]:
        arrivals = []
        for packet in packets:
            header = rtp.parse(packet)
            if self._last is None:
                self._receive(self._silence(header.sequence - 1, header.timestamp), 0.0)
            else:
                self._sent_until += rtp.wrapped_difference(
                    header.timestamp, self._last.timestamp, rtp.TIMESTAMP_MODULUS
                )
            self._last = header
            time = self._sent_until / self._sender.clock_rate
            if self._return_path:  # The channel's state is that of its latest packet, so earlier events come first.
                self._deliver(self._channel.arrived_by(time))
                self._answer_requests(time)
            arrivals += self._channel.push(packet, time)
        return arrivals

    def _silence(self, sequence: int, timestamp: int) -> rtp.RtpPacket:
        counters = sequence % rtp.SEQUENCE_MODULUS, timestamp % rtp.TIMESTAMP_MODULUS
        return rtp.RtpPacket(rtp.COMFORT_NOISE, *counters, self._sender.ssrc, comfort_noise.QUIETEST)

    def _deliver(self, arrivals: list[Arrival]) -> None:
        for time, packet in arrivals:
            self._answer_requests(time)
            self._receive(packet, time)

    def _receive(self, packet: bytes | rtp.RtpPacket, time: float) -> None:
        self._pieces.append(self._receiver.push(packet, None if self._clock == "packets" else time))
        if self._return_path:
            self._return_path.send(self._receiver.take_feedback(), time)

    def _answer_requests(self, until: float) -> None:
        """Run the receiver's timers and the return path, in the order of their times."""
        while path := self._return_path:
            receiver_due = self._receiver.next_due
            time = min(math.inf if receiver_due is None else receiver_due, path.next_due)
            if time >= until:
                return
            for packet in path.take_resends(time):
                self._receive(packet, time)
            if time == receiver_due:
                self._pieces.append(self._receiver.advance(time))
                path.send(self._receiver.take_feedback(), time)

    def _take(self) -> Samples:
        output = np.concatenate([np.zeros(0, np.float32), *self._pieces])
        self._pieces.clear()
        self._output_samples += len(output)
        return output

"""A packet's frames on their way into the register, and from there into the playout."""

from collections.abc import Sequence

from voxmend.kernels.arrays import Samples
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.register.entry import Entry
from voxmend.service.wire.rtp import RtpPacket

FrameEntry = Entry[Sequence[Frame]]


def entry_for(packet: RtpPacket, arrival: float, frames: Sequence[Frame], is_resent: bool = False) -> FrameEntry:
    last = frames[-1]
    length = len(last.samples) if last.packets == 1 and last.is_self_contained and not last.start else None
    return Entry(packet, arrival, frames, last.sample_rate, last.clock_rate, length, is_resent, last.starts_silence)


def audio_of(entry: FrameEntry) -> Samples | None:
    return entry.content[-1].samples if entry.content and not entry.content[-1].is_coded else None


def play_entry(entry: FrameEntry, playout: Playout) -> None:
    """Move the frames to the place that the register gave their packet, and play them. One with no place is counted."""
    if entry.loss_map is None:
        playout.log.packets_late += 1
        return
    for frame in entry.content:
        frame.sequence += entry.number
        frame.start += entry.position
    if entry.numbers_added > 0 and entry.content:
        entry.content[0].hidden_losses = entry.numbers_added
    playout.add(entry.content, entry.loss_map, entry.position, entry.arrival, entry.packet.marker, entry.is_resent)

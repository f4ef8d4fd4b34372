"""One captured stream's audio and figures."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby

import numpy as np

from voxmend.kernels.arrays import Samples
from voxmend.service.files.audio_sources import MOST_SILENCE_H
from voxmend.service.files.repair_plot import Timeline
from voxmend.service.jobs.captures.channel_writer import ChannelWriter
from voxmend.service.jobs.captures.formats import Formats
from voxmend.service.jobs.captures.reports import StreamReport
from voxmend.service.jobs.captures.runs import Run
from voxmend.service.jobs.captures.stream_reader import REORDER_PACKETS, StreamReader
from voxmend.service.jobs.captures.streams import Stream
from voxmend.service.jobs.captures.true_times import Drift, with_pauses
from voxmend.service.stream import checks
from voxmend.service.stream.playout.frame import Frame
from voxmend.service.stream.playout.playout import Playout
from voxmend.service.stream.playout.reports import Gap, Stats, total
from voxmend.service.stream.register.loss_estimator import LossEstimate
from voxmend.service.stream.register.loss_pattern import LossPattern
from voxmend.service.stream.register.quality import Quality
from voxmend.service.stream.rtp.dtmf_detector import DtmfDetector
from voxmend.service.stream.rtp.frame_entries import FrameEntry, play_entry
from voxmend.service.stream.settings import ReceiverSettings
from voxmend.service.wire import rtp

# The playout fills a pause up to this long. After a longer one it starts afresh, and silence is written between.
_LONGEST_PAUSE_S = 58

# The packets are in order already. The delay is the look-ahead for concealment, FEC and RED.
_PLAYOUT = ReceiverSettings(delay_ms=120, max_gap_ms=checks.MAX_GAPS_MS[1])
_SILENT_PLAYOUT = replace(_PLAYOUT, method="zero")
_NOTHING = Stats()
_SHORTEST_PAUSE_S = 0.1
_SILENCE_BLOCK = 1 << 16
_PIECES_IN_BLOCK = 100
_MOST_KEYS = 10_000


@dataclass
class _PartCounter:
    """Numbers the parts of a stream. A new one starts with each timeline, and after a long pause."""

    count: int = 0
    last: FrameEntry | None = None

    def part_of(self, entry: FrameEntry) -> int:
        last, self.last = self.last, entry
        self.count += (
            last is None or entry.loss_map is not last.loss_map or entry.arrival > last.arrival + _LONGEST_PAUSE_S
        )
        return self.count


class StreamRepair:
    """Plays a stream part by part, each at the time when it arrived. With no `write`, it conceals nothing."""

    def __init__(
        self,
        stream: Stream,
        formats: Formats,
        report: StreamReport,
        write: Callable[[Samples], None] | None,
        channel: ChannelWriter | None,
        plot: Timeline | None,
    ) -> None:
        self._stream = stream
        self._rate = formats.sample_rate
        self._report = report
        self._write = write
        self._settings = _PLAYOUT if write else _SILENT_PLAYOUT
        self._channel = channel
        self._plot = plot
        self._reader = StreamReader(stream, formats, self._settings, plot)
        self._keys = DtmfDetector()
        self._played = _NOTHING
        self._received = 0
        self._lost = 0
        self._pattern = LossPattern()
        self._overtaken = 0  # by too many to be put in order
        self._silent_s = 0.0  # between parts
        self._left_out_s = 0.0
        self._length = 0  # of the audio so far, in samples
        self._ends_at = math.nan  # on the capture's clock

    def run(self, origin: float, progress: Callable[[int], object]) -> list[str]:
        """Write the audio, if there is any, and fill in the report, with times from `origin`. Returns the warnings."""
        entries = self._reader.in_order(lambda packet, time: self._note_key(packet, time - origin), progress)
        for _, part in groupby(self._playable(entries), _PartCounter().part_of):
            self._play(part)
        self._fill_in_report()
        return [f"stream {self._report.name}: {warning}" for warning in self._warnings()] if self._rate else []

    def _playable(self, entries: Iterable[FrameEntry]) -> Iterator[FrameEntry]:
        """The entries that have frames. Arrivals and losses are counted on the way."""
        last: FrameEntry | None = None
        for entry in entries:
            if last and entry.number - entry.packets < last.number:
                self._overtaken += entry.packets
                continue
            if (last is None or entry.number != last.number + entry.packets) and (lost := entry.lost_since(last)):
                self._note_loss(lost, entry)
            if not self._write and entry.content and entry.content[-1].is_coded:
                _spare_decoding(entry, follows_gap=last is not None and entry.number > last.number + 1)
            last = entry
            self._received += entry.packets if entry.length != 0 else 0
            if (entry.content or isinstance(entry, Run)) and self._rate:
                yield entry

    def _note_loss(self, lost: int, following: FrameEntry) -> None:
        self._lost += lost
        self._pattern.add(self._received + self._lost, lost)
        self._report.bursts += 1
        self._report.longest_burst = max(self._report.longest_burst, lost)
        if self._plot:
            self._plot.add_packet(self._time_of(following), 0, lost)

    def _note_key(self, packet: rtp.RtpPacket, time_s: float) -> None:
        if (digit := self._keys.push(packet)) and len(self._report.keys) < _MOST_KEYS:
            self._report.keys += digit
            self._report.key_presses.append({"digit": digit, "time_s": round(time_s, 3)})

    def _play(self, part: Iterator[FrameEntry]) -> None:
        first = next(part)
        assert first.loss_map
        start = self._time_of(first)
        self._pause(start - self._ends_at)
        self._ends_at = start
        first.packet = first.packet._replace(marker=True)  # So the playout does not wait for an earlier one.
        drift = Drift()
        playout = Playout(self._rate, first.loss_map.sample_rate, self._settings)
        entries = chain((first,), part)
        unwritten_from = origin = first.position - (first.packets - 1) * first.likely_length
        for entry in with_pauses(entries, playout.stream_rate) if self._reader.has_times else entries:
            drift.note((entry.position - origin) / playout.stream_rate, entry.arrival)
            if isinstance(entry, Run):
                entry.play(playout)
            else:
                play_entry(entry, playout)
            if len(playout.output.pieces) >= _PIECES_IN_BLOCK or entry.position > unwritten_from + 4 * self._rate:
                self._write_block(playout.output.take(), playout, start)
                unwritten_from = entry.position
        self._write_block(playout.flush(), playout, start)
        self._played = total([self._played, playout.stats]) if self._played is not _NOTHING else playout.stats
        lags_s = drift.lags_s(self._ends_at - start) if self._reader.has_times else None
        if lags_s is not None:
            self._report.drift_s = round(self._report.drift_s + float(lags_s[-1]), 3)
        if self._channel:
            self._channel.place(start, lags_s)

    def _write_block(self, block: Samples, playout: Playout, part_start: float) -> None:
        if self._write:
            self._write(block)
        if self._channel:
            self._channel.write(block)
        if self._plot:
            self._plot.add_audio(block, self._ends_at, self._rate)
            for gap in playout.log.events.take():
                if isinstance(gap, Gap):
                    self._plot.add_gap(part_start + gap.start_ms / 1000, gap.duration_ms / 1000)
        self._length += len(block)
        self._ends_at += len(block) / self._rate

    def _pause(self, seconds: float) -> None:
        if self._silent_s + seconds > 3600 * MOST_SILENCE_H:
            self._left_out_s += seconds
        elif seconds > _SHORTEST_PAUSE_S:
            self._silent_s += seconds
            count = round(seconds * self._rate)
            self._length += count
            for done in range(0, count, _SILENCE_BLOCK):
                if self._write:
                    self._write(np.zeros(min(_SILENCE_BLOCK, count - done), np.float32))

    def _time_of(self, entry: FrameEntry) -> float:
        """When a packet arrived. Without true times, each part follows the last, after the pause that is stamped."""
        if self._reader.has_times:
            return entry.arrival
        pause_s = entry.loss_map.pause_s if entry.loss_map and not entry.position else None
        return self._ends_at + (pause_s or 0) if self._length else self._stream.start

    def _fill_in_report(self) -> None:
        reader = self._reader
        report = self._report
        report.packets = self._stream.types.total()
        report.seconds = round(self._length / (self._rate or 1), 3)
        report.max_jitter_ms = round(1000 * reader.most_jitter_s, 2)
        report.packets_encrypted = report.packets if report.encrypted else reader.encrypted
        report.encrypted = bool(report.packets_encrypted)
        report.quality = Quality.of(report.codecs, self._received, self._lost, report.bursts, self._pattern)
        report.stats = replace(
            self._played,
            packets_received=self._received,
            packets_lost=self._lost,
            packets_late=self._played.packets_late + self._overtaken + reader.unplaced_packets,
            packets_duplicate=reader.register.duplicates,
            packets_malformed=reader.malformed,
            retransmitted_packets_received=reader.resent,
            jitter_ms=round(1000 * reader.mean_jitter_s, 2),
            **LossEstimate.of(self._received, self._lost, report.bursts)._asdict(),
        )

    def _warnings(self) -> list[str]:
        unplayed = {
            **self._reader.unplayed,
            "are encrypted (SRTP)": self._reader.encrypted,
            "could not be decoded": self._reader.malformed,
            "have timestamps that contradict their neighbours'": self._played.packets_late,
            f"came over {REORDER_PACKETS} packets late, or from another source": self._overtaken
            + self._reader.unplaced_packets,
        }
        warnings = [f"{count} packets were not played: they {why}" for why, count in unplayed.items() if count]
        if self._left_out_s:
            warnings.append(
                f"its file leaves out {self._left_out_s:.0f} s of pauses, beyond the {MOST_SILENCE_H} h that it holds"
            )
        if drift_s := self._report.drift_s:
            done = "; in the call's file it was stretched to its true times" if self._channel else ""
            warnings.append(
                f"its sender's clock is {'slow' if drift_s > 0 else 'fast'}: {self._report.seconds:.1f} s of audio "
                f"took {self._report.seconds + drift_s:.1f} s to come. Its own file has the audio as it was sent{done}"
            )
        for clock_rate, stamped_rate in sorted(self._reader.wrong_clock_rates):
            warnings.append(f"its timestamps count {stamped_rate} Hz, not its codec's {clock_rate}, and were read so")
        return warnings


def _spare_decoding(entry: FrameEntry, *, follows_gap: bool) -> None:
    """A report needs only a frame's length, unless its packet has copies (FEC, RED) that may fill a gap."""
    frame, *others = entry.content
    if frame.is_self_contained and not others and not (follows_gap and frame.copies()):
        silent = Frame(frame.sequence, frame.start, frame.samples, frame.sample_rate)
        silent.starts_silence = frame.starts_silence
        entry.content = (silent,)

"""Deciding what one payload type carries, from the packets of it that are evidence."""

from dataclasses import replace
from typing import NamedTuple

from voxmend.service.stream.codecs.classifier import evidence
from voxmend.service.stream.codecs.classifier.encryption import Encrypted, looks_random
from voxmend.service.stream.codecs.classifier.payload_format import PayloadFormat
from voxmend.service.stream.codecs.classifier.pcm_details import PcmDetails
from voxmend.service.stream.codecs.opus import type_inside_red
from voxmend.service.stream.codecs.table import ENCODINGS
from voxmend.service.wire import pcm, rtp
from voxmend.service.wire.errors import PacketError
from voxmend.service.wire.payloads import coded, comfort_noise, interleaved, opus

# These can be told from any other codec. Opus comes last, because nearly any bytes are valid Opus.
_EVIDENT_ENCODINGS = ("linear16", "amr", "amr-wb", "gsm", "opus")
# A guess needs this many pairs of packets that agree with it. What was expected needs one.
_PAIRS_TO_GUESS = 2
# With no pair that agrees, this many that disagree stop the playing, and that many refuse the type.
_DISAGREEING_TO_WAIT = 2
_DISAGREEING_TO_REFUSE = 6
_MOST_EXAMPLES = 25
_MOST_SMALL_EXAMPLES = 8
# After a refusal, packets are skipped for this share of the time so far. That keeps the cost of passing them on low.
_SKIPPED_SHARE = 1 / 8
_LEAST_BYTES_TO_CALL_RANDOM = 400
# Random bytes step by a third of the whole range from one sample to the next, and sound by far less.
_ROUGHEST_SOUND = 6000


class Expected(NamedTuple):
    """What is known of a payload type before its packets come."""

    format: PayloadFormat | None = None
    is_named: bool = False  # by the user, an SDP or RFC 3551, so that no other codec may replace it
    pcm_rate: int = 0  # if it is stated
    likeliest_pcm_rate: int | None = None
    is_secure: bool = False  # the SDP's profile is SRTP's
    is_beside_audio: bool = False  # Another type has audio, so this may be its RTX, which weak evidence would fit.


class TypeJudge:
    """`format` is None while the packets have not shown what they are, and when they have been refused."""

    def __init__(self, payload_type: int, expected: Expected, output_rate: int | None) -> None:
        self.format: PayloadFormat | None = None
        self.refusal: PacketError | None = None
        self.is_confirmed = False  # timestamps have agreed with the codec
        self.confirmed_format: PayloadFormat | None = None  # the latest, though it may be in doubt again
        self.is_settled = False  # it is confirmed, and so are the details of PCM
        self.is_final = False  # it is settled, and no packet can change that
        self._type = payload_type
        self._expected = expected
        self._output_rate = output_rate
        self._codec = expected.format  # the one that is tried first
        self._details = PcmDetails(expected.pcm_rate, expected.likeliest_pcm_rate)
        self._examples: dict[int, rtp.RtpPacket] = {}  # by their sequence numbers
        self._packets = self._packets_to_skip = 0
        self._last: rtp.RtpPacket | None = None
        self._usual_ticks = 0  # of the packet that confirmed the codec
        self._usual_shape = -1

    @classmethod
    def knowing(cls, known: PayloadFormat) -> "TypeJudge":
        judge = cls(known.payload_type, Expected(known, is_named=True), known.sample_rate)
        judge.format = judge.confirmed_format = judge._codec = known
        judge.is_confirmed = judge.is_settled = judge.is_final = True
        return judge

    @property
    def may_be_opus_dtx(self) -> bool:
        """Whether all its packets so far read as Opus's packets of silence, of the usual length."""
        payloads = [packet.payload for packet in self._examples.values()]
        return bool(payloads) and all(
            len(one) == 1 and not one[0] & 3 and opus.ticks_of(one) == 960 for one in payloads
        )

    def examine(self, packet: rtp.RtpPacket, arrival: float) -> None:
        last, self._last = self._last, packet
        if self.is_confirmed and last and not self._expected.is_named:
            # A guess is checked again whenever the stream changes its look.
            ticks = (packet.sequence - last.sequence) * self._usual_ticks
            if packet.timestamp - last.timestamp != ticks or self._shape_of(packet) != self._usual_shape:
                self._reopen(packet)
        if self.is_settled:
            return
        self._packets += 1
        if self._packets_to_skip:
            self._packets_to_skip -= 1
            return
        if not self.is_confirmed:
            self._judge(packet)
        if self._codec and self._codec.is_pcm and len(packet.payload) > 1:
            self._details.note(packet, arrival, self._codec.encoding)
        self._update(may_play=self.is_confirmed or self._may_play_unconfirmed(packet))

    def conclude(self) -> None:
        """Decide on the packets so far, since no more may come."""
        if self.format or self.refusal or not self._examples:
            return
        self._details.conclude()
        packets = self._ordered()
        fit = evidence.fit_of(self._codec, packets) if self._codec else None
        is_small = all(map(_is_small, packets))
        if fit and (self.is_confirmed or not (fit.disagreeing or self._is_random(packets))):
            self._update(may_play=True)
        if not self.format and (not is_small or self._expected.is_named):
            self.refusal = self._explain(packets)

    def _judge(self, packet: rtp.RtpPacket) -> None:
        if rtp.is_dynamic(self._type) and (ours := evidence.self_described(packet, self._output_rate)):
            return self._confirm(ours, packet)
        examples = self._examples
        if examples and next(iter(examples.values())).ssrc != packet.ssrc:
            examples.clear()
        examples[packet.sequence] = packet
        if len(small := [one for one in examples.values() if _is_small(one)]) > _MOST_SMALL_EXAMPLES:
            del examples[small[0].sequence]  # DTX may go on for any time, and must not fill the list.
        packets = self._ordered()
        fit = evidence.fit_of(self._codec, packets) if self._codec else evidence.Fit(0, len(packets) - len(small))
        is_full = len(packets) >= _MOST_EXAMPLES
        is_random = self._is_random(packets)
        if self._codec and not is_random and (fit.agreeing or (is_full and not fit.disagreeing)):
            return self._confirm(self._codec, packet)
        if not self._expected.is_named and not is_random and (guess := self._guess(packets)):
            return self._confirm(guess, packet)
        is_plainly_random = is_random and sum(len(one.payload) for one in packets) >= _LEAST_BYTES_TO_CALL_RANDOM
        is_all_small = len(small) == len(packets) and not self._expected.is_named
        has_failed = fit.disagreeing >= _DISAGREEING_TO_REFUSE or (
            is_plainly_random and len(packets) > _DISAGREEING_TO_REFUSE
        )
        if is_full or (has_failed and not is_all_small and (self._expected.is_named or not self._has_lead(packets))):
            self.refusal = self._explain(packets)
        if is_full:
            examples.clear()
            self._packets_to_skip = int(_SKIPPED_SHARE * self._packets)
        return None

    def _candidates(self, packets: list[rtp.RtpPacket]) -> list[PayloadFormat]:
        candidates = [PayloadFormat.standard(self._type, name, self._output_rate) for name in _EVIDENT_ENCODINGS]
        payload = packets[-1].payload
        red = replace(candidates[-1], inner_type=payload[0] & 0x7F)
        # RED with no copy in it has only one byte to be told by.
        return [red, *candidates] if type_inside_red(payload) else [*candidates, *[red] * rtp.is_dynamic(payload[0])]

    def _guess(self, packets: list[rtp.RtpPacket]) -> PayloadFormat | None:
        for candidate in self._candidates(packets) if len(packets) > _PAIRS_TO_GUESS else ():
            fit = evidence.fit_of(candidate, packets, may_count_wrongly=not self._expected.is_beside_audio)
            if fit.agreeing >= max(_PAIRS_TO_GUESS, fit.disagreeing):
                return candidate
        return None

    def _has_lead(self, packets: list[rtp.RtpPacket]) -> bool:
        """Whether some codec has not been contradicted yet, as under heavy loss."""
        fits = (evidence.fit_of(candidate, packets) for candidate in self._candidates(packets))
        return not looks_random(packets, "") and any(fit.agreeing or not fit.disagreeing for fit in fits)

    def _confirm(self, codec: PayloadFormat, packet: rtp.RtpPacket) -> None:
        if self._codec is None or codec.encoding != self._codec.encoding:
            self._details = PcmDetails(self._expected.pcm_rate, self._expected.likeliest_pcm_rate)
        self._codec = codec
        self.is_confirmed = True
        self.refusal = None
        self._usual_ticks = evidence.ticks_in(codec, packet.payload) or self._usual_ticks
        self._usual_shape = self._shape_of(packet)

    def _reopen(self, packet: rtp.RtpPacket) -> None:
        if self._codec and self._codec.is_pcm and self._shape_of(packet) != self._usual_shape:
            self._details.measure_again()
        self.is_confirmed = self.is_settled = False
        self._examples.clear()

    def _update(self, *, may_play: bool) -> None:
        if self._codec and self._codec.is_pcm:
            self._codec = self._details.applied_to(self._codec)
        codec = self._codec
        self.format = codec if may_play and codec and codec.sample_rate and not self.refusal else None
        self.confirmed_format = (self.is_confirmed and self.format) or self.confirmed_format
        self.is_settled = self.is_confirmed and bool(codec and (not codec.is_pcm or self._details.is_settled))
        describes_itself = codec is not None and not codec.is_bare and codec.inner_type is None
        self.is_final = self.is_settled and (self._expected.is_named or describes_itself)

    def _may_play_unconfirmed(self, packet: rtp.RtpPacket) -> bool:
        """Whether a packet looks so much like the expected codec that waiting for the next would only add delay."""
        codec, is_named = self._codec, self._expected.is_named
        if codec is None or (ticks := evidence.ticks_in(codec, packet.payload)) is None:
            return False
        if evidence.fit_of(codec, self._ordered()).disagreeing >= _DISAGREEING_TO_WAIT:
            return False
        if not is_named and not self._usual_ticks and _is_small(packet):
            return False
        if not codec.is_pcm:
            return ticks in (0, self._usual_ticks, codec.clock_rate // 50)
        if codec.encoding != "linear16":
            return not looks_random([packet], codec.encoding)
        # Opus at a constant rate pads its pauses with zeros, which look like quiet samples.
        is_sound = pcm.roughness_of(packet.payload) < _ROUGHEST_SOUND and not opus.is_padded(packet.payload)
        return is_sound or ticks == self._usual_ticks or (is_named and not self._expected.is_secure)

    def _is_random(self, packets: list[rtp.RtpPacket]) -> bool:
        """Encryption with no tag changes no length. But G.711 and G.722 never use all bytes equally."""
        encoding = self._codec.encoding if self._codec else ""
        is_waveform = encoding in ("mulaw", "alaw", "g722")
        may_be_hidden = self._expected.is_secure and encoding in ("linear16", "g729")
        return self._expected.is_named and (is_waveform or may_be_hidden) and looks_random(packets, encoding)

    def _shape_of(self, packet: rtp.RtpPacket) -> int:
        return len(packet.payload) if self._codec and self._codec.is_pcm else packet.payload[0] >> 2

    def _ordered(self) -> list[rtp.RtpPacket]:
        first = next(iter(self._examples), 0)
        order = sorted(self._examples, key=lambda one: rtp.wrapped_difference(one, first, rtp.SEQUENCE_MODULUS))
        return [self._examples[sequence] for sequence in order]

    def _explain(self, packets: list[rtp.RtpPacket]) -> PacketError:
        named = self._expected.format if self._expected.is_named else None
        if self.is_confirmed:
            return PacketError(f"type {self._type} is PCM, but nothing tells its rate; set pcm_rate (--rate)")
        if named and (guess := self._guess(packets)):
            if guess.inner_type:
                return PacketError(f"the packets are RED; set encoding=opus and payload_type={guess.inner_type}")
            return PacketError(
                f"the audio looks like {guess.encoding}, not {named.encoding}; set encoding={guess.encoding}"
            )
        is_random = sum(len(one.payload) for one in packets) >= _LEAST_BYTES_TO_CALL_RANDOM and looks_random(
            packets, ""
        )
        if self._expected.is_secure or (named and is_random):
            return Encrypted()
        if self._type in rtp.OUR_TYPES and not named and len({one.payload[0] >> 5 for one in packets}) == 1:
            return _fault_in_our_payload(self._type, packets[-1].payload)
        remedy = f"set encoding (--encoding) to one of {', '.join(ENCODINGS)}"
        if evidence.fit_of(PayloadFormat(self._type, "mulaw", 0), packets).agreeing:
            remedy = "the audio has a byte for each tick, so set encoding to mulaw or alaw, or g722 (--encoding)"
        cause = f"nothing names the codec of type {self._type}{', which may be encrypted (SRTP)' * is_random}"
        if self._codec and self._expected.format:
            cause = f"the packets of type {self._type} do not agree with {self._codec.encoding}"
            cause += ", and may be encrypted (SRTP)" * is_random
        return PacketError(f"{cause}; send mono, count timestamps at the codec's rate, and {remedy}")


def _is_small(packet: rtp.RtpPacket) -> bool:
    """Whether a packet may be DTX or comfort noise."""
    return len(packet.payload) <= comfort_noise.MOST_BYTES


def _fault_in_our_payload(payload_type: int, payload: bytes) -> PacketError:
    """Why a payload on one of our usual types is not ours, such as a version that is too new."""
    try:
        if payload_type in coded.PAYLOAD_TYPES:
            coded.parse(payload)
        interleaved.parse(payload, 0)
    except PacketError as error:
        return PacketError(str(error))
    return PacketError("the interleaved audio has an unusual rate, which only a receiver of that rate can play")

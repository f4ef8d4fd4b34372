"""Training examples, made by concealing lossy streams with the network as it stands.

So the past of a step holds the network's own earlier fills, as it will in use.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from training.concealment.material import Material
from voxmend.kernels.arrays import Samples
from voxmend.kernels.dsp.vectors import rise
from voxmend.service.stream.playout.methods.mixer import (
    LONGEST_DISTANCE_MS,
    MADE_MS,
    NO_FUTURE,
    PAST_MS,
    STEP_MS,
    Mixer,
    correction_share,
)
from voxmend.service.stream.playout.methods.tail import TAIL_MS, trail_off

# The loss is taken over the step and this much on each side.
MARGIN_MS = 20

_PACKETS_MS, _PACKET_SHARES = (10, 20, 30), (0.07, 0.88, 0.05)
_DELAYS_MS, _DELAY_SHARES = (0, 20, 40), (0.42, 0.43, 0.15)
_BURSTS, _BURST_SHARES = (1, 2, 3, 5, 10), (0.68, 0.18, 0.07, 0.045, 0.025)
_CLOSE_GAPS_SHARE = 0.2
_SHORT_FUTURE_SHARE = 0.04
# Gaps and delays that are not whole packets: a codec's recovery lengthens a gap, and an automatic delay is any length.
_ODD_LENGTH_SHARE, _MOST_EXTRA_MS = 0.12, 10
# The cross-fade into the packet after an extrapolation: after one step, and after more.
_JOINS_MS = (2.5, 5)
# Less can be known of a gap's second step, and its larger errors would drown the rest. Nothing can of the later ones.
_ONE_SIDED_MS, _SECOND_STEP_WEIGHT = 40, 0.7
# The kernels expect audio within ±1, and the material has unit power.
_LEVEL = 0.03


class Example(NamedTuple):
    """What is heard is `uncorrected` + `share` · the network's correction."""

    features: Samples
    spectra: Samples
    uncorrected: Samples
    share: Samples
    clean: Samples
    weight: Samples


def make_examples(material: Material, mixer: Mixer, count: int, random: np.random.Generator) -> Example:
    """`count` examples in random order, stacked."""
    examples = _examples(material, mixer, random)
    first = next(examples)
    stacked = Example(*(np.empty((count, *part.shape), np.float32) for part in first))
    for place, example in zip(random.permutation(count), examples, strict=False):
        for stack, part in zip(stacked, example, strict=True):
            stack[place] = part
    return stacked


def _examples(material: Material, mixer: Mixer, random: np.random.Generator) -> Iterator[Example]:
    ms = mixer.sample_rate // 1000
    while True:
        clean = _LEVEL * material.piece(mixer.sample_rate, random)
        heard, start = clean.copy(), (PAST_MS + 10) * ms
        while True:
            packet = int(random.choice(_PACKETS_MS, p=_PACKET_SHARES)) * ms
            end = start + packet * int(random.choice(_BURSTS, p=_BURST_SHARES))
            if end + (_MOST_EXTRA_MS + STEP_MS + MARGIN_MS) * ms > len(clean):
                break
            yield from _conceal(mixer, clean, heard, start, end, packet, random)
            start = end + (1 + (random.random() < 0.4) if random.random() < _CLOSE_GAPS_SHARE else 4) * STEP_MS * ms


def _conceal(
    mixer: Mixer, clean: Samples, heard: Samples, start: int, end: int, packet: int, random: np.random.Generator
) -> Iterator[Example]:
    """Fill heard[start:end], and give an example for each step."""
    ms = mixer.sample_rate // 1000
    delay = int(random.choice(_DELAYS_MS, p=_DELAY_SHARES)) * ms
    if packet < STEP_MS * ms and random.random() < 0.5:
        delay = min(delay, packet)
    known = min(STEP_MS * ms, packet + max(delay - (end - start), 0))
    if random.random() < _SHORT_FUTURE_SHARE:
        known = int(random.uniform(2.5, STEP_MS) * ms)
    if delay and random.random() < _ODD_LENGTH_SHARE:
        extra = int(random.uniform(0, _MOST_EXTRA_MS) * ms)
        delay = min(delay + extra, LONGEST_DISTANCE_MS * ms)
        if random.random() < 0.6 and known > 2 * extra:
            end, known = end + extra, known - extra
    two_sided_from, position = max(end - delay, start), start
    while position < end:
        is_two_sided = position >= two_sided_from
        if not is_two_sided and position - start >= _ONE_SIDED_MS * ms:
            heard[position:two_sided_from] = _tail(heard, position, two_sided_from - position, mixer, random)
            position = two_sided_from
            continue
        distance, future = (end - position, clean[end : end + known]) if is_two_sided else (0, NO_FUTURE)
        fill = mixer.step(heard[position - PAST_MS * ms : position], position - start, distance, future)
        count = min(STEP_MS * ms, (end if is_two_sided else two_sided_from) - position)
        count = distance if 0 < distance <= MADE_MS * ms else count
        yield _example(mixer, clean, heard, position, position - start, distance, end - position)
        limit = 2 * np.abs(clean[start - PAST_MS * ms : end + known]).max()
        heard[position : position + count] = np.clip(fill[:count], -limit, limit)
        position += count


def _tail(heard: Samples, position: int, count: int, mixer: Mixer, random: np.random.Generator) -> Samples:
    """The voice trails off. The quiet of the room that it leaves is stood in for by the quietest audio nearby."""
    past = heard[position - mixer.past_length : position]
    voice = np.pad(trail_off(past, mixer.sample_rate), (0, count))[:count]
    blocks = heard.reshape(-1, 2 * STEP_MS * mixer.sample_rate // 1000)
    room = np.resize(blocks[blocks.var(axis=1).argmin()], count) * random.uniform(0.3, 1)
    return np.asarray(voice + room * np.minimum(np.arange(count) / (TAIL_MS * mixer.sample_rate / 1000), 1), np.float32)


def _example(mixer: Mixer, clean: Samples, heard: Samples, start: int, age: int, distance: int, left: int) -> Example:
    """The step that `mixer` has just made, in its surroundings. The gap has `left` samples to go."""
    ms = mixer.sample_rate // 1000
    margin, made, step = MARGIN_MS * ms, MADE_MS * ms, STEP_MS * ms
    span = slice(start - margin, start + step + margin)
    target, uncorrected = clean[span].copy(), heard[span].copy()

    # How much of each sample is fill. It ends with a cross-fade, unless it was made to meet the future.
    filled = np.zeros(made, np.float32)
    count = distance if 0 < distance <= made else min(left, step)
    filled[:count] = 1
    if distance != count:
        join = int(_JOINS_MS[bool(age) or left > step] * ms)
        filled[count : count + join] = [1 - rise(n, join) for n in range(join)]
    if left > count:  # What follows is not known yet, so both signals fade out.
        target[margin : margin + made] *= filled
        target[margin + made :] = uncorrected[margin:] = 0
    uncorrected[margin : margin + made] += filled * (mixer.first_candidate[:made] - uncorrected[margin : margin + made])

    share, edges = np.zeros(made, np.float32), correction_share(distance, mixer.sample_rate)
    share[: len(edges)] = edges
    weight = _SECOND_STEP_WEIGHT if age and not distance else 1
    scaled_share = share * filled * (mixer.level / _LEVEL)
    return Example(mixer.features, mixer.spectra, uncorrected / _LEVEL, scaled_share, target / _LEVEL, np.array(weight))

"""Whether a frame is loud enough to be the voice. Levels count only against each other, so gain does not matter."""

import numpy as np

from voxmend.kernels.arrays import Doubles, Samples
from voxmend.kernels.dsp.vectors import dot
from voxmend.kernels.formants.spectrum import BIN_HZ, PRE_EMPHASIS, RATE
from voxmend.kernels.jit import in_place
from voxmend.kernels.voicing.pitch_candidates import OCTAVES, SCORE

# The level is that of 250–4000 Hz, with the pre-emphasis taken out. Mains hum has a pitch too, but lies below.
_LEVEL_HZ = np.arange(0, 4000, BIN_HZ)
_EMPHASIS = np.abs(1 - PRE_EMPHASIS * np.exp(2j * np.pi * _LEVEL_HZ / RATE)) ** 2
_LEVEL_WEIGHTS = ((_LEVEL_HZ >= 250) / _EMPHASIS).astype(np.float32)
_HUM_WEIGHTS = ((_LEVEL_HZ < 250) / _EMPHASIS).astype(np.float32)
_HUM_RATIO = 100
# About one step of 24 bits.
_QUIETEST_POWER = 1e-14
# No voice is louder than this for long; a burst of clipping must not mute the speech after it.
_LOUDEST_POWER = 0.05
# Sound far below the recent voice is background. That memory falls by 10 dB a second.
_BACKGROUND_SHARE, _DECAY = 10**-3.2, 10**-0.01
# A faint sound must also stand clear of the floor, which a steady buzz never does. The floor rises as slowly.
_FAINT_SHARE, _CLEARANCE, _LOWEST_FLOOR_SHARE = 10**-2.5, 10.0, 10**-4.5
# But a hum is there all through a pause. A plainly periodic sound that was not is a soft note, down to this share.
_SOFTEST_NOTE_SHARE = 10**-5.0
_PLAIN_SCORE, _APERIODIC_SCORE = 1.0, 0.6
# A sound with no period could hide a hum of about its own power. With _CLEARANCE, a note needs half of that power.
_HIDDEN_SHARE = 0.05
# Mains hum may also be switched on in a pause. It is known by its exact pitch, and by its weight under 250 Hz.
_MAINS_OCTAVES, _MAINS_REACH_OCTAVES = np.log2([50, 60, 100, 120]), 0.015

# The slots of the state. The lasting level of the voice falls only while there is one, and so outlives any pause.
# The last is the most that a hum can have, to judge by the frames since the voice was last loud.
_RECENT, _LASTING, _FLOOR, _MOST_HUM = range(4)


def new_levels() -> Doubles:
    return np.array([0, 0, 0, np.inf])


@in_place
def level_of(spectrum: Samples) -> float:
    """A frame's power, from its pre-emphasised spectrum. It is 0 for hum."""
    power = dot(_LEVEL_WEIGHTS, spectrum)
    return power if dot(_HUM_WEIGHTS, spectrum) < _HUM_RATIO * power else 0.0


@in_place
def periodicity_of(spectrum: Samples, power: float, candidates: Samples) -> float:
    """The best pitch candidate's score, but never that of a plain note if the sound may be mains hum."""
    best = np.argmax(candidates[:, SCORE])
    for octaves in _MAINS_OCTAVES:
        if abs(candidates[best, OCTAVES] - octaves) < _MAINS_REACH_OCTAVES and dot(_HUM_WEIGHTS, spectrum) > power:
            return float(min(candidates[best, SCORE], _PLAIN_SCORE))
    return float(candidates[best, SCORE])


@in_place
def may_be_voice(state: Doubles, power: float, periodicity: float) -> bool:
    """Call it for every frame."""
    state[_RECENT] = max(state[_RECENT] * _DECAY, _QUIETEST_POWER)
    state[_FLOOR] = max(
        min(state[_FLOOR] / _DECAY, power or np.inf, _LOUDEST_POWER), _LOWEST_FLOOR_SHARE * state[_RECENT]
    )
    if periodicity < _APERIODIC_SCORE:
        state[_MOST_HUM] = min(state[_MOST_HUM], _HIDDEN_SHARE * power)
    least_note_power = max(_CLEARANCE * state[_MOST_HUM], _SOFTEST_NOTE_SHARE * state[_RECENT], _QUIETEST_POWER)
    if periodicity > _PLAIN_SCORE and power > least_note_power:
        return True
    is_steady_and_faint = power < min(_FAINT_SHARE * state[_LASTING], _CLEARANCE * state[_FLOOR])
    return bool(power > max(_BACKGROUND_SHARE * state[_RECENT], _QUIETEST_POWER) and not is_steady_and_faint)


@in_place
def note_voice(state: Doubles, power: float) -> None:
    """Call it for each frame that proved to be voiced."""
    power = min(power, _LOUDEST_POWER)
    if power > _FAINT_SHARE * state[_LASTING]:
        state[_MOST_HUM] = np.inf
    state[_RECENT], state[_LASTING] = max(state[_RECENT], power), max(state[_LASTING] * _DECAY, power)

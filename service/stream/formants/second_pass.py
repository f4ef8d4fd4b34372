"""The second pass over a table of vowels: choosing again among a token's candidate tracks, as FAVE does.

A token is compared with the others of its vowel one by one, and not with their mean, so a vowel may have several
clusters. A candidate is a whole track of real resonances, so nothing is moved part of the way towards the others.
"""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voxmend.kernels.arrays import Doubles, Flags, Integers, Samples
from voxmend.kernels.formants.formant_hmm import FORMANTS
from voxmend.kernels.voicing.voice_quality import QUALITY_FIELDS
from voxmend.service.files.vowel_table import Measurement

OUTLIER, UNCERTAIN, MISFIT = "outlier", "uncertain", "misfit"

# Tokens are compared by F1 to F3 at these shares of their length, whatever points the table has.
_COMPARED, _SHARES, _SHARE_WEIGHTS = 3, np.array([0.25, 0.5, 0.75]), np.array([0.25, 0.5, 0.25])
# Two tokens are alike within this many of the corpus's standard deviations, held between these bounds in ln f.
_WIDTH_DEVIATIONS, _LEAST_WIDTHS, _MOST_WIDTH = 1.4, np.array([0.1, 0.08, 0.06]), 0.2
_DEVIATIONS_IN_MEDIAN = 0.6745
# In squared widths. Any vowel may have a low F3 beside an r, so F3 alone never makes a token unusual.
_MOST_DISTANCES = np.array([np.inf, np.inf, 2.0])
# In ln f: how near a resonance must be to count as a formant.
_MATCH_WIDTHS = np.array([0.12, 0.08, 0.06, 0.06])
# The other ceilings do not suit the speaker.
_CEILINGS_JUDGED = 3
_SHARP_BANDWIDTH_HZ = 300
# A candidate is one ceiling's resonances in order, or with one of the lowest three passed over.
_RANKS = np.array([(0, 1, 2, 3), (1, 2, 3, 4), (0, 2, 3, 4), (0, 1, 3, 4)])
# Other speakers' tokens count as this many of the speaker's own, at most.
_OTHERS_WEIGHT, _LEAST_WEIGHT, _MOST_COMPARED_TOKENS = 3.0, 2.0, 400
# Costs are in nats. Surprise is minus the log of a track's likeness to the other tokens.
_MOST_SURPRISE, _USUAL_SURPRISE, _OUTLIER_SURPRISE = 9.0, 2.5, 4.0
_MISFIT_COST, _ROUGHNESS_COST, _CHANGE_COST = 3.0, 20.0, 1.5
# Passing over one sharp resonance adds nearly 1. No likeness to other tokens can pay for that.
_MOST_ADDED_MISFIT = 0.4
# A formant of a candidate that is this near the first pass's, in ln f, is the same one, and is left as it was.
_SAME_FORMANT = 0.12
_LEAST_SPACING_HZ = 100
# These measures of voice quality rest on the first pass's formants.
_FROM_FORMANTS = "h1_h2_db", "tract_cm"
_DOUBTFUL_UNCERTAINTY_SHARE, _DOUBTFUL_MISFIT = 0.12, 0.7


class Candidates(NamedTuple):
    """A token's frames: the first pass's tracks, and the resonances that others can be made of."""

    shares: Doubles  # where each frame lies in the token, from 0 to 1
    own: Samples  # (frame, formant), in ln f
    resonances: Samples  # (frame, ceiling, rank), in ln f; NaN beyond the last
    bandwidths_hz: Samples  # of those

    def misfit(self, tracks: Samples) -> Doubles:
        """For each track, about how many sharp resonances it passes over, plus its formants that have none."""
        inner = np.abs(self.shares - 0.5) <= max(0.35, np.abs(self.shares - 0.5).min())
        tracks, resonances = np.nan_to_num(tracks[:, inner, None, None]), np.nan_to_num(self.resonances[inner], nan=20)
        sharpness = np.nan_to_num(1 / (1 + (self.bandwidths_hz[inner] / _SHARP_BANDWIDTH_HZ) ** 2))
        matches = np.exp(-0.5 * ((resonances[..., None] - tracks) / _MATCH_WIDTHS) ** 2)
        passed_over = sharpness * (1 - matches.max(axis=-1)) * (resonances < tracks[..., _COMPARED - 1])
        unsupported = 1 - (matches[..., :_COMPARED] * np.sqrt(sharpness)[..., None]).max(axis=-2)
        by_ceiling = (passed_over.sum(axis=-1) + unsupported.sum(axis=-1)).mean(axis=1)
        return np.asarray(np.sort(by_ceiling)[:, :_CEILINGS_JUDGED].mean(axis=1))

    def tracks(self) -> tuple[Samples, Samples]:
        """The first pass's tracks and then each candidate's, by frame and formant; and their bandwidths."""

        def arranged(values: Samples) -> Samples:
            return values[:, :, _RANKS].reshape(len(values), -1, FORMANTS).swapaxes(0, 1)

        found = np.nan_to_num(arranged(self.resonances), nan=np.inf)
        padded = np.pad(found, ((0, 0), (1, 1), (0, 0)), mode="reflect")
        found = np.sort((padded[:, :-2], found, padded[:, 2:]), axis=0)[1]  # the median of three frames
        is_whole = np.isfinite(found[:, :, :_COMPARED]).all(axis=(1, 2))
        tracks = np.concatenate((self.own[None], np.where(np.isfinite(found), found, np.nan)[is_whole]))
        return tracks, np.concatenate((np.nan * self.own[None], arranged(self.bandwidths_hz)[is_whole]))

    def at(self, shares: Doubles, tracks: Samples) -> Samples:
        """The tracks at the frames nearest to these shares of the token."""
        return tracks[..., np.abs(self.shares - shares[:, None]).argmin(axis=1), :]


class _Peers(NamedTuple):
    """The tokens that one speaker's vowel is compared with."""

    numbers: Integers
    places: Doubles  # (token, share, formant), in ln f, on this speaker's scale
    weights: Doubles
    widths: Doubles  # for each formant

    def surprise(self, places: Samples, own_number: int) -> Doubles | None:
        """It is None if there are too few other tokens to tell."""
        weights = self.weights * (self.numbers != own_number)
        if weights.sum() < _LEAST_WEIGHT:
            return None
        squares = ((places[:, None, :, :_COMPARED] - self.places) / self.widths) ** 2
        distances = np.minimum(squares, _MOST_DISTANCES).sum(axis=-1)
        likeness = np.exp(-0.5 * distances @ _SHARE_WEIGHTS) @ weights / weights.sum()
        return np.asarray(-np.log(likeness + np.exp(-_MOST_SURPRISE)))


class SecondPass:
    """`note` every token, and then `choose` for each. Only a few numbers are kept of a token in between."""

    def __init__(self) -> None:
        self._speakers: dict[str, int] = {}
        self._vowels: dict[str, int] = {}
        self._noted = array("f")  # for each token: its speaker, its vowel, its misfit and its place
        self._count = 0
        self._corpus: _Corpus | None = None

    def note(self, speaker: str, vowel: str, candidates: Candidates) -> int:
        """Returns the token's number."""
        self._noted.append(self._speakers.setdefault(speaker, len(self._speakers)))
        self._noted.append(self._vowels.setdefault(vowel, len(self._vowels)))
        self._noted.extend(candidates.misfit(candidates.own[None]))
        self._noted.extend(candidates.at(_SHARES, candidates.own)[:, :_COMPARED].ravel())
        self._count += 1
        return self._count - 1

    def choose(
        self, number: int, candidates: Candidates, values: Measurement, points: Sequence[float], *, may_change: bool
    ) -> tuple[Measurement, Samples]:
        """The token's final values, with any doubt of them, and its tracks in ln f."""
        self._corpus = self._corpus or _Corpus(np.array(self._noted).reshape(self._count, -1))
        peers, misfit, track = self._corpus.peers_of(number), self._corpus.misfits[number], candidates.own
        surprises, best = peers.surprise(candidates.at(_SHARES, track[None]), number), 0
        if may_change and surprises is not None and surprises[0] > _USUAL_SURPRISE:
            tracks, bandwidths_hz = candidates.tracks()
            surprises, misfits = peers.surprise(candidates.at(_SHARES, tracks), number), candidates.misfit(tracks)
            assert surprises is not None
            best = _best(tracks, surprises, misfits)
            if best:
                values = _rechosen(
                    values, *candidates.at(np.array(points) / 100, np.stack((tracks, bandwidths_hz))[:, best])
                )
            if values.is_rechosen:
                track, misfit = tracks[best], misfits[best]
        middle = np.abs(np.array(points) - 50).argmin()
        shares = values.uncertainty[:2, middle] / values.frequency[:2, middle]
        doubts = {
            OUTLIER: surprises is not None and surprises[best * values.is_rechosen] > _OUTLIER_SURPRISE,
            UNCERTAIN: not values.is_rechosen and shares.max() > _DOUBTFUL_UNCERTAINTY_SHARE,
            MISFIT: misfit - self._corpus.usual_misfits[number] > _DOUBTFUL_MISFIT,
        }
        return values._replace(doubt=" ".join(name for name, holds in doubts.items() if holds)), track


def _best(tracks: Samples, surprises: Doubles, misfits: Doubles) -> int:
    """A candidate must be like the other tokens, and its gain must outweigh any loss in how it fits the sound."""
    steps = np.abs(np.diff(tracks[:, :, :_COMPARED], axis=1, prepend=tracks[:, :1, :_COMPARED]))
    costs = surprises + _MISFIT_COST * misfits + _ROUGHNESS_COST * steps.mean(axis=(1, 2))
    is_eligible: Flags = (surprises < _OUTLIER_SURPRISE) & (surprises < surprises[0] - _CHANGE_COST)
    is_eligible &= misfits < misfits[0] + _MOST_ADDED_MISFIT
    costs[1:] = np.where(is_eligible, costs + _CHANGE_COST, np.inf)[1:]
    return int(costs.argmin())


def _rechosen(values: Measurement, log_hz: Samples, bandwidths_hz: Samples) -> Measurement:
    """The candidate's values are by point and formant."""
    hertz = np.exp(log_hz.T)
    differs = np.abs(log_hz.T - np.log(values.frequency)) > _SAME_FORMANT
    # Where the two do not make one series of formants, the candidate is taken whole.
    differs |= differs.any(axis=0) & ~(
        np.diff(np.where(differs, hertz, values.frequency), axis=0) > _LEAST_SPACING_HZ
    ).all(axis=0)
    if not differs[:_COMPARED].any():
        return values
    # Two deviations reach the first pass's choice.
    uncertainty = np.maximum(values.uncertainty, np.abs(hertz - values.frequency) / 2)
    return values._replace(
        frequency=np.where(differs, hertz, values.frequency),
        bandwidth=np.where(differs, bandwidths_hz.T, values.bandwidth),
        uncertainty=np.where(differs, uncertainty, values.uncertainty),
        is_rechosen=True,
        quality=tuple(
            np.nan if name in _FROM_FORMANTS else value
            for name, value in zip(QUALITY_FIELDS, values.quality, strict=False)
        ),
    )


class _Corpus:
    """Every token's place in the first pass."""

    def __init__(self, noted: Doubles) -> None:
        self._speakers, self._vowels = noted[:, :2].T.astype(np.int64)
        self.misfits, self._places = noted[:, 2], noted[:, 3:].reshape(len(noted), len(_SHARES), _COMPARED)
        self._of_vowel, self._of_speaker = _groups(self._vowels), _groups(self._speakers)
        self._scales, residuals = self._speakers_scales()
        deviations = np.median(np.abs(residuals), axis=0) / _DEVIATIONS_IN_MEDIAN
        self._widths = np.clip(_WIDTH_DEVIATIONS * deviations, _LEAST_WIDTHS, _MOST_WIDTH)
        self.usual_misfits = np.empty(len(noted))  # High voices and noisy rooms have more.
        for members in self._of_speaker.values():
            self.usual_misfits[members] = np.median(self.misfits[members])
        self._speaker, self._peers = -1, dict[int, _Peers]()  # Tokens come speaker by speaker, as a rule.

    def peers_of(self, number: int) -> _Peers:
        speaker, vowel = int(self._speakers[number]), int(self._vowels[number])
        if speaker != self._speaker:
            self._speaker, self._peers = speaker, {}
        if vowel not in self._peers:
            spoken = self._of_speaker[speaker]
            own, others = _thinned(spoken[self._vowels[spoken] == vowel]), _thinned(self._of_vowel[vowel])
            others = others[self._speakers[others] != speaker]
            numbers = np.concatenate((own, others))
            weights = np.where(self._speakers[numbers] == speaker, 1, _OTHERS_WEIGHT / max(len(others), _OTHERS_WEIGHT))
            # A token counts for less if its tracks fit its sound badly, so that a common error cannot vouch for itself.
            trust = np.exp(-_MISFIT_COST * np.maximum(self.misfits[numbers] - self.usual_misfits[numbers], 0))
            places = self._places[numbers] + (self._scales[number] - self._scales[numbers])[:, None, None]
            self._peers[vowel] = _Peers(numbers, places, weights * trust / trust.mean(), self._widths)
        return self._peers[vowel]

    def _speakers_scales(self) -> tuple[Doubles, Doubles]:
        """By median polish, in ln f: each token's speaker's offset from the corpus, and the token's residual."""
        middles, scales = self._places[:, len(_SHARES) // 2], np.zeros(len(self._places))
        offsets = np.empty_like(middles)
        for _ in range(2):
            for members in self._of_vowel.values():
                offsets[members] = middles[members] - np.median(middles[members] - scales[members, None], axis=0)
            for members in self._of_speaker.values():
                scales[members] = np.median(offsets[members])
        return scales, offsets - scales[:, None]


def _groups(keys: Integers) -> dict[int, Integers]:
    order = np.argsort(keys, kind="stable")
    return dict(enumerate(np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)))


def _thinned(numbers: Integers) -> Integers:
    return numbers[:: len(numbers) // _MOST_COMPARED_TOKENS + 1]

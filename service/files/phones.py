"""Finding the vowels in a TextGrid: its phone tiers, their speakers, and what surrounds each vowel."""

import re
import unicodedata
from bisect import bisect, bisect_left
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from voxmend.service.files.alphabets import Alphabet, LabelCount, is_pause
from voxmend.service.files.textgrid import Interval, Tier

# The Montreal Forced Aligner names a tier "speaker - phones". MAUS calls its phones MAU, and its words ORT-MAU.
_SPEAKER = r"(?:(.*?)[\s_.:@/-]+)?"
_MAUS_PHONES = r"(?<!(?:ort|kan|kas|mas|mrp|spk|tr\w)[_-])mau"
_PHONE_TIER = re.compile(rf"{_SPEAKER}(?:phon(?:e|eme|etic)?s?|seg(?:ment)?s?|vowels?|{_MAUS_PHONES})", re.IGNORECASE)
_WORD_TIER = re.compile(rf"{_SPEAKER}(?:words?|ort(?:[_-]mau)?|orthography)", re.IGNORECASE)
# A tier with no telling name is the phones' if this share of its labels are vowels.
_LEAST_VOWEL_SHARE = 0.25
# Boundaries that are this close are one, rounded in two ways.
_SAME_TIME_S = 0.001


class Token(NamedTuple):
    speaker: str
    tier: str
    label: str
    word: str
    start: float
    end: float
    vowel: str
    stress: str
    phones_beside: tuple[str, str]  # before and after
    words_beside: tuple[str, str]
    overlaps: bool
    tier_index: int = 0  # among the phone tiers, whose names may be the same


class Choices(NamedTuple):
    """What a user has named. Tiers go by name, or by number from 1. Whatever is empty is found from the TextGrid."""

    tiers: Sequence[str] = ()
    word_tiers: Sequence[str] = ()
    vowels: Collection[str] = ()
    alphabet: Alphabet = Alphabet()  # the corpus's


def phone_tiers(tiers: Sequence[Tier], choices: Choices) -> list[Tier]:
    """It raises ValueError if no tier can be the phones'."""

    def vowel_share(tier: Tier) -> float:
        labels = labels_of(tier)
        return sum(labels[label] for label in _vowels_of(tier, choices)) / max(labels.total(), 1)

    if choices.tiers:
        return _named(tiers, choices.tiers)
    named = _matching(tiers, _PHONE_TIER)
    if any(map(labels_of, named)):
        return named
    likely = [tier for tier in tiers if tier.has_intervals and vowel_share(tier) >= _LEAST_VOWEL_SHARE]
    if not likely and not named:
        raise ValueError(f"none of its tiers holds phones; name one of {[tier.name for tier in tiers]} with --tier")
    return [tier for tier in likely if not _WORD_TIER.fullmatch(tier.name.strip())] or likely


def labels_of(tier: Tier) -> Counter[str]:
    return Counter(filter(None, (item.label.strip() for item in tier.items)))


def count_labels(tiers: Sequence[Tier], choices: Choices) -> LabelCount:
    counted = LabelCount()
    for tier in phone_tiers(tiers, choices):
        vowels = _vowels_of(tier, choices)
        for label, count in labels_of(tier).items():
            (counted.taken if label in vowels else counted.left)[label] += count
    return counted


def find_vowels(tiers: Sequence[Tier], choices: Choices) -> list[Token]:
    """It raises ValueError if no tier can be the phones'."""
    measured = phone_tiers(tiers, choices)
    word_tiers = _named(tiers, choices.word_tiers) if choices.word_tiers else _matching(tiers, _WORD_TIER)
    tokens: list[Token] = []
    for index, tier in enumerate(measured):
        own = [words for words in word_tiers if _speaker(words, _WORD_TIER) == _speaker(tier, _PHONE_TIER)]
        words = next((one.items for one in own or (word_tiers if choices.word_tiers else ()) if one is not tier), [])
        found = _tokens(tier, words, _Speech(_other_speakers(tier, measured, tiers)), choices)
        tokens += (token._replace(tier_index=index) for token in found)
    return tokens


def _tokens(tier: Tier, words: list[Interval], others: "_Speech", choices: Choices) -> Iterator[Token]:
    word_starts = [word.start for word in words]
    vowels = _vowels_of(tier, choices)
    speaker = _speaker(tier, _PHONE_TIER)
    for index, (start, end, written) in enumerate(tier.items):
        if (label := written.strip()) not in vowels:
            continue
        middle = (start + end) / 2
        place = bisect(word_starts, middle) - 1
        has_word = place >= 0 and middle <= words[place].end
        vowel, stress = choices.alphabet.split_stress(label)
        yield Token(
            speaker,
            tier.name,
            label,
            words[place].label.strip() if has_word else "",
            start,
            end,
            vowel,
            stress,
            phones_beside=_beside(tier.items, index),
            words_beside=_beside(words, place) if has_word else ("", ""),
            overlaps=others.sounds_within(start, end),
        )


def _beside(items: list[Interval], index: int) -> tuple[str, str]:
    """The labels on each side. Time that no interval covers is a pause, as an empty one is."""
    touches_last = index > 0 and items[index].start - items[index - 1].end < _SAME_TIME_S
    touches_next = index + 1 < len(items) and items[index + 1].start - items[index].end < _SAME_TIME_S
    before = items[index - 1].label.strip() if touches_last else ""
    after = items[index + 1].label.strip() if touches_next else ""
    return before, after


class _Speech:
    """When any of some tiers has speech."""

    def __init__(self, tiers: list[Tier]) -> None:
        spoken = sorted(item for tier in tiers for item in tier.items if not is_pause(item.label))
        self._starts = [item.start for item in spoken]
        self._latest_ends = list(accumulate((item.end for item in spoken), max))

    def sounds_within(self, start_s: float, end_s: float) -> bool:
        begun = bisect_left(self._starts, end_s - _SAME_TIME_S)
        return begun > 0 and self._latest_ends[begun - 1] > start_s + _SAME_TIME_S


def _other_speakers(tier: Tier, measured: list[Tier], tiers: Sequence[Tier]) -> list[Tier]:
    """Those whose names tell another speaker. Measured tiers count too if their names are the same, or tell nothing."""
    speaker = _speaker(tier, _PHONE_TIER)
    named = [
        one
        for pattern in (_PHONE_TIER, _WORD_TIER)
        for one in _matching(tiers, pattern)
        if speaker and _speaker(one, pattern) not in ("", speaker)
    ]
    unnamed = [
        one for one in measured if one is not tier and (one.name == tier.name or not _matching([one], _PHONE_TIER))
    ]
    return named + unnamed


def _vowels_of(tier: Tier, choices: Choices) -> set[str]:
    labels = labels_of(tier)
    if choices.vowels:
        wanted = {unicodedata.normalize("NFC", label) for label in choices.vowels}
        spelt = {label: unicodedata.normalize("NFC", label) for label in labels}
        return {label for label, own in spelt.items() if own in wanted or _without_marks(own) in wanted}
    # A file in IPA may lie among those in ARPAbet, or the other way round.
    corpus, own, is_ascii = choices.alphabet, Alphabet.of(labels), all(map(str.isascii, labels))
    is_arpabet = own.is_arpabet or (corpus.is_arpabet and is_ascii)
    is_sampa = own.is_sampa or (corpus.is_sampa and is_ascii and not all(map(str.isdecimal, labels)))
    return Alphabet(is_arpabet, is_sampa and not is_arpabet).vowels_among(labels)


def _without_marks(label: str) -> str:
    """Without its stress or tone."""
    return Alphabet().split_stress(label)[0].rstrip("012345") or label


def _matching(tiers: Sequence[Tier], pattern: re.Pattern[str]) -> list[Tier]:
    return [tier for tier in tiers if tier.has_intervals and pattern.fullmatch(tier.name.strip()[:200])]


def _named(tiers: Sequence[Tier], names: Sequence[str]) -> list[Tier]:
    by_name = [tier for tier in tiers if tier.name.strip() in names]
    if found := by_name or [tier for number, tier in enumerate(tiers, 1) if str(number) in names]:
        return found
    raise ValueError(f"it has no tier {names[0]!r}; its tiers are {[tier.name for tier in tiers]}")


def _speaker(tier: Tier, pattern: re.Pattern[str]) -> str:
    return (match[1] or "") if (match := pattern.fullmatch(tier.name.strip()[:200])) else ""

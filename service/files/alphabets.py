"""What a phone's label says: whether it is a vowel, and its stress. Some of that depends on the whole corpus."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

_ARPABET_VOWEL = re.compile(r"(A[AEHOWXY]|AXR|AX-H|E[HRY]|I[HXY]|O[WY]|U[HWX])[0-2]?", re.IGNORECASE)
_ONLY_IN_ARPABET = re.compile(
    r"([AEIU]H|IY|HH|DH)[0-2]?|[AEIOU][A-Z][0-2]|(?-i:A[AEOWXY]|E[RY]|O[WY]|UW)", re.IGNORECASE
)
# About a quarter of English phones are those. A stray "uh" in another alphabet is far rarer.
_LEAST_ARPABET_SHARE = 0.05
_IPA_VOWELS, _GLIDES = "aeiouyæøœɐɑɒɔɘəǝɚɛεɜɝɞɤɨɪɩɯɵɶɷʉʊʌʏᵻᵿ", "jwɥɹɻɰ"  # noqa: RUF001
_IPA_VOWEL = re.compile(f"[{_GLIDES}]?[{_IPA_VOWELS}]{{1,3}}[{_GLIDES}]?")
# Stress, length, tone and quality are marked by these kinds of character.
_MARKS, _NON_SYLLABIC = ("Mn", "Lm", "Sk", "Nd", "No", "Po", "Zs", "Cc"), "\u032f"
# Praat's own way of typing phonetic letters and their marks.
_PRAAT_VOWEL = re.compile(r"\\(a[best]|ct|e[fr-]|hs|i[c-]|kb|mt|o[e/-]|Oe|rh|s[rw]|u-|vt|yc)")
_PRAAT_MARK = re.compile(r"\\(:f|\.f|'[12]|.[v^]|hr)")
# SAMPA and X-SAMPA. Their marks are for stress, length, nasality and r-colouring, or follow an underscore.
_SAMPA_VOWEL = re.compile(r"[jwH]?(?:[aeiouyAEIOUYQV@{}&1236-9]\\?){1,3}[jw]?|MM?")
_SAMPA_MARK = re.compile(r"[\"%':~`]|_[^\^]|(?<=\D)[045]$")
# Outside SAMPA, these are consonants or numbers.
_VOWEL_ONLY_IN_SAMPA = re.compile(r"[MQVY\d]+")
_TYPICAL_OF_SAMPA = re.compile(r"[a-z]|.*[@{}:]|@.")
_MOST_NON_ASCII_SHARE = 0.05
# In IPA, in Praat's codes, and in SAMPA.
_STRESS_MARKS = {"\u02c8": "1", "\u02cc": "2", "\\'1": "1", "\\'2": "2", '"': "1", "'": "1", "%": "2"}
_LAST_DIGIT = re.compile(r"(.*[^\d])(\d)", re.DOTALL)
_PAUSES = frozenset(("", "sil", "sp", "pau", "epi", "h#", "#", "_", "<p:>", "<p>", "<eps>", "<sil>", "{sl}", "!sil"))
# How the vowels of other alphabets begin, such as DISC's and pinyin's.
_MAY_BE_VOWEL = re.compile(r"[\"%']*(?:[aeiouyAEIOUYQV@{}&$#1-9]|v\d)(?!\w{4})")
_NOT_SPEECH = frozenset(("oov", "unk", "err", "<usb>", "<nib>"))
_MOST_MISSED_SHARE, _LEAST_TAKEN_SHARE = 0.05, 0.2
_MOST_LISTED = 80


@lru_cache(maxsize=4096)
def is_vowel(label: str) -> bool:
    """Whether the label is one vowel or diphthong, in ARPAbet or IPA."""
    letters = unicodedata.normalize("NFD", _PRAAT_MARK.sub("", _PRAAT_VOWEL.sub("ə", label)))
    bare = "".join(letter for letter in letters if unicodedata.category(letter) not in _MARKS)
    is_glide = len(bare) == 1 and _NON_SYLLABIC in letters
    return bool(_ARPABET_VOWEL.fullmatch(label.strip()) or (_IPA_VOWEL.fullmatch(bare) and not is_glide))


@lru_cache(maxsize=4096)
def _is_sampa_vowel(label: str) -> bool:
    bare = _SAMPA_MARK.sub("", label)
    return bool(_SAMPA_VOWEL.fullmatch(bare.removesuffix("_^") if len(bare) > len("i_^") else bare))


def is_pause(label: str) -> bool:
    return label.strip().lower() in _PAUSES


class Alphabet(NamedTuple):
    is_arpabet: bool = False  # Its y is a consonant.
    is_sampa: bool = False  # Its M, Q, V, Y and digits are vowels.
    has_tones: bool = False  # A vowel's last digit is then no stress.
    marks_stress: bool = False  # A vowel with no mark is then unstressed.

    @classmethod
    def of(cls, labels: Counter[str]) -> "Alphabet":
        phones = Counter({label: count for label, count in labels.items() if not is_pause(label)})
        telling = sum(count for label, count in phones.items() if _ONLY_IN_ARPABET.fullmatch(label))
        is_arpabet = telling > _LEAST_ARPABET_SHARE * phones.total()
        non_ascii = sum(count for label, count in phones.items() if not label.isascii())
        is_ascii = non_ascii <= _MOST_NON_ASCII_SHARE * phones.total()
        alphabet = cls(is_arpabet, not is_arpabet and is_ascii and any(map(_TYPICAL_OF_SAMPA.fullmatch, phones)))
        vowels = alphabet.vowels_among(phones)
        return alphabet._replace(
            has_tones=any(label[-1] in "3456789" for label in vowels),
            marks_stress=any(_stress_mark(label) for label in vowels),
        )

    def vowels_among(self, labels: Collection[str]) -> set[str]:
        vowels = {label for label in labels if is_vowel(label) or _is_sampa_vowel(label)}
        if self.is_arpabet:
            vowels.discard("y")
        if "C" in labels and "6" in labels:  # German SAMPA has no vowel Q, and may write the glottal stop so.
            vowels.discard("Q")
        return vowels if self.is_sampa else {label for label in vowels if not _VOWEL_ONLY_IN_SAMPA.fullmatch(label)}

    def split_stress(self, label: str) -> tuple[str, str]:
        """The vowel alone, and its stress: 1 for primary, 2 for secondary, 0 for none, or empty if it is not known."""
        if mark := _stress_mark(label):
            return label.replace(mark, "", 1), _STRESS_MARKS[mark]
        numbered = _LAST_DIGIT.fullmatch(label)
        if numbered and numbered[2] in "012" and not self.has_tones:
            return numbered[1], numbered[2]
        return label, "0" if self.marks_stress else ""


def _stress_mark(label: str) -> str | None:
    return next((mark for mark in _STRESS_MARKS if mark in label and mark != label), None)


class LabelCount:
    """The labels of a corpus's phone tiers that were taken for vowels, and those that were left."""

    def __init__(self) -> None:
        self.taken = Counter[str]()
        self.left = Counter[str]()

    def add(self, other: "LabelCount") -> None:
        self.taken.update(other.taken)
        self.left.update(other.left)

    def summary(self) -> list[str]:
        return [
            f"{what}, {labels.total()}: {_listed(labels.most_common())}"
            for what, labels in (("taken for vowels", self.taken), ("left out", self.left))
            if labels
        ]

    def doubt(self, alphabet: Alphabet) -> str | None:
        """A warning, if vowels seem to have been left out."""
        phones = [item for item in self.left.most_common() if not is_pause(item[0]) and item[0] not in _NOT_SPEECH]
        consonants = ("y", "v", "q") if alphabet.is_arpabet else ("q",) * alphabet.is_sampa
        missed = [item for item in phones if _MAY_BE_VOWEL.match(item[0]) and item[0].lower() not in consonants]
        remedy = "only those of IPA, ARPAbet and SAMPA are known, so list them all with --vowels"
        taken = self.taken.total()
        if sum(count for _, count in missed) > _MOST_MISSED_SHARE * taken:
            return f"these labels were left out, and may be vowels: {_listed(missed)}; {remedy}"
        if taken < _LEAST_TAKEN_SHARE * (taken + sum(count for _, count in phones)):
            return f"few of the phones were taken for vowels; {remedy}"
        return None


def _listed(counts: Iterable[tuple[str, int]]) -> str:
    items = [f"{label[:20]} ({count})" for label, count in counts]
    rest = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return " ".join(items[:_MOST_LISTED]) + rest

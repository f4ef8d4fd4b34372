import re
from contextlib import suppress

import parselmouth
import pytest
from hypothesis import given
from hypothesis import strategies as st
from parselmouth.praat import call

from tests.textgrids import grid, short_text
from voxmend.service.files import textgrid

FORMS = "text file", "short text file", "chronological text file", "binary file"
LABELS = "a", "é", "ɛ̃ː", "𐞁", 'say "a"\nagain', '"', "one\n", "see item [2] ! 3 <exists>"  # noqa: RUF001
PLAIN = [("words", [(0.25, 0.75, "é")]), ("tones", [(0.5, "H*"), (0.6, "L")])]


def as_praat_reads(path):
    read, tiers = parselmouth.read(str(path)), []
    for n in range(1, call(read, "Get number of tiers") + 1):
        if has_intervals := call(read, "Is interval tier", n):
            queries, count = ("start time of interval", "end time of interval", "label of interval"), "intervals"
        else:
            queries, count = ("time of point", "time of point", "label of point"), "points"
        numbers = range(1, call(read, f"Get number of {count}", n) + 1)
        items = [tuple(call(read, f"Get {query}", n, item) for query in queries) for item in numbers]
        tiers.append((call(read, "Get tier name", n), has_intervals, items))
    return tiers


def saved(tiers, form, folder, **domain):
    call(grid(tiers, **domain), f"Save as {form}", str(path := folder / "a.TextGrid"))
    return path


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("label", LABELS, ids=ascii)
def test_each_form_is_read_as_praat_reads_it(form, label, tmp_path):
    tiers = [("same", [(-0.25, 6.25e-05, label)]), ("same", []), ("tones", [(0.5, label)])]
    path = saved(tiers, form, tmp_path, start=-1)
    assert [tier[:3] for tier in textgrid.read(path)] == as_praat_reads(path)
    assert textgrid.read(path)[0].span_s == (-1, 1)
    assert textgrid.read(path)[0].items[1] == (-0.25, 6.25e-05, label)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("xmin = 0 ", "xmin = -0 "),
        (r"\[1\]", "[2]"),
        ("xmin = 0.75", "xmin = 0.74"),
        ("size = 2", 'size = 2 ! a "comment" with 1 number'),
    ],
)
def test_files_as_other_programs_save_them(encoding, old, new, tmp_path):
    path = saved(PLAIN, "text file", tmp_path)
    text = re.sub(old, new, path.read_text("utf-16"))
    path.write_bytes(text.encode())
    assert [tier[:3] for tier in textgrid.parse(text.encode(encoding))] == as_praat_reads(path)


def test_text_that_is_not_unicode_is_refused_unless_its_encoding_is_named():
    data = short_text([("words", [(0, 1, "l\u2019œuf")])]).encode("cp1252")
    with pytest.raises(ValueError, match=r"line 15 is not UTF-8.*--encoding"):
        textgrid.parse(data)
    assert textgrid.parse(data, "windows-1252")[0].items == [(0, 1, "l\u2019œuf")]


def test_no_label_is_lost_where_intervals_start_together():
    items = [(0, 0, ""), (0, 0.5, "a"), (0.5, 0.5, "t"), (0.5, 1, "i"), (0.5, 1, "i")]
    assert textgrid.parse(short_text([("phones", items)]).encode())[0].items == items[1:4]


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\r\0")), max_size=6))
def test_any_labels_come_back(labels):
    items = [(n, n + 1, label) for n, label in enumerate(labels)]
    assert textgrid.parse(short_text([("phones", items)]).encode())[0].items == items


@pytest.mark.parametrize("form", ["text file", "short text file", "binary file"])
def test_a_file_that_is_cut_short_is_never_taken_for_whole(form, tmp_path):
    data = saved([("words", [(0.25, 0.75, "a")])], form, tmp_path).read_bytes().rstrip(b" \n")
    for end in range(len(data)):
        with pytest.raises(ValueError, match=r"should be|cut short|start with|number|runs from|Praat's"):
            textgrid.parse(data[:end])


@given(st.data())
def test_a_damaged_file_is_read_or_refused(data):
    text = bytearray(short_text([("phones", [(0, 0.5, "a"), (0.5, 1, "b")])]).encode())
    text[data.draw(st.integers(0, len(text) - 1))] = data.draw(st.integers(0, 255))
    with suppress(ValueError):
        assert all(item.start <= item.end for tier in textgrid.parse(bytes(text)) for item in tier.items)


def test_a_decimal_comma_is_named():
    with pytest.raises(ValueError, match="'0,5' is not a number"):
        textgrid.parse(short_text([("phones", [(0, "0,5", "a")])]).encode())

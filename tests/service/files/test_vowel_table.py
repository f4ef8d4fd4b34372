import csv
import io

import numpy as np
import pytest

from voxmend.service.files import vowel_table
from voxmend.service.files.phones import Token

TOKEN = Token("", "t", "a", 'x"', 0.1, 0.25, "a", "0", ("k", ""), ("=a", "b"), True)
VALUES = vowel_table.Measurement(*np.arange(12.0).reshape(3, 4, 1) + 0.04, np.nan, 60, 0.5, 2, True, "outlier misfit")
QUALITY = VALUES._replace(quality=(12.04, 18.0, np.nan, 16.5))

SOURCE = "file,speaker,tier,label,word,start,end", '"a.wav","","t","a","x""",0.100000,0.250000'
ABOUT = (
    "duration,stress,vowel,previous_phone,next_phone,previous_word,next_word,overlap,voiced_fraction",
    '0.150000,0,"a","k","","\'=a","b",1,0.500',
)
CHOICE = "channel,rechosen,doubtful,doubt", '2,1,1,"outlier misfit"'
VOICE = "cpp_db,hnr_db,h1_h2_db,tract_cm", "12.0,18.0,,16.5"
# Each version's heading and row, as the parts that it added. These never change.
WIDE = {
    1: [
        SOURCE,
        ("f1_50,f2_50,f3_50,f4_50,pitch,intensity", "0.0,1.0,2.0,3.0,,60.0"),
        ("uncertainty1_50,uncertainty2_50,uncertainty3_50,uncertainty4_50", "4.0,5.0,6.0,7.0"),
    ],
    2: [("id", "7"), ABOUT, ("bandwidth1_50,bandwidth2_50,bandwidth3_50,bandwidth4_50", "8.0,9.0,10.0,11.0")],
    3: [CHOICE],
}
LONG = {
    1: [
        ("id,prop_time,time,F1,F2,F3,F4,B1,B2,B3,B4", "7,0.5,0.175000,0.0,1.0,2.0,3.0,8.0,9.0,10.0,11.0"),
        ("uncertainty1,uncertainty2,uncertainty3,uncertainty4", "4.0,5.0,6.0,7.0"),
        SOURCE,
        ABOUT,
    ],
    2: [CHOICE],
}


def frozen(versions, *more):
    parts = [part for added in (*versions.values(), more) for part in added]
    return "".join(",".join(line) + "\n" for line in zip(*parts, strict=True))


@pytest.mark.parametrize(("values", "more"), [(VALUES, []), (QUALITY, [VOICE])])
def test_the_tables_are_frozen_and_start_with_every_earlier_version(values, more):
    wide = vowel_table.wide_heading([50], voice_quality=bool(more)) + vowel_table.wide_row(7, "a.wav", TOKEN, values)
    (row,) = vowel_table.long_rows(7, "a.wav", TOKEN, values, [50])
    assert wide == frozen(WIDE, *more)
    assert vowel_table.long_heading(voice_quality=bool(more)) + row == frozen(LONG, *more)


@pytest.mark.parametrize(
    ("text", "guard"),
    [
        *((schwa, "") for schwa in ("@", "@U", "@:", "@`", "@\\", "@}")),
        *((formula, "'") for formula in ("@SUM(1)", "@A()", "@a|b", "@+1", " @A1+1", "=a", "+1", "-a", "@\n=1")),
    ],
)
def test_a_formula_is_guarded_and_a_schwa_is_left_as_it_is(text, guard):
    (row,) = csv.reader(io.StringIO(vowel_table.wide_row(7, "a.wav", TOKEN._replace(label=text), VALUES)))
    assert row[3] == guard + text

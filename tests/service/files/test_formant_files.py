"""Frozen vectors for version 1 of the formant files. Later versions may only add to them."""

import re

import numpy as np
import parselmouth
import pytest

from voxmend.kernels.formants.tracking import FRAME
from voxmend.kernels.voicing.voice_quality import QUALITY_FRAME
from voxmend.service.files.formant_files import WRITERS

VALUES = ([500, 1500.25, 2500, 3500], [60, 70, 80, 90], [10, 20, 30, 40], [0.5, 0.25, 0.125, 0])
FRAMES = np.array([(0, True, 120.5, *VALUES, 0.875, -12.5), (0.01, False, 0, *VALUES, 0.125, -60)], FRAME)

FILES = {
    "csv": (
        "time,voiced,pitch,f1,f2,f3,f4,bandwidth1,bandwidth2,bandwidth3,bandwidth4,"
        "uncertainty1,uncertainty2,uncertainty3,uncertainty4,amplitude1,amplitude2,amplitude3,amplitude4\n"
        "0.00,1,120.50,500.00,1500.25,2500.00,3500.00,60.00,70.00,80.00,90.00,10.00,20.00,30.00,40.00,"
        "0.5000000,0.2500000,0.1250000,0.0000000\n"
        "0.01,0,,,,,,,,,,,,,,0.5000000,0.2500000,0.1250000,0.0000000\n"
    ),
    "json": (
        '{"version": 1, "frames": [\n'
        '{"time": 0.0, "voiced": true, "pitch": 120.5, "frequency": [500.0, 1500.25, 2500.0, 3500.0], '
        '"bandwidth": [60.0, 70.0, 80.0, 90.0], "uncertainty": [10.0, 20.0, 30.0, 40.0], '
        '"amplitude": [0.5, 0.25, 0.125, 0.0]},\n'
        '{"time": 0.01, "voiced": false, "pitch": null, "frequency": null, "bandwidth": null, "uncertainty": null, '
        '"amplitude": [0.5, 0.25, 0.125, 0.0]}\n'
        "]}\n"
    ),
    "praat": (
        'File type = "ooTextFile"\nObject class = "Formant 2"\n\n0\n0.02\n2\n0.01\n0\n4\n'
        "0.25\n4\n500.0\n60.0\n1500.25\n70.0\n2500.0\n80.0\n3500.0\n90.0\n"
        "0\n4\n500.0\n60.0\n1500.25\n70.0\n2500.0\n80.0\n3500.0\n90.0\n"
    ),
}
# What follows the released fields, at the end of each frame.
ADDED = {
    "csv": (r"(?m),[^,\n]*,[^,\n]*$", [",voicing,level_db", ",0.875,-12.50", ",0.125,-60.00"]),
    "json": (r', "voicing[^}]*', [', "voicing": 0.875, "level_db": -12.5', ', "voicing": 0.125, "level_db": -60.0']),
    "praat": ("voicing", []),
}


@pytest.mark.parametrize("name", FILES)
def test_frozen_files(name):
    written = "".join(WRITERS[name]([FRAMES[:1], FRAMES[1:]], 2))
    pattern, added = ADDED[name]
    assert re.findall(pattern, written) == added
    assert re.sub(pattern, "", written) == FILES[name]


@pytest.mark.parametrize(
    ("name", "pattern", "added"),
    [
        ("csv", r"(?m)(?:,[^,\n]*){4}$", [",cpp_db,hnr_db,h1_h2_db,tract_cm", ",14.25,21.50,-1.75,17.50", ",4.50,,,"]),
        (
            "json",
            r', "cpp_db[^}]*',
            [
                ', "cpp_db": 14.25, "hnr_db": 21.5, "h1_h2_db": -1.75, "tract_cm": 17.5',
                ', "cpp_db": 4.5, "hnr_db": null, "h1_h2_db": null, "tract_cm": null',
            ],
        ),
    ],
)
def test_frozen_voice_quality_follows_the_other_fields(name, pattern, added):
    measures = (14.25, 21.5, -1.75, 17.5), (4.5, np.nan, np.nan, np.nan)
    frames = np.array([(*frame, *more) for frame, more in zip(FRAMES.tolist(), measures, strict=True)], QUALITY_FRAME)
    written = "".join(WRITERS[name]([frames[:1], frames[1:]], 2))
    assert re.findall(pattern, written) == added
    assert re.sub(pattern, "", written) == "".join(WRITERS[name]([FRAMES], 2))


def test_a_formant_file_of_release_0_1_0_opens_with_the_same_voiced_frames(tmp_path):
    released = (
        'File type = "ooTextFile"\nObject class = "Formant 2"\n\n0\n0.02\n2\n0.01\n0\n4\n'
        "0.25\n4\n500.0\n60.0\n1500.25\n70.0\n2500.0\n80.0\n3500.0\n90.0\n"
        "0.25\n0\n"
    )
    for text in (released, FILES["praat"]):
        (path := tmp_path / "a.Formant").write_text(text)
        assert parselmouth.read(str(path)).get_value_at_time(2, 0) == 1500.25

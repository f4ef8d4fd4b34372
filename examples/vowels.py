"""For phoneticians: the median F1 and F2 of each voiced stretch in a recording. It needs no server."""

import sys

import numpy as np
import soundfile

from voxmend import SAMPLE_PATH, FormantTracker


def main(source=SAMPLE_PATH):
    speech, rate = soundfile.read(source, always_2d=True)
    tracker = FormantTracker(rate)
    frames = np.concatenate([tracker.push(speech.mean(axis=1)), tracker.flush()])
    for stretch in np.split(frames, np.flatnonzero(np.diff(frames["voiced"])) + 1):
        if stretch["voiced"][0] and len(stretch) >= 5:
            f1, f2 = np.median(stretch["frequency"], axis=0)[:2]
            print(f"{stretch['time'][0]:.2f}-{stretch['time'][-1]:.2f} s  F1 {f1:.0f}  F2 {f2:.0f}")


main(*sys.argv[1:])

"""For those who own both ends: code speech for a link that loses 20 %, and adapt to what the receiver reports."""

import random
import sys

import numpy as np
import soundfile

from voxmend import SAMPLE_PATH, Client, Encoder


def main(source=SAMPLE_PATH, target="heard.wav", server="ws://127.0.0.1:8000"):
    speech, rate = soundfile.read(source, always_2d=True)
    encoder, link, heard = Encoder(rate), random.Random(1), []
    with Client(server).decode(rate) as stream:
        for second in np.array_split(speech.mean(axis=1), len(speech) // rate + 1):
            for packet in encoder.push(second):
                if link.random() > 0.2:
                    stream.send(packet)
            for reply in stream.poll():
                if isinstance(reply, np.ndarray):
                    heard.append(reply)
                elif reply["type"] == "stats":
                    encoder.expected_loss = reply["expected_loss"]
        rest = stream.finish(encoder.flush())
    soundfile.write(target, np.concatenate([*heard, rest.audio]), rate)
    print(f"The receiver expects a loss of {rest.summary['expected_loss']:.1f}.")


main(*sys.argv[1:])

"""An agent's replies, spoken by Piper."""

from functools import cache

import numpy as np
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig
from scipy.signal import resample_poly

from voxmend.kernels.arrays import Samples

VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
_PEAK = 0.6
_BETWEEN_SENTENCES_S = 0.25

REPLIES = (
    "Thank you for calling the Riverside clinic. I can book, move or cancel an appointment. What would you like to do?",
    "Of course. Doctor Patel is free on Tuesday morning at half past nine, or on Thursday at four in the afternoon.",
    "I have booked that for you, and you will get a message to confirm it within the next few minutes.",
    "Please bring a list of the medicines that you take. If you have had a blood test lately, bring the results too.",
    "You are welcome. Is there anything else that I can help you with today?",
    "Hello, you have reached the help desk. Before we begin, could you tell me the name on your account?",
    "I can see that your connection dropped three times last night, and that the router restarted shortly after two.",
    "Unplug the grey cable from the back of the router, wait for about thirty seconds, and then plug it in again.",
    "The light should turn green within a minute. If it stays orange, the fault is probably on the line outside.",
    "In that case I will send an engineer. The first visit is tomorrow, from eight to twelve. Does that suit you?",
    "Good evening. I am sorry to say that your flight to Lisbon has been delayed by roughly two hours.",
    "You would miss your connection, so I have held a seat on a direct flight that leaves at a quarter to seven.",
    "There is no charge for the change. Your bags will be moved for you, and you can keep the same boarding pass.",
    "While you wait, you can use the lounge beside gate fourteen, where there are hot meals, showers and quiet rooms.",
    "Have a pleasant journey, and thank you for your patience.",
    "Hi there. Your order left our warehouse on Monday, and it is now at the depot nearest to your home.",
    "The driver tried to deliver it yesterday afternoon, but nobody answered, and the parcel needs a signature.",
    "We can try again on Friday, leave it with a neighbour, or keep it at the post office for up to ten days.",
    "If the jacket does not fit, put it back in the same box, attach the label, and drop it at any of our shops.",
    "Refunds usually reach your bank within five working days, although some cards take a little longer.",
    "For a simple tomato soup you need two onions, some garlic, a kilo of ripe tomatoes and a litre of stock.",
    "Fry the onions gently until they are soft and golden, which takes longer than most recipes admit.",
    "Add everything else, and let it simmer for twenty minutes. Then blend it, taste it, and season it well.",
    "It keeps for three days in the fridge. You can also freeze it, as long as you have not added any cream.",
    "Tomorrow will start cold and foggy, with sunshine by noon and a small chance of showers in the evening.",
    "Welcome back. Your current account holds four hundred and twelve pounds, and no payments are due this week.",
    "I noticed a purchase from a shop abroad that you have never used before. Do you recognise it?",
    "Then I will block the card at once. A new one should arrive by Wednesday, and its number will be different.",
    "Remember that we will never ask for your password, either by telephone or in a message.",
    "I am passing you to a colleague who can finish the claim. Please stay on the line, as it should not take long.",
)


@cache
def speak_replies(sample_rate: int, voice_file: str = VOICE) -> list[Samples]:
    model, config = (hf_hub_download("rhasspy/piper-voices", name) for name in (voice_file, f"{voice_file}.json"))
    voice = PiperVoice.load(model, config)
    # With no noise in the synthesis, every run gives the same speech.
    settings = SynthesisConfig(noise_scale=0.0, noise_w_scale=0.0)
    pause = np.zeros(round(_BETWEEN_SENTENCES_S * voice.config.sample_rate))
    replies = []
    for text in REPLIES:
        parts = [part for sentence in voice.synthesize(text, settings) for part in (sentence.audio_float_array, pause)]
        speech = resample_poly(np.concatenate(parts[:-1]), sample_rate, voice.config.sample_rate)
        replies.append(np.asarray(_PEAK * speech / np.abs(speech).max(), np.float32))
    return replies

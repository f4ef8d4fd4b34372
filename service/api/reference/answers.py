"""The shapes of the uploads' answers in JSON."""

from typing import Literal

from pydantic import BaseModel, Field


class FormantFrame(BaseModel):
    """What is in hertz is null in a frame that has no pitch, or no formants."""

    time: float = Field(description="Its centre, in seconds. There is a frame each 10 ms.")
    voiced: bool
    pitch: float | None = Field(description="In hertz.")
    frequency: list[float] | None = Field(description="F1 to F4, in hertz.")
    bandwidth: list[float] | None = Field(description="In hertz.")
    uncertainty: list[float] | None = Field(description="One standard deviation of each frequency, in hertz.")
    amplitude: list[float] = Field(min_length=4, max_length=4, description="Of each formant; 1 is full scale.")
    voicing: float = Field(ge=0, le=1, description="The probability of a voice.")
    level_db: float = Field(description="From full scale.")
    cpp_db: float | None = Field(default=None, description="With `voice_quality`: the cepstral peak prominence.")
    hnr_db: float | None = Field(default=None, description="With `voice_quality`: the harmonics-to-noise ratio.")
    h1_h2_db: float | None = Field(default=None, description="With `voice_quality`: H1–H2, less the formants' effect.")
    tract_cm: float | None = Field(default=None, description="With `voice_quality`: the vocal tract's length.")


class FormantFile(BaseModel):
    version: Literal[1]
    frames: list[FormantFrame]


class Break(BaseModel):
    start_ms: int = Field(description="From the start of `audio`.")
    duration_ms: int


class Playback(BaseModel):
    breaks: list[Break] = Field(description="Where the voice stopped inside speech.")
    wait_ms: int = Field(description="How much later the first sound came than in the recording.")
    duration_ms: int
    audio: str = Field(description="Mono 16-bit little-endian samples at `sample_rate`, in base64.")


class LateReply(BaseModel):
    sample_rate: int = Field(description="In hertz.")
    plain: Playback = Field(description="As a plain buffer plays it.")
    paced: Playback = Field(description="As voxmend plays it.")


class Problem(BaseModel):
    detail: str = Field(description="The cause.")

// The last few minutes of what came back, for drawing and for download.

import { wavFile } from "./wav.js";

const VERSIONS = 3;
const KEPT_S = 180;
const RECENT_FRAMES = 20, VOWEL_FRAMES = 5;
const FORMANTS = [1, 2, 3, 4];
// Each vowel lengthens or shortens the apparent tract, so the voice's figures are taken over about a phrase.
const PHRASE_FRAMES = 200;
const LAST_FIELDS = ["voicing", "level_db", "cpp_db", "hnr_db", "h1_h2_db", "tract_cm"];
const FIELDS = { f: "frequency", bandwidth: "bandwidth", uncertainty: "uncertainty", amplitude: "amplitude" };

const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];

export class Tape {
  length = 0;
  played = 0; // the samples that have gone to the loudspeaker
  marks = { gap: [], damage: [] }; // the repaired version's gaps, and the damaged one's
  frames = [];

  constructor(sampleRate) {
    this.sampleRate = sampleRate;
    this.capacity = KEPT_S * sampleRate;
    this.ring = new Int16Array(this.capacity * VERSIONS);
  }

  get seconds() {
    return this.length / this.sampleRate;
  }

  /** Where the pictures and the figures end. Audio and frames come back sooner than they are heard. */
  get heard() {
    return Math.min(this.played, this.length);
  }

  /** The last frames of what has been heard. */
  lastHeard(count) {
    const end = this.frames.findLastIndex(({ time }) => time * this.sampleRate <= this.heard) + 1;
    return this.frames.slice(Math.max(end - count, 0), end);
  }

  append(versions) {
    const first = this.length * VERSIONS;
    for (let n = 0; n < versions.length; n++) this.ring[(first + n) % this.ring.length] = versions[n] * 32768;
    this.length += versions.length / VERSIONS;
  }

  note(event) {
    const marks = this.marks[event.type];
    if (marks?.push(event) > 2000) marks.splice(0, 1000);
    if (event.type === "frames") this.frames.push(...event.frames);
    if (this.frames.length > 100 * (KEPT_S + 10)) this.frames.splice(0, 1000);
  }

  sample(version, index) {
    const isKept = index >= Math.max(0, this.length - this.capacity) && index < this.length;
    return isKept ? this.ring[(index % this.capacity) * VERSIONS + version] / 32768 : 0;
  }

  latest(version, count) {
    const kept = Math.min(count, this.length, this.capacity);
    return new Float32Array(kept).map((_, n) => this.sample(version, this.length - kept + n));
  }

  /** The vowel that was last heard, as F1 to F4 and the pitch in whole hertz; or nothing, if it is over. */
  vowel() {
    const voiced = this.lastHeard(RECENT_FRAMES).filter((frame) => frame.voiced).slice(-VOWEL_FRAMES);
    if (!voiced.length) return undefined;
    const hertz = (pick) => Math.round(median(voiced.map(pick)));
    const [f1, f2, f3, f4] = FORMANTS.map((n) => hertz((frame) => frame.frequency[n - 1]));
    return { f1, f2, f3, f4, pitch: hertz((frame) => frame.pitch) };
  }

  /** The vocal tract's length in centimetres and the clarity in decibels, as text; or nothing, in a pause. */
  voice() {
    const voiced = this.lastHeard(PHRASE_FRAMES).filter((frame) => frame.voiced);
    if (!voiced.length) return undefined;
    const [tract, clarity] = ["tract_cm", "cpp_db"].map((name) => median(voiced.map((frame) => frame[name])).toFixed(1));
    return { tract, clarity };
  }

  wav(version) {
    const samples = Int16Array.from(this.latest(version, Infinity), (x) => x * 32768);
    return wavFile({ sampleRate: this.sampleRate }, [samples]);
  }

  /** With the columns of `voxmend formants --voice-quality`, and times that match the audio's. */
  csv() {
    const start = Math.max(0, this.seconds - KEPT_S);
    const heading = ["time", "voiced", "pitch", ...Object.keys(FIELDS).flatMap((name) => FORMANTS.map((n) => name + n)), ...LAST_FIELDS];
    const rows = this.frames.filter(({ time }) => time >= start && time <= this.seconds).map((frame) => [
      (frame.time - start).toFixed(2),
      Number(frame.voiced),
      frame.pitch,
      ...Object.values(FIELDS).flatMap((field) => FORMANTS.map((n) => frame[field]?.[n - 1])),
      ...LAST_FIELDS.map((name) => frame[name]),
    ]);
    return new Blob([heading, ...rows].map((row) => `${row.join(",")}\n`), { type: "text/csv" });
  }
}

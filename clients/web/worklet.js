// On the audio thread: hands the source to the link, and plays one of the three versions that come back.

const VERSIONS = 3;
const CAPACITY = 1 << 18;
const CUSHION_S = 0.008;
// Audio that has not left the buffer in the last few steps is surplus, and is skipped.
const STEP_S = 0.2, STEPS = 6, SURPLUS_S = 0.007, KEPT_S = 0.004;
const REPORT_S = 0.04;
// To save up audio, a piece of this length is repeated once in three, where the waveform matches best.
const SHORTEST_REPEAT_S = 0.01, LONGEST_REPEAT_S = 0.022, REPEAT_EVERY = 3, MATCHING_RATE = 8000;
const GLIDE = 1 - Math.exp(-1 / (0.003 * sampleRate));

registerProcessor("voxmend", class extends AudioWorkletProcessor {
  ring = new Float32Array(CAPACITY * VERSIONS);
  captured = 0;
  written = 0;
  read = 0;
  isPlaying = false;
  gains = [0, 0, 0];
  wanted = [0, 0, 0];
  last = 0;
  step = 0; // What a jump in the audio would add. It dies away, in place of a click.
  jumped = false;
  leastHeld = new Float32Array(STEPS); // In each step, the newest first.
  stepEnds = 0;
  reportDue = 0;
  change; // conditions that wait until reserveS of audio is held
  repeatAt = (SHORTEST_REPEAT_S + LONGEST_REPEAT_S) * sampleRate;

  constructor() {
    super();
    this.port.onmessage = ({ data }) => {
      if (data.gains) this.wanted = data.gains;
      if (data.change) this.change = data.change;
      if (data.link) {
        this.link = data.link;
        this.link.onmessage = (message) => this.receive(message.data);
      }
    };
  }

  receive(versions) {
    for (let n = 0; n < versions.length; n++) this.ring[(this.written * VERSIONS + n) % this.ring.length] = versions[n];
    this.written += versions.length / VERSIONS;
    this.read = Math.max(this.read, this.written - CAPACITY);
  }

  capture(input, count) {
    this.link.postMessage(input ?? new Float32Array(count));
    this.captured += count;
  }

  pace(count) {
    const held = this.written - this.read;
    const canPlay = held >= count + (this.isPlaying ? 0 : CUSHION_S * sampleRate);
    this.jumped = canPlay !== this.isPlaying;
    this.isPlaying = canPlay;
    this.leastHeld[0] = Math.min(this.leastHeld[0], held - count);
    if (currentTime < this.stepEnds) return;
    const spare = Math.min(...this.leastHeld);
    const skipped = spare > SURPLUS_S * sampleRate ? Math.round(spare - KEPT_S * sampleRate) : 0;
    this.read += skipped;
    this.jumped ||= skipped > 0;
    for (let step = STEPS - 1; step > 0; step--) this.leastHeld[step] = this.leastHeld[step - 1] - skipped;
    this.leastHeld[0] = Infinity;
    this.stepEnds = currentTime + STEP_S;
  }

  /** Slows the sound, at its own pitch, until enough is held for the change. */
  saveUp(count) {
    const { conditions, reserveS } = this.change;
    this.leastHeld[0] = Math.min(this.leastHeld[0], 0); // What is saved is no surplus.
    if (!(reserveS > 0) || this.written - this.read >= (reserveS + CUSHION_S) * sampleRate + count) {
      this.port.postMessage({ conditions });
      this.change = undefined;
    } else if (this.isPlaying && this.read >= this.repeatAt) {
      const period = this.bestPeriod();
      this.read -= period;
      this.repeatAt = this.read + REPEAT_EVERY * period;
      this.jumped = true;
    }
  }

  /** How far back the original was most like what has just been played, in samples. */
  bestPeriod() {
    const stride = Math.ceil(sampleRate / MATCHING_RATE), shortest = Math.round(SHORTEST_REPEAT_S * sampleRate);
    const before = (age) => this.ring[((this.read - age) % CAPACITY) * VERSIONS];
    let best = shortest, leastError = Infinity;
    for (let period = shortest; period < LONGEST_REPEAT_S * sampleRate; period += stride) {
      let error = 0;
      for (let age = 1; age < shortest; age += stride) error += (before(age) - before(age + period)) ** 2;
      if (error < leastError) [best, leastError] = [period, error];
    }
    return best;
  }

  play(output) {
    for (let n = 0; n < output.length; n++) {
      let sample = 0;
      const at = this.isPlaying ? (this.read++ % CAPACITY) * VERSIONS : -1;
      for (let version = 0; version < VERSIONS; version++) {
        this.gains[version] += GLIDE * (this.wanted[version] - this.gains[version]);
        if (at >= 0) sample += this.gains[version] * this.ring[at + version];
      }
      this.step = n === 0 && this.jumped ? this.last - sample : this.step * (1 - GLIDE);
      output[n] = this.last = sample + this.step;
    }
  }

  process([[input]], [[output]]) {
    if (!this.link) return true;
    this.capture(input, output.length);
    this.pace(output.length);
    if (this.change) this.saveUp(output.length);
    this.play(output);
    if (this.isPlaying && currentTime >= this.reportDue) {
      this.reportDue = currentTime + REPORT_S;
      // The versions keep the source's timeline, so this is the age of the sample that has just been played.
      this.port.postMessage({ played: this.read, delayMs: (1000 * (this.captured - this.read)) / sampleRate });
    }
    return true;
  }
});

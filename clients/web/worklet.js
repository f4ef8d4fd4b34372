// On the audio thread: hands the source to the link, and plays one of the three versions that come back.

const VERSIONS = 3;
const SEND_SAMPLES = 128 * Math.max(1, Math.round((0.008 * sampleRate) / 128));
const CAPACITY = 1 << 18;
const CUSHION_S = 0.008;
// Audio that never left the buffer in a whole window is surplus, and is skipped.
const WINDOW_S = 1.5, SURPLUS_S = 0.009, KEPT_S = 0.005;
const REPORT_S = 0.25;
const GLIDE = 1 - Math.exp(-1 / (0.003 * sampleRate));

registerProcessor("voxmend", class extends AudioWorkletProcessor {
  outgoing = new Float32Array(SEND_SAMPLES);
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
  leastHeld = Infinity;
  windowEnds = 0;
  reportDue = 0;

  constructor() {
    super();
    this.port.onmessage = ({ data }) => {
      if (data.gains) this.wanted = data.gains;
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
    for (let n = 0; n < count; n++) {
      this.outgoing[this.captured++ % SEND_SAMPLES] = input ? input[n] : 0;
      if (this.captured % SEND_SAMPLES === 0) this.link.postMessage(this.outgoing);
    }
  }

  pace(count) {
    const held = this.written - this.read;
    const canPlay = held >= count + (this.isPlaying ? 0 : CUSHION_S * sampleRate);
    this.jumped = canPlay !== this.isPlaying;
    this.isPlaying = canPlay;
    this.leastHeld = Math.min(this.leastHeld, held - count);
    if (currentTime < this.windowEnds) return;
    if (this.leastHeld > SURPLUS_S * sampleRate) {
      this.read += Math.round(this.leastHeld - KEPT_S * sampleRate);
      this.jumped = true;
    }
    this.leastHeld = Infinity;
    this.windowEnds = currentTime + WINDOW_S;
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
    this.play(output);
    if (this.isPlaying && currentTime >= this.reportDue) {
      this.reportDue = currentTime + REPORT_S;
      // The versions keep the source's timeline, so this is the age of the sample that has just been played.
      this.port.postMessage({ delayMs: (1000 * (this.captured - this.read)) / sampleRate });
    }
    return true;
  }
});

// Two versions of the sample, made by the server. They are drawn on one time axis, and played one at a time.

import { begin, drawHint } from "./canvas.js";
import { drawLane } from "./waveform.js";

const SAMPLES_SEEN_IN_COLUMN = 48;

function envelope(sound, width, spanS) {
  const samples = sound.getChannelData(0), perColumn = Math.ceil((spanS * sound.sampleRate) / Math.max(width, 1));
  const stride = Math.ceil(perColumn / SAMPLES_SEEN_IN_COLUMN);
  return new Float32Array(width).map((_, x) => {
    let peak = 0;
    const start = Math.floor((x * spanS * sound.sampleRate) / width), end = Math.min(start + perColumn, samples.length);
    for (let n = start; n < end; n += stride) peak = Math.max(peak, Math.abs(samples[n]));
    return peak;
  });
}

export class Pair {
  #loading;
  #versions;
  #playing; // its audio context, the lanes that are left to play and, once one sounds, when that began

  /**
   * `load` resolves to two versions, each with a name, a sound, the words to say, its gaps and the colour that marks them.
   * `page` has stopAll(words), onPlaying(words) and onFailure(error, tryAgain).
   */
  constructor(canvas, load, page, onLoaded = () => {}) {
    Object.assign(this, { canvas, load, page, onLoaded });
    new ResizeObserver(() => this.#draw()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#draw());
  }

  /** Loads ahead of the press, so that there is a picture. A failure is told when the press meets it again. */
  prepare() {
    this.#load().catch(() => {});
  }

  /** Loads again, after a change of settings, and plays the same lane or else the first. */
  replay() {
    this.#loading = undefined;
    this.#show(undefined);
    this.play(this.#playing?.lanes ?? [0]);
  }

  /** Plays these lanes in turn. */
  async play(lanes, lastWords) {
    this.page.stopAll();
    // A browser lets a context sound only if it was made during the click.
    const mine = (this.#playing = { lanes, context: new AudioContext() });
    this.page.onPlaying("Waiting for the server. One that has just been installed needs a minute or two to warm up.");
    try {
      await this.#load();
    } catch (error) {
      if (this.#playing === mine) this.page.onFailure(error, () => this.play(lanes, lastWords));
    }
    for (const lane of lanes) if (this.#playing === mine) await this.#sound(mine, lane);
    if (this.#playing === mine) this.page.stopAll(lastWords);
  }

  stop() {
    this.#playing?.context.close();
    this.#playing = undefined;
    this.#draw();
  }

  #load() {
    if (this.#loading) return this.#loading;
    const loading = this.load().then((versions) => this.#loading === loading && this.#show(versions));
    loading.catch(() => this.#loading === loading && (this.#loading = undefined));
    return (this.#loading = loading);
  }

  #show(versions) {
    this.#versions = versions;
    this.onLoaded(versions);
    this.#draw();
  }

  #sound(playing, lane) {
    const { context } = playing, { sound, words } = this.#versions[lane];
    const source = new AudioBufferSourceNode(context, { buffer: sound });
    source.connect(context.destination);
    source.start();
    Object.assign(playing, { lane, began: context.currentTime });
    this.page.onPlaying(words);
    const follow = () => {
      this.#draw();
      if (this.#playing === playing && playing.lane === lane) requestAnimationFrame(follow);
    };
    follow();
    return new Promise((resolve) => (source.onended = resolve));
  }

  #draw() {
    const drawing = begin(this.canvas), { pen, width, height, colour } = drawing, versions = this.#versions;
    if (!versions) return drawHint(drawing, "The voice appears here as it plays.");
    const { lane: heard, context, began } = this.#playing ?? {};
    const reach = height / versions.length / 2, spanS = Math.max(...versions.map(({ sound }) => sound.duration));
    const toX = (ms) => (width * ms) / 1000 / spanS;
    const envelopes = versions.map(({ sound }) => envelope(sound, width, spanS));
    const scale = (0.75 * reach) / Math.max(0.05, ...envelopes[1]);
    versions.forEach(({ name, gaps, mark, isUnderlined }, lane) => {
      // A short gap must still show on a narrow screen.
      const marks = gaps.map(({ start_ms, duration_ms }) => [toX(start_ms), toX(start_ms) + Math.max(toX(duration_ms), 1)]);
      const middle = (2 * lane + 1) * reach;
      pen.globalAlpha = (heard ?? lane) === lane ? 1 : 0.45;
      drawLane(drawing, { name, mark, marks, peaks: envelopes[lane], middle, reach, scale });
      pen.fillStyle = colour(mark);
      if (isUnderlined) for (const [start, end] of marks) pen.fillRect(start, middle + reach - 8, Math.max(end - start, 2), 6);
      pen.globalAlpha = 1;
      pen.fillStyle = colour("text");
      if (heard === lane) pen.fillRect(toX(1000 * (context.currentTime - began)), middle - reach, 2, 2 * reach);
    });
  }
}

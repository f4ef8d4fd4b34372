// A scrolling spectrogram of the source, with the server's formant tracks on it.

import { SPAN_S, begin, drawHint } from "./canvas.js";

const TOP_HZ = 5000, ROWS = 100, COLUMNS_IN_SECOND = 100;
const COLUMNS = SPAN_S * COLUMNS_IN_SECOND;
// Short, so that it shows formants and not harmonics.
const WINDOW_S = 0.007;
const RANGE_DB = 50, QUIETEST_TOP_DB = -55, TOP_FALL_DB = 0.02;

export class Spectrogram {
  #picture = new OffscreenCanvas(COLUMNS, ROWS);
  #pixels = new ImageData(COLUMNS, ROWS);
  #drawn = 0;
  #topDb = QUIETEST_TOP_DB;

  constructor(tape) {
    this.tape = tape;
  }

  draw(canvas) {
    const drawing = begin(canvas), { pen, width, height, colour } = drawing;
    if (!this.tape.length) return drawHint(drawing, "Play the sample, or use your own voice.");
    const now = Math.floor((this.tape.heard / this.tape.sampleRate - WINDOW_S) * COLUMNS_IN_SECOND);
    for (this.#drawn = Math.max(this.#drawn, now - COLUMNS); this.#drawn < now; this.#drawn++) this.#paint(this.#drawn);
    this.#picture.getContext("2d").putImageData(this.#pixels, 0, 0);
    const [toX, toY] = [(column) => width * (1 + (column - now) / COLUMNS), (hertz) => height * (1 - hertz / TOP_HZ)];
    const seam = toX(now - (((now % COLUMNS) + COLUMNS) % COLUMNS));
    for (const left of [seam - width, seam]) pen.drawImage(this.#picture, left, 0, width, height);
    pen.globalCompositeOperation = "source-in";
    pen.fillStyle = colour("spectrum");
    pen.fillRect(0, 0, width, height);
    pen.globalCompositeOperation = "source-over";

    const voiced = this.tape.lastHeard(COLUMNS).filter((frame) => frame.voiced);
    for (let formant = 0; formant < 4; formant++) {
      pen.fillStyle = colour(`f${formant + 1}`);
      for (const { time, frequency } of voiced) {
        pen.fillRect(toX(time * COLUMNS_IN_SECOND) - 1, toY(frequency[formant]) - 1.5, Math.max(2, width / COLUMNS), 3);
      }
    }
    pen.fillStyle = colour("well");
    pen.fillRect(0, 0, 46, height);
    pen.fillStyle = colour("muted");
    for (let hertz = 1000; hertz < TOP_HZ; hertz += 1000) pen.fillText(`${hertz / 1000} kHz`, 6, toY(hertz) + 4);
  }

  #paint(column) {
    const { tape } = this;
    const length = Math.round(WINDOW_S * tape.sampleRate);
    const start = Math.round((column / COLUMNS_IN_SECOND) * tape.sampleRate - length / 2);
    const piece = new Float32Array(length).map((_, n) => {
      const brightened = tape.sample(0, start + n) - tape.sample(0, start + n - 1);
      return (brightened * Math.sin((Math.PI * n) / length) ** 2 * tape.sampleRate) / 4000 / length;
    });
    this.#topDb = Math.max(this.#topDb - TOP_FALL_DB, QUIETEST_TOP_DB);
    for (let row = 0; row < ROWS; row++) {
      const db = 10 * Math.log10(powerAt(piece, (TOP_HZ * (1 - (row + 0.5) / ROWS)) / tape.sampleRate) + 1e-20);
      this.#topDb = Math.max(this.#topDb, db);
      this.#pixels.data[4 * (row * COLUMNS + (column % COLUMNS)) + 3] = 255 * Math.max(0, 1 + (db - this.#topDb) / RANGE_DB) ** 1.6;
    }
  }
}

/** By Goertzel's recurrence. The frequency is in cycles a sample. */
function powerAt(piece, frequency) {
  const twiceCosine = 2 * Math.cos(2 * Math.PI * frequency);
  let newer = 0, older = 0;
  for (let n = 0; n < piece.length; n++) {
    const next = piece[n] + twiceCosine * newer - older;
    older = newer;
    newer = next;
  }
  return newer * newer + older * older - twiceCosine * newer * older;
}

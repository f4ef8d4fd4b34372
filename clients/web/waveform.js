// The damaged and the repaired audio, scrolling, each with its own gaps marked.

import { SPAN_S, begin, drawHint } from "./canvas.js";

const LANES = [
  { version: 1, name: "Broken", mark: "lost", event: "damage" },
  { version: 2, name: "Repaired", mark: "filled", event: "gap" },
];
const SAMPLES_SEEN_IN_COLUMN = 24;

function envelope(tape, version, firstColumn, columns, perColumn) {
  const stride = Math.max(1, Math.floor(perColumn / SAMPLES_SEEN_IN_COLUMN));
  return new Float32Array(columns).map((_, x) => {
    let peak = 0;
    const start = (firstColumn + x) * perColumn;
    for (let n = start; n < start + perColumn; n += stride) peak = Math.max(peak, Math.abs(tape.sample(version, n)));
    return peak;
  });
}

export function drawWaveform(canvas, tape) {
  const drawing = begin(canvas), { width, height } = drawing;
  if (!tape.length) return drawHint(drawing, "Play the sample, or use your own voice.");
  const perColumn = Math.ceil((SPAN_S * tape.sampleRate) / Math.max(width, 1));
  const firstColumn = Math.floor(tape.heard / perColumn) - width;
  const toX = (ms) => (ms * tape.sampleRate) / 1000 / perColumn - firstColumn;
  const envelopes = LANES.map(({ version }) => envelope(tape, version, firstColumn, width, perColumn));
  const reach = height / LANES.length / 2;
  const scale = (0.75 * reach) / Math.max(0.05, ...envelopes[1]);

  LANES.forEach(({ name, mark, event }, lane) => {
    const marks = tape.marks[event].map((gap) => [toX(gap.start_ms), toX(gap.start_ms + gap.duration_ms)]).filter(([, end]) => end > 0);
    drawLane(drawing, { name, mark, marks, peaks: envelopes[lane], middle: (2 * lane + 1) * reach, reach, scale });
  });
}

/** Draws a peak for each column. `marks` are pairs of columns, between which it uses the colour named by `mark`. */
export function drawLane({ pen, width, colour }, { name, mark, marks, peaks, middle, reach, scale }) {
  const isMarked = new Uint8Array(width);
  pen.fillStyle = colour(`${mark}-wash`);
  for (const [start, end] of marks) {
    pen.fillRect(start, middle - reach + 2, end - start, 2 * reach - 4);
    isMarked.fill(1, Math.max(0, Math.round(start)), Math.round(end));
  }
  for (const [flag, ink] of ["wave", mark].entries()) {
    pen.fillStyle = colour(ink);
    peaks.forEach((peak, x) => {
      if (isMarked[x] === flag) pen.fillRect(x, Math.round(middle - peak * scale), 1, Math.round(2 * peak * scale) + 1);
    });
  }
  pen.fillStyle = colour("well");
  pen.beginPath();
  pen.roundRect(6, middle - reach + 6, pen.measureText(name).width + 12, 20, 5);
  pen.fill();
  pen.fillStyle = colour("text");
  pen.fillText(name, 12, middle - reach + 20);
}

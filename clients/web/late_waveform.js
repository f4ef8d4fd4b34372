// A late reply as a plain buffer plays it and as voxmend does, on one time axis, with the breaks marked.

import { begin } from "./canvas.js";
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

export function drawLateReply(canvas, versions, playhead) {
  const drawing = begin(canvas), { pen, width, height, colour } = drawing;
  if (!versions) {
    pen.fillStyle = colour("muted");
    const words = "Press a button above to hear a late reply.";
    return pen.fillText(words, (width - pen.measureText(words).width) / 2, height / 2);
  }
  const lanes = Object.entries(versions), reach = height / lanes.length / 2;
  const spanS = Math.max(...lanes.map(([, { sound }]) => sound.duration));
  const toX = (ms) => (width * ms) / 1000 / spanS;
  const envelopes = lanes.map(([, { sound }]) => envelope(sound, width, spanS));
  const scale = (0.8 * reach) / Math.max(0.05, ...envelopes[0]);
  lanes.forEach(([version, { name, breaks }], lane) => {
    // A short break must still show on a narrow screen.
    const marks = breaks.map(({ start_ms, duration_ms }) => [toX(start_ms), toX(start_ms) + Math.max(toX(duration_ms), 2)]);
    const middle = (2 * lane + 1) * reach;
    drawLane(drawing, { name, mark: "lost", marks, peaks: envelopes[lane], middle, reach, scale });
    pen.fillStyle = colour("lost");
    for (const [start, end] of marks) pen.fillRect(start, middle + reach - 8, end - start, 6);
    pen.fillStyle = colour("text");
    if (playhead?.version === version) pen.fillRect(toX(1000 * playhead.seconds), middle - reach, 2, 2 * reach);
  });
}

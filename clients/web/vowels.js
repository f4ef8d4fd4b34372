// F1 against F2, laid out as phoneticians do: close vowels at the top, and front ones at the left.

import { begin } from "./canvas.js";
import { TOLERANCE } from "./targets.js";

const F1_HZ = [230, 1100], F2_HZ = [3100, 600];
const TRAIL_FRAMES = 60;
// Rough places for an adult voice, between a man's and a woman's.
const LANDMARKS = {
  i: [300, 2500], e: [430, 2250], ɛ: [590, 2000], æ: [770, 1800], a: [880, 1450],
  ɑ: [780, 1130], ɔ: [600, 920], o: [440, 820], u: [310, 800], ə: [520, 1480],
};

const share = (hertz, [first, last]) => Math.min(Math.max(Math.log(hertz / first) / Math.log(last / first), 0), 1);

export function drawVowels(canvas, tape, targets, hit) {
  const { pen, width, height, colour } = begin(canvas);
  const place = ([f1, f2]) => [8 + (width - 52) * share(f2, F2_HZ), 24 + (height - 32) * share(f1, F1_HZ)];
  Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineWidth: 1, strokeStyle: colour("line"), fillStyle: colour("muted") });
  pen.beginPath();
  for (const f1 of [300, 500, 800]) {
    const y = place([f1, 0])[1];
    pen.moveTo(0, y);
    pen.lineTo(width - 40, y);
    pen.fillText(f1, width - 20, y);
  }
  for (const f2 of [2500, 1500, 800]) {
    const x = place([0, f2])[0];
    pen.moveTo(x, 24);
    pen.lineTo(x, height);
    pen.fillText(f2, x, 13);
  }
  pen.stroke();
  pen.fillText("F2", width - 20, 13);
  pen.fillText("F1", width - 20, height - 12);
  pen.font = pen.font.replace("12px", "20px");
  pen.fillStyle = colour(targets.length ? "muted" : "text");
  for (const [letter, hertz] of Object.entries(LANDMARKS)) pen.fillText(letter, ...place(hertz));

  pen.font = pen.font.replace("20px", "14px");
  const radii = [(width - 52) / Math.log(F2_HZ[0] / F2_HZ[1]), (height - 32) / Math.log(F1_HZ[1] / F1_HZ[0])].map((scale) => scale * TOLERANCE);
  for (const target of targets) {
    const [x, y] = place([target.f1, target.f2]);
    Object.assign(pen, { strokeStyle: colour("f2"), fillStyle: colour("f2"), lineWidth: 2, globalAlpha: target === hit ? 0.45 : 0.1 });
    pen.beginPath();
    pen.ellipse(x, y, ...radii, 0, 0, 2 * Math.PI);
    pen.fill();
    Object.assign(pen, { fillStyle: colour("text"), globalAlpha: 1 });
    pen.stroke();
    pen.fillText(target.name, x, y - radii[1] - 9, 90);
  }

  pen.fillStyle = colour("accent");
  tape.lastHeard(TRAIL_FRAMES).forEach((frame, index, trail) => {
    if (!frame.voiced) return;
    const freshness = (index + 1) / trail.length;
    pen.globalAlpha = 0.1 + 0.7 * freshness ** 2;
    pen.beginPath();
    pen.arc(...place(frame.frequency), freshness === 1 ? 8 : 2 + 3 * freshness, 0, 2 * Math.PI);
    pen.fill();
  });
  pen.globalAlpha = 1;
}

"use strict";
// Labels come from users' files, so they reach the page only as textContent or canvas text.

const RATE = 16000, WINDOW_SAMPLES = 96, TOP_HZ = 5500, SPECTROGRAM_ROWS = 138, RANGE_DB = 55, PRE_EMPHASIS = 0.97;
const ROW_PX = 32, REACH_PX = 14, LABEL_PX = 16, MOST_LABELS = 40, MOST_POINTS_LISTED = 5, FADE_S = 0.005;
const TICKS_HZ = [200, 300, 400, 500, 600, 800, 1000, 1500, 2000, 2500, 3000, 4000];
const DOUBTS = {
  outlier: "It is unlike the other tokens of this vowel. Its label or its tracks may be wrong.",
  uncertain: "The tracker is unsure of F1 or F2.",
  misfit: "The tracks do not follow the sound’s sharp resonances.",
};

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const counted = (count) => count.toLocaleString("en");

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// The table, and what is struck out of it

const about = JSON.parse(byId("about").textContent);
const tokens = [...document.querySelectorAll("script.token")].map((block) => JSON.parse(block.textContent));
const middle = about.points.reduce((best, point, n, all) => (Math.abs(point - 50) < Math.abs(all[best] - 50) ? n : best), 0);
const speakers = [...new Set(tokens.map((token) => token.speaker))].sort();
const vowels = [...new Set(tokens.map((token) => token.vowel))].sort();
const hues = new Map(vowels.map((vowel, n) => [vowel, (n * 137.5 + 200) % 360]));
const queue = [...tokens].sort((a, b) => b.doubts.length - a.doubts.length || b.rechosen - a.rechosen);
const storageKey = `voxmend-review-1-${about.digest}`;
const struck = new Set(remembered());
const KINDS = {
  all: () => true,
  stressed: (token) => token.stress !== "0",
  doubtful: (token) => token.doubts.length,
  rechosen: (token) => token.rechosen,
  struck: (token) => struck.has(token.id),
};
let shown = [], selected = null, isAtRisk = false;

function remembered() {
  try {
    return JSON.parse(localStorage.getItem(storageKey)) ?? [];
  } catch {
    return []; // A browser may refuse storage to a local file.
  }
}

function strike() {
  if (!selected) return;
  if (!struck.delete(selected.id)) struck.add(selected.id);
  try {
    localStorage.setItem(storageKey, JSON.stringify([...struck]));
  } catch {
    isAtRisk = true;
  }
  draw();
}

function save() {
  const lines = tokens.filter((token) => !struck.has(token.id)).map((token) => token.line);
  const href = URL.createObjectURL(new Blob(["\ufeff", about.heading, lines.join("")], { type: "text/csv" }));
  Object.assign(element("a"), { href, download: `${about.name}-reviewed.csv` }).click();
  isAtRisk = false;
}

function filter() {
  const [speaker, vowel, kind] = [speakers[byId("speaker").value], vowels[byId("vowel").value], KINDS[byId("kind").value]];
  shown = queue.filter((one) => one.speaker === (speaker ?? one.speaker) && one.vowel === (vowel ?? one.vowel) && kind(one));
  byId("rows").style.height = `${shown.length * ROW_PX}px`;
  select(shown.includes(selected) ? selected : shown[0]);
}

async function select(token, plays = false) {
  selected = token;
  const list = byId("list"), top = shown.indexOf(token) * ROW_PX;
  list.scrollTop = Math.min(top, Math.max(list.scrollTop, top + ROW_PX - list.clientHeight));
  sound = null;
  draw();
  const loaded = token && (await loadSound(token));
  if (token !== selected) return;
  sound = loaded;
  drawDetail();
  if (plays) play(false);
}

// Sound

let sound = null, speakerContext = null, playing = null;

async function loadSound(token) {
  const block = byId(`sound-${token.id}`);
  if (!block) return null;
  const stored = JSON.parse(block.textContent);
  const bytes = Uint8Array.from(atob(stored.flac), (letter) => letter.charCodeAt(0));
  const buffer = await new OfflineAudioContext(1, 1, RATE).decodeAudioData(bytes.buffer);
  return { ...stored, buffer, picture: spectrogramOf(buffer.getChannelData(0)) };
}

function play(hasContext) {
  if (!sound) return;
  const context = (speakerContext ??= new AudioContext());
  const [offset, seconds] = hasContext ? [0, sound.buffer.duration] : [-sound.start, Math.max(selected.end - selected.start, 0.03)];
  const level = 0.7 / (sound.buffer.getChannelData(0).reduce((peak, x) => Math.max(peak, Math.abs(x)), 0) || 1);
  const fader = new GainNode(context, { gain: 0 }), now = context.currentTime + 0.02;
  for (const [gain, time] of [[0, 0], [level, FADE_S], [level, seconds - FADE_S], [0, seconds]]) {
    fader.gain.linearRampToValueAtTime(gain, now + time);
  }
  playing?.stop();
  playing = new AudioBufferSourceNode(context, { buffer: sound.buffer });
  playing.connect(fader).connect(context.destination);
  playing.start(now, offset, seconds);
}

// A wide-band spectrogram. The window is so short that a plain Fourier sum is quick enough.
const BASIS = Array.from({ length: SPECTROGRAM_ROWS }, (_, row) =>
  [Math.cos, Math.sin].map((wave) =>
    Float32Array.from({ length: WINDOW_SAMPLES }, (_, n) => {
      const hertz = TOP_HZ * (1 - (row + 0.5) / SPECTROGRAM_ROWS), hann = Math.sin((Math.PI * (n + 0.5)) / WINDOW_SAMPLES) ** 2;
      return hann * wave((2 * Math.PI * hertz * n) / RATE);
    }),
  ),
);

function spectrogramOf(samples) {
  const columns = 400, x = new Float32Array(samples.length + WINDOW_SAMPLES), levels = [];
  for (let n = 1; n < samples.length; n++) x[n + WINDOW_SAMPLES / 2] = samples[n] - PRE_EMPHASIS * samples[n - 1];
  for (const [cos, sin] of BASIS) {
    for (let column = 0; column < columns; column++) {
      const first = Math.floor(((column + 0.5) / columns) * samples.length);
      let re = 0, im = 0;
      for (let n = 0; n < WINDOW_SAMPLES; n++) {
        re += cos[n] * x[first + n];
        im += sin[n] * x[first + n];
      }
      levels.push(10 * Math.log10(re * re + im * im + 1e-20));
    }
  }
  const loudest = levels.reduce((a, b) => Math.max(a, b)), image = new ImageData(columns, SPECTROGRAM_ROWS);
  levels.forEach((level, n) => {
    image.data.fill(255 - 235 * Math.max(1 - (loudest - level) / RANGE_DB, 0) ** 1.6, 4 * n, 4 * n + 3);
    image.data[4 * n + 3] = 255;
  });
  const picture = Object.assign(element("canvas"), { width: columns, height: SPECTROGRAM_ROWS });
  picture.getContext("2d").putImageData(image, 0, 0);
  return picture;
}

// Drawing

function draw() {
  const doubtful = tokens.filter(KINDS.doubtful).length;
  byId("summary").textContent =
    `${about.name}: ${counted(tokens.length)} vowels, ${counted(doubtful)} doubtful, ${counted(struck.size)} struck out`;
  byId("shown").textContent = `${counted(shown.length)} shown`;
  drawList();
  drawChart();
  drawDetail();
}

// Only the rows in view exist.
function drawList() {
  const list = byId("list"), first = Math.floor(list.scrollTop / ROW_PX);
  const rows = shown.slice(first, first + Math.ceil(list.clientHeight / ROW_PX) + 1).map((token, n) => {
    const row = element("div", "", struck.has(token.id) ? "struck" : token.doubts.length ? "doubtful" : "");
    const state = struck.has(token.id) ? "struck out" : (token.doubts[0] ?? (token.rechosen ? "chosen again" : ""));
    row.append(element("span", token.label), element("span", token.word || token.file), element("span", state));
    Object.assign(row, { id: `row-${token.id}`, role: "option", ariaSelected: String(token === selected) });
    row.style.top = `${(first + n) * ROW_PX}px`;
    row.onclick = () => select(token, true);
    return row;
  });
  byId("rows").replaceChildren(...rows);
  list.setAttribute("aria-activedescendant", `row-${selected?.id}`);
}

function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, pen = canvas.getContext("2d");
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  return { pen, width, height };
}

function line(pen, style, width, ...places) {
  Object.assign(pen, { strokeStyle: style, lineWidth: width });
  pen.beginPath();
  for (const place of places) pen.lineTo(...place);
  pen.stroke();
}

function circle(pen, [x, y], radius, fill, stroke, width = 1.5) {
  Object.assign(pen, { fillStyle: fill ?? "transparent", strokeStyle: stroke ?? "transparent", lineWidth: width });
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}

const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
const isMeasured = (token) => token.hertz[0][middle] > 0;
const [F1_RANGE, F2_RANGE] = [0, 1].map((formant) => {
  const all = tokens.filter(isMeasured).map((token) => token.hertz[formant][middle]).sort((a, b) => a - b);
  return [(all[0] ?? 300) / 1.1, (all.at(-1) ?? 3000) * 1.1];
});
let dots = [];

function drawChart() {
  const { pen, width, height } = blank(byId("chart"));
  const [left, right, top, bottom] = [52, width - 16, 8, height - 38];
  const share = (hertz, [low, high]) => Math.log(hertz / low) / Math.log(high / low);
  const xOf = (f2) => right - share(f2, F2_RANGE) * (right - left), yOf = (f1) => top + share(f1, F1_RANGE) * (bottom - top);
  const [grid, text, card, lightness] = ["line", "text", "card", "lightness"].map(colour);
  const inkOf = (vowel) => `hsl(${hues.get(vowel)} 68% ${lightness})`;
  pen.fillStyle = colour("muted");
  for (const tick of TICKS_HZ) {
    const [x, y] = [xOf(tick), yOf(tick)];
    if (x > left && x < right) {
      line(pen, grid, 1, [x, top], [x, bottom]);
      pen.fillText(tick, x, bottom + 12);
    }
    if (y > top && y < bottom) {
      line(pen, grid, 1, [left, y], [right, y]);
      pen.fillText(tick, left - 18, y);
    }
  }
  pen.fillText("F2 (Hz)", (left + right) / 2, height - 8);
  pen.rotate(-Math.PI / 2);
  pen.fillText("F1 (Hz)", -(top + bottom) / 2, 7);
  pen.rotate(Math.PI / 2);

  dots = shown.filter(isMeasured).map((token) => ({ token, at: [xOf(token.hertz[1][middle]), yOf(token.hertz[0][middle])] }));
  const kept = new Map(vowels.map((vowel) => [vowel, []])), radius = dots.length > 1000 ? 2.2 : 3.5;
  for (const { token, at } of dots.toReversed()) {
    const [x, y] = at, ink = inkOf(token.vowel), isKin = token.vowel === selected?.vowel && token.speaker === selected.speaker;
    pen.globalAlpha = isKin ? 1 : dots.length > 300 ? 0.45 : 0.75;
    if (struck.has(token.id)) {
      for (const side of [4, -4]) line(pen, text, 1.5, [x - 4, y - side], [x + 4, y + side]);
      continue;
    }
    if (token.doubts.length) circle(pen, at, radius + 1.5, null, ink);
    else circle(pen, at, radius + isKin, ink);
    kept.get(token.vowel).push(at);
  }
  Object.assign(pen, { globalAlpha: 1, font: "600 16px system-ui, sans-serif", lineJoin: "round" });
  const commonest = [...kept].filter(([, places]) => places.length).sort((a, b) => b[1].length - a[1].length);
  const labelled = [];
  for (const [vowel, places] of commonest.slice(0, MOST_LABELS)) {
    let [x, y] = [0, 1].map((axis) => median(places.map((at) => at[axis])));
    if (places.length < 5) y -= LABEL_PX;
    while (labelled.some((at) => Math.abs(at[0] - x) < 2 * LABEL_PX && Math.abs(at[1] - y) < LABEL_PX)) y += 2;
    labelled.push([x, y]);
    const label = [vowel.slice(0, 8), x, y];
    Object.assign(pen, { strokeStyle: card, lineWidth: 4, fillStyle: inkOf(vowel) });
    pen.strokeText(...label);
    pen.fillText(...label);
  }
  const chosen = dots.find(({ token }) => token === selected);
  if (chosen) circle(pen, chosen.at, 9, null, text, 2);
}

function tokenAt({ offsetX, offsetY }) {
  const distance = ({ at }) => Math.hypot(at[0] - offsetX, at[1] - offsetY);
  return dots.filter((dot) => distance(dot) < REACH_PX).sort((a, b) => distance(a) - distance(b))[0]?.token;
}

function drawDetail() {
  byId("detail").hidden = !selected;
  if (!selected) return;
  const { id, label, word, speaker, file, start, end, beside, hertz, uncertainty } = selected;
  byId("name").textContent = `${label}${word && ` in “${word}”`}`;
  byId("name").className = struck.has(id) ? "struck" : "";
  const facts = [`Row ${id}`, speaker, `${start.toFixed(3)} s`, `${Math.round(1000 * (end - start))} ms`, file];
  byId("source").textContent = byId("source").title = facts.filter(Boolean).join(" · ");
  byId("strike").textContent = struck.has(id) ? "Keep" : "Strike out";
  byId("play").disabled = byId("play-context").disabled = !sound;

  const rows = [element("tr")], step = Math.ceil(about.points.length / MOST_POINTS_LISTED);
  rows[0].append(element("th", "Hz"), ...hertz.map((_, n) => element("th", `F${n + 1}`)));
  hertz.forEach((_, n) => (rows[0].children[n + 1].style.color = `var(--f${n + 1})`));
  for (let point = middle % step; point < about.points.length; point += step) {
    const cells = hertz.map((track, n) => {
      const cell = element("td", track[point] || "–");
      if (track[point]) cell.append(element("small", ` ± ${uncertainty[n][point]}`));
      return cell;
    });
    rows.push(element("tr"));
    rows.at(-1).append(element("th", `${about.points[point]} %`), ...cells);
  }
  byId("values").replaceChildren(...rows);

  const remarks = [
    selected.rechosen && "The second pass chose these tracks. The dashed ones are the first pass’s.",
    selected.overlaps && "Another speaker talks during it.",
    !isMeasured(selected) && "It is silent, or lies outside the recording.",
    isMeasured(selected) && !byId(`sound-${id}`) && "The page had no room for its sound.",
  ];
  byId("notes").replaceChildren(
    ...selected.doubts.map((doubt) => element("li", DOUBTS[doubt], "doubtful")),
    ...remarks.filter(Boolean).map((remark) => element("li", remark, "muted")),
  );
  drawSpectrogram(end - start, [beside[0], label, beside[1]]);
}

function drawSpectrogram(seconds, labels) {
  const { pen, width, height } = blank(byId("spectrogram"));
  if (!sound) return;
  const [left, top, bottom] = [40, 6, height - 22];
  const xOf = (time) => left + ((time - sound.start) / sound.buffer.duration) * (width - left);
  const yOf = (hertz) => bottom - (Math.min(hertz, TOP_HZ) / TOP_HZ) * (bottom - top);
  pen.drawImage(sound.picture, left, top, width - left, bottom - top);
  const edges = [left, xOf(0), xOf(seconds), width];
  pen.fillStyle = "#ffffff66";
  for (const side of [0, 2]) pen.fillRect(edges[side], top, edges[side + 1] - edges[side], bottom - top);
  for (const side of [1, 2]) line(pen, colour("accent"), 1.5, [edges[side], top], [edges[side], height]);
  pen.fillStyle = colour("muted");
  for (let hertz = 0; hertz < TOP_HZ; hertz += 1000) pen.fillText(hertz || "Hz", left - 20, yOf(hertz));
  Object.assign(pen, { fillStyle: colour("text"), font: "14px system-ui, sans-serif", lineJoin: "round" });
  labels.forEach((label, n) => pen.fillText(label.slice(0, 12), (edges[n] + edges[n + 1]) / 2, height - 9));

  for (const [tracks, isChosen] of [[sound.first, !sound.second], [sound.second, true]]) {
    pen.setLineDash(isChosen ? [] : [4, 4]);
    tracks?.hertz.forEach((track, formant) => {
      const places = track.flatMap((hertz, n) => (hertz ? [[xOf(tracks.times[n]), yOf(hertz)]] : []));
      line(pen, "#ffffffb0", isChosen ? 4 : 2.5, ...places);
      line(pen, colour(`f${formant + 1}`), isChosen ? 2 : 1.2, ...places);
    });
  }
  selected.hertz.forEach((track, formant) =>
    track.forEach((hertz, n) => {
      if (hertz) circle(pen, [xOf((about.points[n] / 100) * seconds), yOf(hertz)], 4, colour(`f${formant + 1}`), "#fff");
    }),
  );
}

// Controls

const move = (by) => select(shown[shown.indexOf(selected) + by] ?? selected, true);
const KEYS = { ArrowDown: () => move(1), ArrowUp: () => move(-1), " ": () => play(false), x: strike, X: strike };

for (const [id, names] of [["speaker", speakers], ["vowel", vowels]]) {
  byId(id).append(new Option("All", -1));
  names.forEach((name, n) => byId(id).append(new Option(name || "(none)", n)));
}
for (const id of ["speaker", "vowel", "kind"]) byId(id).onchange = filter;
byId("chart-title").textContent = `F1 against F2, at ${about.points[middle]} %`;
byId("chart").onclick = (event) => {
  const token = tokenAt(event);
  if (token) select(token, true);
};
byId("chart").onmousemove = (event) => {
  const token = tokenAt(event);
  event.target.style.cursor = token ? "pointer" : "";
  event.target.title = token ? `${token.label} ${token.word}` : "";
};
byId("list").onscroll = drawList;
byId("play").onclick = () => play(false);
byId("play-context").onclick = () => play(true);
byId("strike").onclick = strike;
byId("save").onclick = save;
addEventListener("keydown", (event) => {
  const isTheControls = event.target.matches("select") || (event.target.matches("button") && event.key === " ");
  if (!KEYS[event.key] || isTheControls || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
});
addEventListener("resize", draw);
addEventListener("beforeunload", (event) => isAtRisk && event.preventDefault());
matchMedia("(prefers-color-scheme: dark)").onchange = draw;
filter();

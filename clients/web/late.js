// The part of the page for a late reply, which the server plays through a plain buffer and through voxmend.

import { Pair } from "./pair.js";
import { SERVER } from "./session.js";
import { asSound, sampleFile } from "./sources.js";
import { upload } from "./voxmend.js";

const $ = (id) => document.getElementById(id);
const LANES = [
  { version: "plain", name: "Plain buffer", words: "Playing the late reply as a plain buffer plays it." },
  { version: "paced", name: "voxmend", words: "Playing the late reply as voxmend plays it." },
];

async function simulate(seed, apiKey) {
  const settings = { late_source: $("late-source").value, buffer_ms: $("late-buffer").value, seed };
  const answer = await (await upload("simulate", await sampleFile(), settings, { server: SERVER, apiKey })).json();
  return LANES.map((lane) => {
    const { audio, breaks: gaps, wait_ms: waitMs } = answer[lane.version];
    const levels = new Int16Array(Uint8Array.from(atob(audio), (letter) => letter.charCodeAt(0)).buffer);
    const sound = asSound(Float32Array.from(levels, (level) => level / 32768), answer.sample_rate);
    return { ...lane, sound, gaps, waitMs, mark: "lost", isUnderlined: true };
  });
}

function showFigures(versions) {
  LANES.forEach(({ version }, lane) => {
    const { gaps, waitMs } = versions?.[lane] ?? {};
    $(`late-${version}`).textContent = gaps ? `${gaps.length} break${gaps.length === 1 ? "" : "s"}, ${waitMs} ms wait` : "–";
  });
}

export function setUpLateReply(page) {
  let seed = 0;
  const pair = new Pair($("late-waveform"), () => simulate(seed, page.apiKey()), page, showFigures);
  LANES.forEach(({ version }, lane) => ($(`hear-${version}`).onclick = () => pair.play([lane])));
  $("late-controls").onchange = () => pair.replay();
  $("late-again").onclick = () => {
    seed += 1;
    pair.replay();
  };
  return pair;
}

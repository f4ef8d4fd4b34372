// What the page opens on: the sample broken by a bad network, and then with those same gaps filled.

import { Pair } from "./pair.js";
import { SERVER, VERSIONS } from "./session.js";
import { asSound, sampleSound } from "./sources.js";
import { connect } from "./voxmend.js";

const SETTINGS = { sample_rate: 16000, loss: 0.2, burst: 1.5, delay_ms: 40 };
const LANES = [
  { version: "damaged", event: "damage", name: "Broken", mark: "lost", words: "First, the broken voice, as the network left it." },
  { version: "repaired", event: "gap", name: "Repaired", mark: "filled", words: "Now the same voice, with the same losses, repaired." },
];

async function simulate(apiKey) {
  const sample = await sampleSound(new OfflineAudioContext(1, 1, SETTINGS.sample_rate));
  const pieces = [], events = [];
  const handlers = { onAudio: (piece) => pieces.push(Array.from(piece)), onEvent: (event) => events.push(event) };
  const stream = await connect("simulate", SETTINGS, { server: SERVER, apiKey, ...handlers });
  stream.send(sample.getChannelData(0));
  await stream.close();
  const interleaved = pieces.flat();
  return LANES.map((lane) => {
    const samples = interleaved.filter((_, n) => VERSIONS[n % VERSIONS.length] === lane.version);
    return { ...lane, sound: asSound(samples, sample.sampleRate), gaps: events.filter(({ type }) => type === lane.event) };
  });
}

export function setUpOpening(page) {
  const pair = new Pair(document.getElementById("opening-waveform"), () => simulate(page.apiKey()), page);
  document.getElementById("hear-both").onclick = () => pair.play([0, 1], "Next, try a lossy call, a late reply or formants.");
  return pair;
}

// The part of the page for a late reply. The server plays the sample both ways; this plays and draws what it sends.

import { drawLateReply } from "./late_waveform.js";
import { upload } from "./voxmend.js";

const $ = (id) => document.getElementById(id);
const NAMES = { plain: "Plain buffer", paced: "voxmend" };

/** Resolves to the sample's `plain` and `paced` versions. Each has its sound, its breaks and its wait. */
async function simulate(settings, apiKey) {
  const sample = await (await fetch(new URL("sample.wav", import.meta.url))).blob();
  const server = new URL("..", import.meta.url).href;
  const answer = await (await upload("simulate", sample, settings, { server, apiKey })).json();
  return Object.fromEntries(Object.keys(NAMES).map((version) => {
    const { audio, breaks, wait_ms: waitMs } = answer[version];
    const levels = new Int16Array(Uint8Array.from(atob(audio), (letter) => letter.charCodeAt(0)).buffer);
    const sound = new AudioBuffer({ sampleRate: answer.sample_rate, length: levels.length });
    sound.copyToChannel(Float32Array.from(levels, (level) => level / 32768), 0);
    return [version, { name: NAMES[version], sound, breaks, waitMs }];
  }));
}

export class LateReply {
  #versions;
  #seed = 0;
  #changes = 0; // of the settings, so that the answer to older ones is ignored
  #playing; // a version, its audio context and, once it sounds, when it began

  /** `page` has stopAll, onPlaying(words), onFailure(error, tryAgain) and apiKey. */
  constructor(page) {
    this.page = page;
    for (const version of Object.keys(NAMES)) $(`hear-${version}`).onclick = () => this.#hear(version);
    $("late-controls").onchange = () => this.#change();
    $("late-again").onclick = () => {
      this.#seed += 1;
      this.#change();
    };
    new ResizeObserver(() => this.#draw()).observe($("late-waveform"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#draw());
  }

  stop() {
    this.#playing?.context.close();
    this.#playing = undefined;
    this.#draw();
  }

  #change() {
    this.#changes += 1;
    this.#show(undefined);
    this.#hear(this.#playing?.version ?? "plain");
  }

  async #hear(version) {
    this.page.stopAll();
    // A browser lets a context sound only if it was made during the click.
    const mine = (this.#playing = { version, context: new AudioContext() });
    this.page.onPlaying("Simulating a late reply…");
    try {
      if (!this.#versions) await this.#load();
    } catch (error) {
      if (this.#playing === mine) this.page.onFailure(error, () => this.#hear(version));
    }
    if (this.#playing !== mine) return;
    const source = new AudioBufferSourceNode(mine.context, { buffer: this.#versions[version].sound });
    source.onended = () => this.#playing === mine && this.page.stopAll();
    source.connect(mine.context.destination);
    source.start();
    mine.began = mine.context.currentTime;
    this.page.onPlaying(`Playing the late reply as ${version === "plain" ? "a plain buffer" : "voxmend"} plays it.`);
    const follow = () => {
      this.#draw();
      if (this.#playing === mine) requestAnimationFrame(follow);
    };
    follow();
  }

  async #load() {
    const changes = this.#changes;
    const settings = { late_source: $("late-source").value, buffer_ms: $("late-buffer").value, seed: this.#seed };
    const versions = await simulate(settings, this.page.apiKey());
    if (changes === this.#changes) this.#show(versions);
  }

  #show(versions) {
    this.#versions = versions;
    for (const version of Object.keys(NAMES)) {
      const { breaks, waitMs } = versions?.[version] ?? {};
      $(`late-${version}`).textContent = breaks ? `${breaks.length} break${breaks.length === 1 ? "" : "s"}, ${waitMs} ms wait` : "–";
    }
    this.#draw();
  }

  #draw() {
    const { version, context, began } = this.#playing ?? {};
    const playhead = began === undefined ? undefined : { version, seconds: context.currentTime - began };
    drawLateReply($("late-waveform"), this.#versions, playhead);
  }
}

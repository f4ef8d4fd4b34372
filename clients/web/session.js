// The audio graph and its link to the server: a source goes in, and the chosen version comes out.

import { Trouble, release } from "./sources.js";

export const VERSIONS = ["original", "damaged", "repaired"];
export const SERVER = new URL("..", import.meta.url).href;

const PATIENCE_MS = 4000;

/** Throws unless the server answers soon. Whatever is loaded from it next would fail with a less telling error. */
export async function checkServer() {
  const options = { cache: "no-store", signal: AbortSignal.timeout(PATIENCE_MS) };
  const response = await fetch(new URL("../healthz", import.meta.url), options).catch(() => undefined);
  if (!response || response.status >= 500) throw new Error("it does not answer");
}

export function newContext() {
  const context = new AudioContext({ latencyHint: "interactive" });
  if (context.sampleRate <= 96000) return context;
  context.close();
  return new AudioContext({ latencyHint: "interactive", sampleRate: 48000 });
}

export class Session {
  #worker = new Worker(new URL("link.js", import.meta.url), { type: "module" });
  #node;
  #source;
  #sound;
  #delayMs; // the delay that the server was last given
  #onClosed;
  closed = new Promise((resolve) => (this.#onClosed = resolve));

  /** `handlers` has onVersions, onEvent, onPlayed(samples, delayMs) and onFailure. */
  constructor(context, handlers) {
    this.context = context;
    this.handlers = handlers;
  }

  async open(conditions, apiKey) {
    const { context, handlers } = this;
    await context.audioWorklet.addModule(new URL("worklet.js", import.meta.url)).catch(() => {
      throw new Error("it does not answer");
    });
    const mono = { channelCount: 1, channelCountMode: "explicit", outputChannelCount: [1] };
    this.#node = new AudioWorkletNode(context, "voxmend", mono);
    this.#delayMs = conditions.delay_ms;
    this.#node.port.onmessage = ({ data }) => {
      // The device's own latency is left out, because reading `outputLatency` can freeze the tab in Firefox.
      if (!data.conditions) return handlers.onPlayed(data.played, data.delayMs);
      this.#delayMs = data.conditions.delay_ms;
      this.#worker.postMessage(data);
    };
    this.#node.connect(context.destination);

    const { port1, port2 } = new MessageChannel();
    await new Promise((resolve, reject) => {
      let fail = reject;
      this.#worker.onerror = () => fail({ message: "cannot reach the server" });
      this.#worker.onmessage = ({ data }) => {
        if (data.versions) handlers.onVersions(data.versions);
        else if (data.event) handlers.onEvent(data.event);
        else if (data.failure) fail(data.failure);
        else resolve((fail = handlers.onFailure));
      };
      this.#worker.postMessage({ port: port1, sampleRate: context.sampleRate, conditions, server: SERVER, apiKey }, [port1]);
    });
    this.#node.port.postMessage({ link: port2 }, [port2]);
  }

  /** When the delay grows, the server sends nothing for that long. So the worklet first saves up as much audio, and then hands the conditions back. */
  configure(conditions) {
    this.#node?.port.postMessage({ change: { conditions, reserveS: (conditions.delay_ms - this.#delayMs) / 1000 } });
  }

  /** Plays one of VERSIONS, or nothing. */
  hear(version) {
    this.#node?.port.postMessage({ gains: VERSIONS.map((name) => Number(name === version)) });
  }

  /** Takes a MediaStream, or an AudioBuffer or audio element to loop. */
  use(sound) {
    this.#dropSource();
    this.#sound = sound;
    if (sound instanceof AudioBuffer) {
      this.#source = new AudioBufferSourceNode(this.context, { buffer: sound, loop: true });
      this.#source.start();
    } else if (sound instanceof HTMLMediaElement) {
      this.#source = this.context.createMediaElementSource(sound);
      sound.play().catch((error) => error.name === "AbortError" || this.handlers.onFailure(new Trouble(`The file cannot be played: ${error.message}`)));
    } else {
      this.#source = this.context.createMediaStreamSource(sound);
    }
    this.#source.connect(this.#node);
  }

  close() {
    this.#onClosed();
    this.#dropSource();
    this.#worker.onmessage = null;
    this.#worker.terminate();
    if (this.#node) this.#node.port.onmessage = null;
    if (this.context.state !== "closed") this.context.close();
  }

  #dropSource() {
    this.#source?.disconnect();
    release(this.#sound);
  }
}

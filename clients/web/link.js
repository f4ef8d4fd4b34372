// A worker that carries audio between the worklet and the server, so that drawing cannot hold it up.

import { connect } from "./voxmend.js";

const FORMANT_PIECE_S = 0.04;
const MOST_BACKLOG_S = 3;

let network;

async function open({ port, sampleRate, conditions, server, apiKey }) {
  const onEvent = (event) => postMessage({ event });
  const onAudio = (versions) => {
    port.postMessage(versions);
    postMessage({ versions });
  };
  const settings = { sample_rate: sampleRate };
  network = await connect("simulate", { ...settings, ...conditions }, { server, apiKey, onAudio, onEvent });
  const onFrames = (event) => event.type === "frames" && onEvent(event);
  const formants = await connect("formants", settings, { server, apiKey, onEvent: onFrames });

  let waiting = [];
  const tooSlow = new Promise((_, reject) => {
    port.onmessage = ({ data: samples }) => {
      if (network.backlog > 2 * MOST_BACKLOG_S * sampleRate) reject(new Error("the connection is too slow for live audio"));
      network.send(samples);
      waiting.push(...samples);
      if (waiting.length < FORMANT_PIECE_S * sampleRate) return;
      formants.send(Float32Array.from(waiting));
      waiting = [];
    };
  });
  postMessage({ isOpen: true });
  await Promise.race([network.ended, formants.ended, tooSlow]);
}

onmessage = ({ data }) => {
  if (data.port) open(data).catch(({ message, code }) => postMessage({ failure: { message, code } }));
  else network?.send({ type: "configure", ...data.conditions });
};

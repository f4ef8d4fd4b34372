// A worker that carries audio between the worklet and the server, so that drawing cannot hold it up.

import { connect } from "./voxmend.js";

// What is only drawn goes in larger pieces, which cost less.
const DRAWN_PIECE_S = 0.04;
const LEAST_SENT_S = 0.005;
const MOST_BACKLOG_S = 3;
// The server has hung if this much audio brings none back.
const MOST_UNANSWERED_S = 3.5;

let network;

function join(arrays) {
  const joined = new Float32Array(arrays.reduce((total, { length }) => total + length, 0));
  let start = 0;
  for (const values of arrays) {
    joined.set(values, start);
    start += values.length;
  }
  return joined;
}

/** Returns a function that gathers arrays, and hands them on once they hold this many values. */
function gatherer(least, handOn) {
  let held = new Float32Array(0);
  return (values) => {
    const joined = join([held, values]);
    held = joined.length < least ? joined : new Float32Array(0);
    if (!held.length) handOn(joined);
  };
}

async function open({ port, sampleRate, conditions, server, apiKey }) {
  const onEvent = (event) => postMessage({ event });
  const show = gatherer(3 * DRAWN_PIECE_S * sampleRate, (versions) => postMessage({ versions }));
  let unanswered = 0;
  const onAudio = (versions) => {
    unanswered = 0;
    port.postMessage(versions);
    show(versions);
  };
  const settings = { sample_rate: sampleRate };
  network = await connect("simulate", { ...settings, ...conditions }, { server, apiKey, onAudio, onEvent });
  const onFrames = (event) => event.type === "frames" && onEvent(event);
  const formants = await connect("formants", { ...settings, voice_quality: true }, { server, apiKey, onEvent: onFrames });

  const track = gatherer(DRAWN_PIECE_S * sampleRate, formants.send);
  const send = gatherer(LEAST_SENT_S * sampleRate, (samples) => {
    network.send(samples);
    track(samples);
  });
  // A sound card asks for several blocks at once. They go together, and no part of them waits for the next lot.
  const blocks = [];
  const sendBlocks = () => send(join(blocks.splice(0)));
  const stalled = new Promise((_, reject) => {
    port.onmessage = ({ data: samples }) => {
      if (network.backlog > 2 * MOST_BACKLOG_S * sampleRate) reject(new Error("the connection is too slow for live audio"));
      if ((unanswered += samples.length) > MOST_UNANSWERED_S * sampleRate) reject(new Error("it has stopped answering"));
      if (blocks.push(samples) === 1) setTimeout(sendBlocks, 1);
    };
  });
  postMessage({ isOpen: true });
  await Promise.race([network.ended, formants.ended, stalled]);
}

onmessage = ({ data }) => {
  if (data.port) open(data).catch(({ message, code }) => postMessage({ failure: { message, code } }));
  else network?.send({ type: "configure", ...data.conditions });
};

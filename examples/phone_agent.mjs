// A phone agent that speaks, stops at a key, and echoes it. Start the server with --rtp-ports 20000-20999, run this
// with Node 22, or 20 and --experimental-websocket, and point your PBX's RTP at the address that it prints.

import { connect } from "../clients/web/voxmend.js";

const [server = "http://127.0.0.1:8000", apiKey = process.env.VOXMEND_API_KEY] = process.argv.slice(2);
let heardSamples = 0;

const call = await connect("call", { sample_rate: 16000 }, {
  server,
  apiKey,
  onAudio: (frame) => (heardSamples += frame.length), // Give each frame to your recogniser.
  onEvent(event) {
    if (event.type === "dtmf") {
      call.send({ type: "interrupt" });
      call.send({ type: "dtmf", digits: event.digit });
    }
    if (event.type === "reply") console.log(`said ${event.played_s.toFixed(1)} s, interrupted: ${event.interrupted}`);
    if (event.type === "ended") console.log(`ended: ${event.ending}, after ${(heardSamples / 16000).toFixed(1)} s`);
  },
});
console.log(call.ready.rtp_address);

// A synthesiser's stream would go here. Its pieces may be cut anywhere, and may start with a WAV header.
for await (const piece of (await fetch(new URL("web/sample.wav", server.replace(/^ws/, "http")))).body) call.send(piece);
call.send({ type: "end" });
await call.ended;

// For app builders: live formants from JavaScript. Run it with Node 22, or 20 and --experimental-websocket.

import { connect } from "../clients/web/voxmend.js";

const rate = 16000;
let vowel = new Float32Array(rate).map((_, n) => (n % 128 ? 0 : 0.005));
for (const hertz of [700, 1200, 2600, 3500]) {
  let newer = 0, older = 0;
  vowel = vowel.map((x) => ([newer, older] = [x + 1.96 * Math.cos((2 * Math.PI * hertz) / rate) * newer - 0.96 * older, newer])[0]);
}

const frames = [];
const onEvent = (event) => event.type === "frames" && frames.push(...event.frames);
const stream = await connect("formants", { sample_rate: rate, encoding: "float32" }, { server: process.argv[2], onEvent });
stream.send(vowel);
await stream.close();
console.log(frames[50].frequency.map((hertz, n) => `F${n + 1} ${Math.round(hertz)}`).join("  "));

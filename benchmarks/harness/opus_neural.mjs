// Decodes Opus packets at 16 kHz with libopus's neural concealment. benchmarks/harness/opus_neural.py runs it.
// In: each packet after its length in two bytes. Out: float32 samples. Arguments: the package's folder, the complexity.
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const { OpusMLDecoder } = await import(pathToFileURL(`${process.argv[2]}/index.js`));
const decoder = new OpusMLDecoder({ sampleRate: 16000, channels: 1 });
// The package has no option for this. From 5 up, libopus conceals with its network.
decoder._complexity = Number(process.argv[3]);
await decoder.ready;

const input = readFileSync(0);
const output = [];
for (let at = 0; at < input.length; ) {
  const end = at + 2 + input.readUInt16BE(at);
  const { channelData, errors } = decoder.decodeFrame(input.subarray(at + 2, end));
  if (errors.length) throw new Error(errors[0].message);
  output.push(Buffer.from(Float32Array.from(channelData[0]).buffer));
  at = end;
}
process.stdout.write(Buffer.concat(output));

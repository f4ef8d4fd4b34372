// WAV files: reading a header, writing one, and mending those that browsers play wrongly.

const PCM = 1, FLOAT = 3, A_LAW = 6, MU_LAW = 7, EXTENSIBLE = 0xfffe;
const MOST_CHUNKS = 100, FRAMES_IN_PIECE = 1 << 18;

const bytesAt = async (file, start, count) => new DataView(await file.slice(start, start + count).arrayBuffer());
const nameAt = (view, start) => String.fromCharCode(...new Uint8Array(view.buffer.slice(start, start + 4)));

/** A little-endian WAV file of these parts. */
export function wavFile({ tag = PCM, channels = 1, sampleRate, bits = 16 }, parts) {
  const samples = new Blob(parts), frameBytes = (channels * bits) / 8;
  const words = (...values) => new Uint32Array(values), halves = (...values) => new Uint16Array(values);
  const format = [words(16), halves(tag, channels), words(sampleRate, sampleRate * frameBytes), halves(frameBytes, bits)];
  return new Blob(["RIFF", words(36 + samples.size), "WAVEfmt ", ...format, "data", words(samples.size), samples], { type: "audio/wav" });
}

/** Resolves to a WAV file's format and its bytes of `samples`, or to nothing if the file is not one. */
export async function readWav(file) {
  const opening = await bytesAt(file, 0, 12), isLittle = nameAt(opening, 0) === "RIFF";
  if (nameAt(opening, 8) !== "WAVE" || !(isLittle || nameAt(opening, 0) === "RIFX")) return undefined;
  let format;
  for (let start = 12, chunks = 0; start + 8 <= file.size && chunks < MOST_CHUNKS; chunks++) {
    const chunk = await bytesAt(file, start, 48), size = chunk.getUint32(4, isLittle);
    const half = (at) => chunk.getUint16(at, isLittle), word = (at) => chunk.getUint32(at, isLittle);
    if (nameAt(chunk, 0) === "fmt " && chunk.byteLength >= 24) {
      // An extensible format's tag is in the first word of its GUID. Writers of RIFX put it in either half.
      const tag = half(8) === EXTENSIBLE && chunk.byteLength >= 36 ? half(32) || half(34) : half(8);
      format = { tag, channels: half(10), sampleRate: word(12), bits: 8 * Math.ceil(half(22) / 8) };
    } else if (nameAt(chunk, 0) === "data" && format) {
      // A recorder that was cut off leaves a length of 0 before its samples. An empty file may have another chunk there.
      const isChunkNext = chunk.byteLength >= 16 && /^[\w ]{4}$/.test(nameAt(chunk, 8)) && start + 16 + word(12) <= file.size;
      const samples = file.slice(start + 8, size || isChunkNext ? start + 8 + size : file.size);
      return { ...format, samples, isLittle, isUnfinished: size === 0 };
    }
    start += 8 + size + (size % 2);
  }
  return undefined;
}

/** Browsers play big-endian samples as noise, and trust a length of 0. Resolves to a file with neither, or to nothing if none is needed. */
export async function mendWav(wav) {
  if ((wav.isLittle && !wav.isUnfinished) || ![PCM, FLOAT, A_LAW, MU_LAW].includes(wav.tag)) return undefined;
  const width = wav.bits / 8, parts = [];
  if (wav.isLittle || width < 2) return wavFile(wav, [wav.samples]);
  for (let start = 0; start < wav.samples.size; start += width * FRAMES_IN_PIECE) {
    const bytes = new Uint8Array((await bytesAt(wav.samples, start, width * FRAMES_IN_PIECE)).buffer);
    const swapped = bytes.map((_, n) => bytes[n + width - 1 - 2 * (n % width)]);
    parts.push(new Blob([swapped]));
  }
  return wavFile(wav, parts);
}

// Getting sound, and saying plainly why not.

import { mendWav, readWav } from "./wav.js";

// The codecs of WAV files that browsers lack, by their format tags.
const WAV_CODECS = { 0x02: "Microsoft ADPCM", 0x11: "IMA ADPCM", 0x31: "GSM", 0x45: "G.726", 0x64: "G.726", 0x28f: "G.722" };
const LARGEST_EMPTY_FILE_BYTES = 1 << 16, DOUBTFUL_S = 0.1;
const MICROPHONE_FAULTS = {
  NotAllowedError: "The microphone was refused. Allow it beside the address bar, or try the sample.",
  NotFoundError: "No microphone was found. Plug one in, or try the sample.",
  NotReadableError: "The microphone is busy. Close the program that has it, and try again.",
};

export class Trouble extends Error {}

export async function microphone(onFailure) {
  // The browser's own processing would hide what the network does.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  try {
    const stream = await navigator.mediaDevices.getUserMedia({ audio });
    stream.getTracks()[0].onended = () => onFailure(new Trouble("The microphone was unplugged or switched off. Connect it, and try again."));
    return stream;
  } catch (error) {
    throw new Trouble(MICROPHONE_FAULTS[error.name] ?? `The microphone was refused or could not start: ${error.message}`);
  }
}

/** An element reads the file as it plays, so its length costs no time or memory. */
export async function fileSound(file, onFailure) {
  const isEmpty = new Trouble(`“${file.name}” holds no samples, so there is nothing to play.`);
  const wav = await readWav(file).catch(() => undefined);
  if (wav?.samples.size === 0) throw isEmpty;
  const playable = (wav && (await mendWav(wav))) ?? file;
  const player = Object.assign(new Audio(URL.createObjectURL(playable)), { loop: true });
  const canPlay = await new Promise((resolve) => {
    player.oncanplay = () => resolve(true);
    player.onerror = () => resolve(false);
  });
  const hasNoLength = canPlay && (await isWithoutSamples(player, playable));
  if (canPlay && !hasNoLength && (player.mozHasAudio ?? player.captureStream?.().getAudioTracks().length ?? true)) {
    player.onerror = () => onFailure(new Trouble(`“${file.name}” is damaged, and cannot be played to its end.`));
    return player;
  }
  release(player);
  if (hasNoLength) throw isEmpty;
  if (canPlay) throw new Trouble(`“${file.name}” has no sound that this browser can play.`);
  const codec = WAV_CODECS[wav?.tag];
  const cause = codec ? `it is a WAV file in ${codec}, which this browser lacks` : "it is not audio, or is empty or damaged, or is in a codec that this browser lacks";
  throw new Trouble(`This browser cannot read “${file.name}”: ${cause}. To convert audio, run: ffmpeg -i FILE out.flac`);
}

/** A player may guess a short or an endless duration for an empty file. Only decoding tells it from a real one. */
async function isWithoutSamples({ duration }, file) {
  if ((Number.isFinite(duration) && duration > DOUBTFUL_S) || file.size > LARGEST_EMPTY_FILE_BYTES) return duration === 0;
  const decoding = new OfflineAudioContext(1, 1, 8000).decodeAudioData(await file.arrayBuffer());
  return decoding.then(({ length }) => length === 0, () => true);
}

export async function sampleFile() {
  return (await fetch(new URL("sample.wav", import.meta.url))).blob();
}

export async function sampleSound(context) {
  return context.decodeAudioData(await (await sampleFile()).arrayBuffer());
}

export function asSound(samples, sampleRate) {
  const sound = new AudioBuffer({ sampleRate, length: samples.length });
  sound.getChannelData(0).set(samples);
  return sound;
}

/** Lets go of a microphone or a file. */
export function release(sound) {
  sound?.getTracks?.().forEach((track) => track.stop());
  if (!(sound instanceof HTMLMediaElement)) return;
  sound.onerror = null;
  URL.revokeObjectURL(sound.src);
  sound.removeAttribute("src");
  sound.load();
}

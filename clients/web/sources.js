// Getting sound, and saying plainly why not.

const MOST_FILE_MB = 100;
const MICROPHONE_FAULTS = {
  NotAllowedError: "The microphone was refused. Allow it beside the address bar, or try the sample.",
  NotFoundError: "No microphone was found. Plug one in, or try the sample.",
  NotReadableError: "The microphone is busy. Close the program that has it, and try again.",
};

export class Trouble extends Error {}

export async function microphone() {
  // The browser's own processing would hide what the network does.
  const audio = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  try {
    return await navigator.mediaDevices.getUserMedia({ audio });
  } catch (error) {
    throw new Trouble(MICROPHONE_FAULTS[error.name] ?? `The microphone was refused or could not start: ${error.message}`);
  }
}

export async function fileSound(context, file) {
  if (file.size > MOST_FILE_MB * 2 ** 20) throw new Trouble(`“${file.name}” is over ${MOST_FILE_MB} MB. Choose a shorter file.`);
  try {
    return await context.decodeAudioData(await file.arrayBuffer());
  } catch {
    throw new Trouble(`This browser cannot read “${file.name}” as audio. Try WAV, MP3 or FLAC.`);
  }
}

export async function sampleSound(context) {
  const response = await fetch(new URL("sample.wav", import.meta.url));
  return context.decodeAudioData(await response.arrayBuffer());
}

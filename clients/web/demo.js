// The page: its controls, and what they start and stop.

import { LateReply } from "./late.js";
import { Session, VERSIONS, checkServer, newContext } from "./session.js";
import { Trouble, fileSound, microphone, release, sampleSound } from "./sources.js";
import { Spectrogram } from "./spectrogram.js";
import { Tape } from "./tape.js";
import { Targets } from "./targets.js";
import { drawVowels } from "./vowels.js";
import { drawWaveform } from "./waveform.js";

const RECORD_S = 5, SHORTEST_RECORDING_S = 0.3;
const SETTLE_MS = 120;
const KEPT_KEY = "voxmend-key";
// Drawing gets at most this share of the time, so that on a slow machine the pictures give way to the sound.
const DRAWING_SHARE = 0.08;
const NOT_SECURE = "This page is not secure, so the browser allows it no microphone or live audio. " +
  "Open it over https://, or at http://localhost.";

const $ = (id) => document.getElementById(id);
const controls = $("controls").elements;
const heard = () => document.querySelector("[name=version]:checked").value;

const targets = new Targets();
const lateReply = new LateReply({
  stopAll: stop,
  apiKey: () => $("key").value.trim(),
  onPlaying(words) {
    $("stop").disabled = false;
    $("key-row").hidden = true;
    say(words);
  },
  onFailure(error, tryAgain) {
    startAgain = tryAgain;
    fail(error);
  },
});
let session, recordUntil, recording, settling, startAgain, shownVowel;
let tape = new Tape(8000), spectrogram = new Spectrogram(tape);
let isStale = true, drawAfter = 0;

function say(text, { isTrouble = false } = {}) {
  $("status").textContent = isTrouble ? "" : text;
  $("trouble").textContent = isTrouble ? text : "";
}

function conditions() {
  const loss = controls.loss.valueAsNumber / 100, burst = controls.burst.valueAsNumber;
  // Chance alone makes runs of 1 / (1 − loss).
  const isScattered = burst <= 1 / (1 - loss);
  $("loss-value").value = `${controls.loss.value} %`;
  $("burst-value").value = isScattered ? "scattered" : `${burst} packets`;
  $("delay-value").value = `${controls.delay.value} ms`;
  const choices = { transport: controls.transport.value, method: controls.method.value };
  return { loss, burst: isScattered ? null : burst, delay_ms: controls.delay.valueAsNumber, ...choices };
}

function keepRecording() {
  const samples = tape.latest(0, RECORD_S * tape.sampleRate);
  recording = new AudioBuffer({ sampleRate: tape.sampleRate, length: samples.length });
  recording.copyToChannel(samples, 0);
  $("replay").hidden = false;
}

function stop() {
  if (recordUntil && tape.seconds >= SHORTEST_RECORDING_S) keepRecording();
  session?.close();
  lateReply.stop();
  session = recordUntil = undefined;
  if (document.activeElement === $("stop")) $("sample").focus();
  $("stop").disabled = true;
  for (const id of ["live-loss", "live-delay"]) $(id).textContent = "–";
  say("Stopped.");
}

/** A server that makes its own key prints it after #key=. It leaves the address bar, and this tab keeps it for a reload. */
function takeKey() {
  const key = new URLSearchParams(location.hash.slice(1)).get("key");
  if (key) {
    $("key").value = key;
    history.replaceState(null, "", location.pathname + location.search);
  }
  try {
    if (key) sessionStorage.setItem(KEPT_KEY, key);
    else $("key").value ||= sessionStorage.getItem(KEPT_KEY) ?? "";
  } catch {
    // Where storage is forbidden, the key lasts until the page is reloaded.
  }
}

function fail(error) {
  stop();
  const needsKey = /API key/.test(error.message);
  $("key-row").hidden &&= !needsKey;
  const gone = `The server is gone, or cannot be reached (${error.message}). Start it, and try again.`;
  const aboutKey = $("key").value.trim() ? "The server does not know that API key. Check it, and try again." : "This server needs an API key. Enter it here.";
  const refused = needsKey ? aboutKey : `The server says: ${error.message}.`;
  say(error instanceof Trouble ? error.message : error.code >= 400 ? refused : gone, { isTrouble: true });
  if (needsKey) $("key").select();
}

function onVersions(versions) {
  tape.append(versions);
  isStale = true;
  if (!(tape.seconds >= recordUntil)) return;
  keepRecording();
  recordUntil = undefined;
  session.use(recording);
  session.hear(heard());
  say("Playing your recording in a loop. The microphone is off.");
}

function onEvent(event) {
  tape.note(event);
  if (event.type !== "stats") return;
  $("live-loss").textContent = `${Math.round(100 * event.loss)} %`;
  $("live-filled").textContent = `${(event.concealed_ms / 1000).toFixed(1)} s`;
}

async function start(getSound, playing, { records = false } = {}) {
  stop();
  startAgain = () => start(getSound, playing, { records });
  if (!isSecureContext) return say(NOT_SECURE, { isTrouble: true });
  const onDelay = (ms) => ($("live-delay").textContent = `${Math.round(ms)} ms`);
  const mine = (session = new Session(newContext(), { onVersions, onEvent, onDelay, onFailure: fail }));
  let sound;
  try {
    $("stop").disabled = false;
    say("Starting…");
    await checkServer();
    if (session === mine) sound = await getSound(mine.context);
    if (session !== mine) return release(sound);
    say("Connecting… A server that has just been installed needs a minute or two to warm up.");
    await Promise.race([mine.open(conditions(), $("key").value.trim()), mine.closed]);
    if (session !== mine) return release(sound);
    if (document.activeElement === $("key")) $("stop").focus();
    $("key-row").hidden = true;
    tape = new Tape(mine.context.sampleRate);
    spectrogram = new Spectrogram(tape);
    recordUntil = records ? RECORD_S : undefined;
    mine.configure(conditions());
    mine.use(sound);
    mine.hear(records ? null : heard());
    $("save-audio").disabled = $("save-csv").disabled = false;
    say(playing);
  } catch (error) {
    release(sound);
    if (session === mine) fail(error);
  }
}

function playFile(file) {
  if (file) start(() => fileSound(file, fail), `Playing “${file.name}” in a loop.`);
}

function save(blob, download) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function showTargets() {
  const buttons = targets.list.map(({ name, f1, f2 }) => {
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: `${name} ${f1}/${f2} ×` });
    button.ariaLabel = button.title = `Remove ${name}`;
    button.onclick = () => afterChange(targets.remove(name));
    return button;
  });
  $("targets").replaceChildren(...buttons);
  $("undo").hidden = !targets.canUndo;
  isStale = true;
}

function afterChange(message) {
  say(message);
  showTargets();
  $("save-target").focus(); // In the name's field, the keys 1 to 3 would type.
}

function draw(time) {
  requestAnimationFrame(draw);
  if (!isStale || time < drawAfter) return;
  const started = performance.now();
  isStale = false;
  drawWaveform($("waveform"), tape);
  spectrogram.draw($("spectrogram"));
  shownVowel = tape.vowel();
  const hit = targets.hitBy(shownVowel);
  drawVowels($("vowels"), tape, targets.list, hit);
  targets.list.forEach((target, index) => $("targets").children[index].classList.toggle("hit", target === hit));
  const figures = { ...shownVowel, ...tape.voice() };
  for (const name of ["f1", "f2", "f3", "f4", "pitch", "tract", "clarity"]) $(`live-${name}`).textContent = figures[name] ?? "–";
  drawAfter = started + Math.min((performance.now() - started) / DRAWING_SHARE, 200);
}

$("microphone").onclick = () => (isSecureContext ? $("headphones").showModal() : say(NOT_SECURE, { isTrouble: true }));
$("listen-live").onclick = () => start(() => microphone(fail), "You are live. Speak, and switch between damaged and repaired.");
$("record-first").onclick = () => start(() => microphone(fail), `Recording for ${RECORD_S} seconds. Speak now.`, { records: true });
$("sample").onclick = () => start(sampleSound, "Playing the sample, a synthetic voice. Switch between damaged and repaired.");
$("replay").onclick = () => start(() => recording, "Playing your recording in a loop.");
takeKey();
addEventListener("hashchange", takeKey);
$("key-row").onsubmit = (event) => {
  event.preventDefault();
  startAgain();
};
$("choose").onclick = () => $("file").click();
$("file").onchange = ({ target }) => {
  playFile(target.files[0]);
  target.value = "";
};
$("stop").onclick = stop;
$("save-audio").onclick = () => save(tape.wav(VERSIONS.indexOf(heard())), `voxmend-${heard()}.wav`);
$("save-csv").onclick = () => save(tape.csv(), "voxmend-formants.csv");
$("target-form").onsubmit = (event) => {
  event.preventDefault();
  afterChange(targets.add($("target-name").value.trim() || "?", shownVowel));
};
$("undo").onclick = () => afterChange(targets.undo());
// The second click of a double click would land on whatever has moved under the pointer.
$("target-form").addEventListener("click", (event) => {
  if (event.detail < 2) return;
  event.preventDefault();
  event.stopPropagation();
}, { capture: true });
onstorage = () => {
  targets.load();
  showTargets();
};
$("versions").onchange = () => recordUntil || session?.hear(heard());
$("controls").oninput = () => {
  conditions();
  clearTimeout(settling);
  settling = setTimeout(() => session?.configure(conditions()), SETTLE_MS);
};

document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  playFile(event.dataTransfer.files[0]);
};
document.onkeydown = ({ key, target, ctrlKey, metaKey, altKey }) => {
  if (target === $("key") || target === $("target-name") || ctrlKey || metaKey || altKey) return;
  document.querySelectorAll("[name=version]")["123".indexOf(key)]?.click();
};
// A page that is left may be kept, and shown again by Back, but its connections are cut.
onpagehide = () => session && stop();
onpageshow = () => conditions();
onresize = matchMedia("(prefers-color-scheme: dark)").onchange = () => (isStale = true);

conditions();
showTargets();
requestAnimationFrame(draw);
if (!isSecureContext) say(NOT_SECURE, { isTrouble: true });

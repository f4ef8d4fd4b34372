// The page: its controls, and what they start and stop.

import { conditions } from "./controls.js";
import { setUpLateReply } from "./late.js";
import { setUpOpening } from "./opening.js";
import { Session, VERSIONS, checkServer, newContext } from "./session.js";
import { Trouble, asSound, fileSound, microphone, release, sampleSound } from "./sources.js";
import { Spectrogram } from "./spectrogram.js";
import { Tape } from "./tape.js";
import { Targets } from "./targets.js";
import { drawVowels } from "./vowels.js";
import { drawWaveform } from "./waveform.js";

const RECORD_S = 5, SHORTEST_RECORDING_S = 0.3;
const SETTLE_MS = 120, READABLE_MS = 250;
const PACKET_S = 0.02;
const CLEAR_NETWORK = { loss: 0, delay_ms: 0 };
const KEPT_KEY = "voxmend-key";
// Drawing gets at most this share of the time, so that on a slow machine the pictures give way to the sound.
const DRAWING_SHARE = 0.08;
const NOT_SECURE = "This page is not secure, so the browser allows it no microphone or live audio. " +
  "Open it over https://, or at http://localhost.";

const $ = (id) => document.getElementById(id);
const heard = () => document.querySelector("[name=version]:checked").value;

const targets = new Targets();
const page = {
  stopAll: stop,
  apiKey: () => $("key").value.trim(),
  onPlaying(words) {
    setRunning(true);
    if (document.activeElement.form === $("key-row")) $("stop").focus();
    $("key-row").hidden = true;
    say(words);
  },
  onFailure(error, tryAgain) {
    startAgain = tryAgain;
    fail(error);
  },
};
const opening = setUpOpening(page), lateReply = setUpLateReply(page);
let part, session, recordUntil, recording, settling, startAgain, shownVowel, lastFocused;
let isRunning = false;
let isOnlyWatched = false; // a microphone that is drawn, and not played back
let tape = new Tape(8000), spectrogram = new Spectrogram(tape);
let isStale = true, drawAfter = 0, showDelayAfter = 0;

function say(text, { isTrouble = false } = {}) {
  $("status").textContent = isTrouble ? "" : text;
  $("trouble").textContent = isTrouble ? text : "";
}

/** The bar's button stops what runs, and otherwise closes the bar. If it were disabled, the keyboard would lose its place. */
function setRunning(runs) {
  isRunning = runs;
  $("stop-label").textContent = runs ? "Stop" : "Close";
}

function closeBar() {
  if ($("bar").contains(document.activeElement)) lastFocused?.focus({ preventScroll: true });
  $("key-row").hidden = true;
  say("");
}

/** Opens one of the three parts by its name, and closes the others. The call and the formants share their source. */
function showPart(name) {
  const buttons = [...$("parts").children], chosen = buttons.find(({ value }) => value === name);
  const goesOn = session && (name === "formants" || (name === "call" && !isOnlyWatched));
  if (part && name !== part && !goesOn && isRunning) stop();
  part = chosen?.value;
  for (const button of buttons) button.ariaExpanded = String(button === chosen);
  for (const node of document.querySelectorAll("[data-parts]")) node.hidden = !node.dataset.parts.split(" ").includes(part);
  $("part").hidden = !chosen;
  $("part-title").textContent = chosen?.querySelector("b").textContent ?? "";
  history.replaceState(null, "", chosen ? `#${part}` : location.pathname + location.search);
  if (part === "late") lateReply.prepare();
  updateHearing();
  isStale = true;
}

/** The formants are those of the original, so that is what is heard beside them. */
function updateHearing() {
  session?.hear(recordUntil || isOnlyWatched ? null : part === "formants" ? "original" : heard());
}

function keepRecording() {
  recording = asSound(tape.latest(0, RECORD_S * tape.sampleRate), tape.sampleRate);
  $("replay").hidden = false;
}

function stop(words = "Stopped.") {
  if (recordUntil && tape.seconds >= SHORTEST_RECORDING_S) keepRecording();
  session?.close();
  opening.stop();
  lateReply.stop();
  session = recordUntil = undefined;
  setRunning(false);
  for (const id of ["live-loss", "live-delay"]) $(id).textContent = "–";
  say(words);
}

/** A server that makes its own key prints it after #key=. It leaves the address bar, and this tab keeps it for a reload. */
function takeKey() {
  const key = new URLSearchParams(location.hash.slice(1)).get("key");
  if (key) $("key").value = key;
  try {
    if (key) sessionStorage.setItem(KEPT_KEY, key);
    else $("key").value ||= sessionStorage.getItem(KEPT_KEY) ?? "";
  } catch {
    // Where storage is forbidden, the key lasts until the page is reloaded.
  }
}

function readAddress() {
  const name = location.hash.slice(1);
  takeKey();
  showPart(name.startsWith("key=") ? part : name);
  opening.prepare();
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
  updateHearing();
  say("Playing your recording in a loop. The microphone is off.");
}

function onEvent(event) {
  tape.note(event);
  if (event.type !== "stats") return;
  $("live-loss").textContent = `${Math.round(100 * event.network_loss)} %`;
  $("live-recovered").textContent = `${(PACKET_S * (event.retransmitted_packets_received + event.fec_packets_received)).toFixed(1)} s`;
  $("live-filled").textContent = `${(event.concealed_ms / 1000).toFixed(1)} s`;
}

function onPlayed(samples, delayMs) {
  tape.played = samples;
  isStale = true;
  if (performance.now() < showDelayAfter) return;
  showDelayAfter = performance.now() + READABLE_MS;
  $("live-delay").textContent = `${Math.round(delayMs)} ms`;
}

function listen() {
  say("Waiting for you to allow the microphone. Answer your browser's prompt.");
  return microphone(fail);
}

async function start(getSound, playing, { records = false, watches = false } = {}) {
  stop();
  startAgain = () => start(getSound, playing, { records, watches });
  if (!isSecureContext) return say(NOT_SECURE, { isTrouble: true });
  const mine = (session = new Session(newContext(), { onVersions, onEvent, onPlayed, onFailure: fail }));
  const settings = () => (watches ? CLEAR_NETWORK : conditions());
  isOnlyWatched = watches;
  let sound;
  try {
    setRunning(true);
    say("Starting…");
    await checkServer();
    if (session === mine) sound = await getSound(mine.context);
    if (session !== mine) return release(sound);
    say("Connecting… A server that has just been installed needs a minute or two to warm up.");
    await Promise.race([mine.open(settings(), page.apiKey()), mine.closed]);
    if (session !== mine) return release(sound);
    tape = new Tape(mine.context.sampleRate);
    spectrogram = new Spectrogram(tape);
    recordUntil = records ? RECORD_S : undefined;
    mine.configure(settings());
    mine.use(sound);
    updateHearing();
    for (const id of ["live-recovered", "live-filled"]) $(id).textContent = "–";
    $("save-audio").disabled = $("save-csv").disabled = false;
    page.onPlaying(playing);
  } catch (error) {
    release(sound);
    if (session === mine) fail(error);
  }
}

function playFile(file) {
  if (!file) return;
  if (part !== "formants") showPart("call");
  start(() => fileSound(file, fail), `Playing “${file.name}” in a loop.`);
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
  $("save-target").focus({ preventScroll: true }); // In the name's field, the keys 1 to 3 would type.
}

function draw(time) {
  requestAnimationFrame(draw);
  if (!isStale || time < drawAfter) return;
  const started = performance.now();
  isStale = false;
  if (part === "call") drawWaveform($("waveform"), tape);
  if (part === "formants") drawFormants();
  drawAfter = started + Math.min((performance.now() - started) / DRAWING_SHARE, 200);
}

function drawFormants() {
  spectrogram.draw($("spectrogram"));
  shownVowel = tape.vowel();
  const hit = targets.hitBy(shownVowel);
  drawVowels($("vowels"), tape, targets.list, hit);
  targets.list.forEach((target, index) => $("targets").children[index].classList.toggle("hit", target === hit));
  const figures = { ...shownVowel, ...tape.voice() };
  for (const name of ["f1", "f2", "f3", "f4", "pitch", "tract", "clarity"]) $(`live-${name}`).textContent = figures[name] ?? "–";
}

for (const button of $("parts").children) {
  button.onclick = () => {
    showPart(button.value === part ? undefined : button.value);
    const isCutOff = $("part").getBoundingClientRect().bottom > innerHeight;
    if (isCutOff) button.scrollIntoView();
  };
}
$("microphone").onclick = () => {
  if (part === "call" && isSecureContext) $("headphones").showModal();
  else start(listen, "Listening. Hold a vowel, and watch the chart.", { watches: true });
};
$("listen-live").onclick = () => start(listen, "Listening. Speak, and switch between broken and repaired.");
$("record-first").onclick = () => start(listen, `Listening, and recording for ${RECORD_S} seconds. Speak now.`, { records: true });
$("sample").onclick = () => start(sampleSound, "Playing the sample in a loop.");
$("replay").onclick = () => start(() => recording, "Playing your recording in a loop.");
onhashchange = readAddress;
$("key-row").onsubmit = (event) => {
  event.preventDefault();
  startAgain();
};
$("choose").onclick = () => $("file").click();
$("file").onchange = ({ target }) => {
  playFile(target.files[0]);
  target.value = "";
};
$("stop").onclick = () => (isRunning ? stop() : closeBar());
document.querySelector("main").addEventListener("focusin", ({ target }) => (lastFocused = target));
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
$("versions").onchange = updateHearing;
$("controls").oninput = () => {
  conditions();
  clearTimeout(settling);
  settling = setTimeout(() => isOnlyWatched || session?.configure(conditions()), SETTLE_MS);
};

document.ondragover = (event) => event.preventDefault();
document.ondrop = (event) => {
  event.preventDefault();
  playFile(event.dataTransfer.files[0]);
};
document.onkeydown = ({ key, target, ctrlKey, metaKey, altKey }) => {
  if (key === "Escape" && !$("headphones").open) $("stop").click();
  if (part !== "call" || target === $("key") || ctrlKey || metaKey || altKey) return;
  document.querySelectorAll("[name=version]")["123".indexOf(key)]?.click();
};
// A page that is left may be kept, and shown again by Back, but its connections are cut.
onpagehide = () => isRunning && stop();
onpageshow = () => conditions();
onresize = matchMedia("(prefers-color-scheme: dark)").onchange = () => (isStale = true);

readAddress();
conditions();
showTargets();
requestAnimationFrame(draw);
if (!isSecureContext) say(NOT_SECURE, { isTrouble: true });

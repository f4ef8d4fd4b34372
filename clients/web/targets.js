// Vowel targets to practise against. They stay in this browser.

const KEY = "voxmend-targets", VERSION = 1;
const MOST_TARGETS = 24;
// A target is the median of the latest voiced frames, within the last few seconds.
const VOICED_FRAMES = 30, RECENT_FRAMES = 500, LEAST_FRAMES = 5;
// The voice is on a target if F1 and F2 together are within this distance of it, in ln f.
export const TOLERANCE = 0.1;

const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
const isTarget = (one) => typeof one?.name === "string" && [one.f1, one.f2].every((hertz) => hertz > 0);

export class Targets {
  list = [];

  constructor() {
    this.load();
  }

  load() {
    try {
      this.list = JSON.parse(localStorage.getItem(KEY)).targets.filter(isTarget);
    } catch {
      // Nothing is stored, or the browser allows no storage.
    }
  }

  /** Saves the latest vowel in `frames`. Returns what to tell the user. */
  add(name, frames) {
    const voiced = frames.slice(-RECENT_FRAMES).filter((frame) => frame.voiced).slice(-VOICED_FRAMES);
    if (voiced.length < LEAST_FRAMES) return "Hold a vowel, or stop a recording on one, and then save it.";
    const others = this.list.filter((one) => one.name !== name);
    if (others.length >= MOST_TARGETS) return `There is room for ${MOST_TARGETS} targets. Remove one first.`;
    const [f1, f2] = [0, 1].map((n) => Math.round(median(voiced.map((frame) => frame.frequency[n]))));
    const isKept = this.#store([...others, { name, f1, f2 }]);
    return `Saved “${name}” at ${f1} and ${f2} Hz${isKept ? "" : ", but this browser will forget it when the page closes"}.`;
  }

  remove(name) {
    this.#store(this.list.filter((one) => one.name !== name));
  }

  /** The nearest target that the frame is on, if there is one. */
  hitBy(frame) {
    const distance = ({ f1, f2 }) => Math.hypot(Math.log(frame.frequency[0] / f1), Math.log(frame.frequency[1] / f2));
    return frame && this.list.filter((one) => distance(one) < TOLERANCE).sort((a, b) => distance(a) - distance(b))[0];
  }

  #store(targets) {
    this.list = targets;
    try {
      localStorage.setItem(KEY, JSON.stringify({ version: VERSION, targets }));
      return true;
    } catch {
      return false;
    }
  }
}
